"""What a draw's clusters are like in the user's terms: the means of the numbers and the shares of the levels."""

from typing import Any

import numpy as np

from rwf.data import Table
from rwf.mixture.rows import Rows
from rwf.plugin import Array, product

_MOST_COLUMNS = 5000
"""Past so many, the centres of a draw would outweigh its labels many times over, and are left out."""
_FARTHEST = 1e12
_SAMPLE_ROWS = 2000
_KEPT_CELLS = 2**24
"""The features of a larger table are not kept, since they would be a second copy of it."""


class Profiles:
    def __init__(self, table: Table, sample: Array) -> None:
        """`sample` are rows that are no outliers."""
        self.wanted = isinstance(table.values, np.ndarray) and len(table.columns) <= _MOST_COLUMNS
        widths = np.array([len(table.levels.get(name, ())) for name in table.columns])
        self.numbers, self.categories = np.flatnonzero(widths == 0), np.flatnonzero(widths)
        self.widths, self.firsts = widths[self.categories], (np.cumsum(widths) - widths)[self.categories]
        self.sample = sample[:_SAMPLE_ROWS]
        self.kept = table.rows * (len(self.numbers) + int(self.widths.sum())) <= _KEPT_CELLS
        if self.wanted:
            # Sums are taken in single precision, so about a value of the column and in units of its range.
            x = table.values[self.sample][:, self.numbers]
            low, high = np.nan_to_num(np.fmin.reduce(x)), np.nan_to_num(np.fmax.reduce(x))
            self.origin, self.unit = low / 2 + high / 2, np.where(high > low, high / 2 - low / 2, 1.0)
            least, most = table.values.min(axis=0)[self.numbers], table.values.max(axis=0)[self.numbers]
            self.incomplete = bool(np.isnan(least).any())
            tame = (most / 2 - least / 2 < _FARTHEST * np.minimum(self.unit, 1)) & (self.unit > 1 / _FARTHEST)
            self.plain = not self.kept and not len(self.categories) and bool(tame.all())

    @property
    def width(self) -> int:
        """How many features there are."""
        count = len(self.numbers)
        return count + (count if self.incomplete else 1) + int(self.widths.sum()) if self.wanted else 0

    def features(self, x: Array, dtype: Any) -> Array:
        """(row, feature): the numbers, whether each is there, and the levels."""
        numbers, codes = (
            np.clip((x[:, self.numbers] - self.origin) / self.unit, -_FARTHEST, _FARTHEST),
            x[:, self.categories],
        )
        levels, (rows, columns) = np.zeros((len(x), self.widths.sum()), dtype), np.nonzero(~np.isnan(codes))
        levels[rows, self.firsts[columns] + codes[rows, columns].astype(int)] = 1
        present = ~np.isnan(numbers) if self.incomplete else np.ones((len(x), 1))
        return np.hstack([np.nan_to_num(numbers), present, levels], dtype=dtype)

    def sums(self, weights: Array, rows: Rows) -> Array:
        """Of the features, for weights (fit, component, row)."""
        if self.plain:  # one pass over the rows, where `features` takes several
            x, sizes = rows.x, weights.sum(axis=2, dtype=float, keepdims=True)
            shifted = np.subtract(x, self.origin, out=np.empty(x.shape, weights.dtype))
            return np.concatenate([product(weights, shifted) / self.unit, sizes], axis=2)

        def afresh() -> Array:
            return self.features(rows.x, weights.dtype)

        return product(weights, rows.kept("profiles", afresh) if self.kept else afresh()).astype(float)

    def variables(self, sums: Array) -> dict[str, Array]:
        count = len(self.numbers)
        numbers, present, levels = np.split(sums, [count, count + (count if self.incomplete else 1)], axis=2)
        found = {"centers": np.full((*sums.shape[:2], count + len(self.categories)), np.nan)}
        with np.errstate(invalid="ignore", divide="ignore"):
            found["centers"][:, :, self.numbers] = self.origin + self.unit * numbers / present
            if len(self.categories):
                totals = np.repeat(np.add.reduceat(levels, self.firsts, axis=2), self.widths, axis=2)
                found["level_shares"] = (levels / totals).astype(np.float32)
        return found
