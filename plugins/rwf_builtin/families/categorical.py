"""Categories that are independent within a cluster: the latent class model.

A level's share is (its weight + a·its overall share) / (the column's weight + a), for a prior worth a rows. With few
levels a is small and fixed. With many it is estimated, so that a column which says nothing has one set of shares.
"""

from typing import Any, Self

import numpy as np

from rwf.plugin import Array, Column, ExponentialFamily, Products
from rwf_builtin.families.shrinkage import STRENGTHS, best_strength

_PRIOR_ROWS = 2.0
RARE_ROWS = 3
"""A level with fewer rows has too few others to say where a row belongs, and would only confirm the row's own place."""
FEW_LEVELS = 12
"""With no more, a cluster has rows enough for each level to outweigh any prior."""
DENSE_LEVELS = 40
"""Past so many in a column, a dense table of indicators costs more time and memory than a sparse one."""


class Categorical(ExponentialFamily):
    """Levels in no order, each with a share in each cluster. Those of many levels are shrunk to the overall shares."""

    name = "categorical"
    treatment = "categories"

    # Defaults on the class, so that a stored family need not have them.
    strengths: Array | float = 1.0
    """For each level, its column's prior as a multiple of `prior_rows`."""
    rows = np.inf
    """The weight of the rows that the strengths were estimated on."""
    ranks: Array | None = None
    """Under `within`, each level's place once the levels are sorted by their coarser category."""
    margin: Array | None = None
    """Under `within`, the levels' shares of all the rows. `overall` has those of their coarser category's rows."""

    def __init__(self, x: Array, within: Array | None = None) -> None:
        """`within` is each row's level of a coarser category, in which the one column of `x` is nested.

        The shares are then those within that category, which another block models, so that nothing counts twice.
        """
        present = [column[~np.isnan(column)] for column in x.T]
        levels = [self.levels_of(values) if within is None else np.unique(values) for values in present]
        self.levels = np.concatenate(levels)
        """Of all columns in turn. Infinity stands for the rare ones together."""
        self.widths = np.array([len(found) for found in levels])
        """The lengths of the runs of levels whose shares sum to 1."""
        self.prior_rows = _PRIOR_ROWS
        if within is not None:
            coarse, known = np.full(len(self.levels), np.inf), ~np.isnan(x[:, 0] + within)
            coarse[np.searchsorted(self.levels, x[known, 0])] = within[known]
            self.ranks = np.argsort(np.argsort(coarse, kind="stable"))
            self.widths = np.unique(coarse, return_counts=True)[1]
        places = self._places(x)
        counts = np.bincount(places[places >= 0], minlength=len(self.levels)) + 0.5
        self.overall = counts / self.totals(counts)
        if within is not None:
            self.margin = counts / counts.sum()

    @classmethod
    def takes(cls, column: Column) -> bool:
        return True

    @staticmethod
    def levels_of(values: Array) -> Array:
        found, counts = np.unique(values, return_counts=True)
        common = found[counts >= RARE_ROWS]
        return found if len(common) >= len(found) - 1 else np.append(common, np.inf)

    @staticmethod
    def place(values: Array, levels: Array) -> Array:
        """Each value's level: that of the rare ones if it has none of its own, or else −1."""
        places = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
        return np.where(levels[places] == values, places, len(levels) - 1 if np.isinf(levels[-1]) else -1)

    @property
    def firsts(self) -> Array:
        return np.asarray(np.cumsum(self.widths) - self.widths)

    @property
    def spans(self) -> list[slice]:
        """The levels of each column."""
        if self.ranks is not None:
            return [slice(0, len(self.levels))]
        return [slice(first, first + width) for first, width in zip(self.firsts, self.widths, strict=True)]

    @property
    def prior_counts(self) -> Array:
        """The imagined rows that every cluster has at each level."""
        return np.asarray((self.prior_rows * self.strengths + 1e-12) * self._margin)

    @property
    def _margin(self) -> Array:
        return self.overall if self.margin is None else self.margin

    def totals(self, values: Array) -> Array:
        """For each level, the sum over the levels of its run."""
        return np.repeat(np.add.reduceat(values, self.firsts, axis=-1), self.widths, axis=-1)

    def codes(self, x: Array) -> Array:
        """The rows with one column for each category."""
        return x

    def _places(self, codes: Array) -> Array:
        """(column, row): each cell's place among all the levels, or −1."""
        places = np.empty(codes.shape[::-1], np.intp)
        for own, values, span in zip(places, codes.T, self.spans, strict=True):
            found = self.place(values, self.levels[span])
            ranked = span.start + found if self.ranks is None else self.ranks[found]
            own[:] = np.where((found >= 0) & ~np.isnan(values), ranked, -1)
        return places

    def features(self, x: Array) -> Array:
        indicators = np.zeros((len(self.levels) + 1, len(x)), np.float32)  # the last line takes the missing cells
        indicators[self._places(self.codes(x)), np.arange(len(x))] = 1
        return indicators[:-1]

    def encode(self, x: Array, dtype: Any) -> Any:
        if max(span.stop - span.start for span in self.spans) <= DENSE_LEVELS:
            return super().encode(x, dtype)
        from scipy.sparse import csc_array

        places = self._places(self.codes(x))
        columns, rows = np.nonzero(places >= 0)
        return csc_array((np.ones(len(rows), dtype), (places[columns, rows], rows)), (len(self.levels), len(x)))

    def points(self, x: Array) -> Array:
        """Centred indicators of each column's commonest levels."""
        parts = []
        for places, span in zip(self._places(self.codes(x)), self.spans, strict=True):
            common = span.start + np.sort(np.argsort(-self._margin[span], kind="stable")[:DENSE_LEVELS])
            parts.append(((places[:, None] == common) - self._margin[common]) * (places >= 0)[:, None])
        return np.hstack(parts)

    def expect(self, rows: Any, parameters: Array) -> tuple[Array, Array]:
        return self.log_density(rows, parameters), parameters

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        counts = statistics + self.prior_counts
        return np.asarray(np.log(counts / self.totals(counts)))

    def as_products(self, rows: Any, parameters: Array) -> Products | None:
        return super().as_products(rows, parameters) if isinstance(rows, np.ndarray) else None

    def log_prior(self, parameters: Array) -> Array:
        return np.asarray(((parameters - np.log(self.overall)) @ self.prior_counts).sum(axis=1))

    def tuned(self, rows: Any, weights: Array, latent: Array | None, statistics: Array) -> Self:
        """With the strength of shrinkage that best predicts each column of many levels."""
        many = [span for span in self.spans if span.stop - span.start > FEW_LEVELS]
        if not (many and self.prior_rows):
            return self
        strengths, runs = np.ones(len(self.levels)), np.repeat(np.arange(len(self.widths)), self.widths)
        for span in many:
            levels, present = rows[span].nonzero()
            levels, shares = span.start + levels.astype(np.intp), weights[0][:, present].astype(float)
            if latent is not None and len(present):  # the clusters as the other columns alone would have them
                others = shares * np.exp(-latent[0][:, levels])
                shares = others * (shares.sum(axis=0) / (others.sum(axis=0) + 1e-300))
            strengths[span] = STRENGTHS[best_strength(shares, levels, runs, self.prior_rows * self._margin)]
        return self.replace(strengths=strengths, rows=float(weights.sum()))

    @property
    def distribution(self) -> str:
        return "independent multinomial variables" if self.independent else "one joint multinomial variable"

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array | None:
        return self.drawn(np.exp(parameters)[labels], rng)

    def drawn(self, shares: Array, rng: np.random.Generator) -> Array | None:
        """Cells from each row's `shares` of the levels. Nested levels cannot be drawn without their coarser ones."""
        if self.ranks is not None:
            return None
        below = (np.cumsum(shares[:, span], axis=1)[:, :-1] < rng.random((len(shares), 1)) for span in self.spans)
        return np.column_stack(
            [self.levels[span][own.sum(axis=1)] for span, own in zip(self.spans, below, strict=True)]
        )

    def n_parameters(self, clusters: int) -> float:
        """The overall shares count in full, and each cluster's own as far as shrinkage leaves them free."""
        strengths = np.broadcast_to(self.strengths, self.levels.shape)[self.firsts]
        free = 1 / (1 + self.prior_rows * (strengths - 1) * clusters / max(self.rows, 1))
        return float((self.widths - 1) @ (1 + (clusters - 1) * free))
