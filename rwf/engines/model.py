"""A loss and a prior together with the rows as the loss sees them, and the way back to the user's units."""

import json
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rwf.data.table import Table
from rwf.errors import InputError, PluginError, counted
from rwf.limits import require_cells
from rwf.plugin import Array, Loss, Prior

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Scaling:
    """`(values - offset) / scale`, column by column."""

    offset: Array
    scale: Array
    categories: Array | bool = False
    """Which columns number the levels of a category. They are not scaled, and have no centre."""

    def forward(self, values: Array) -> Array:
        return values if self.is_identity else (values - self.offset) / self.scale

    def backward(self, points: Array) -> Array:
        """Of centres."""
        points = points if self.is_identity else points * self.scale + self.offset
        return np.where(self.categories, np.nan, points) if np.any(self.categories) else points

    @property
    def is_identity(self) -> bool:
        return not self.offset.any() and bool((self.scale == 1).all())


@dataclass(frozen=True)
class Model:
    loss: Loss
    prior: Prior
    x: Array
    """The rows after standardising and the loss's transform. Never written to."""
    weights: Array
    """The fixed weights; ones where none were given."""
    scaling: Scaling

    @classmethod
    def of(cls, table: Table, loss: Loss, prior: Prior, standardize: bool) -> "Model":
        """Refuses a table that is outside the loss's domain."""
        columns, categories = len(table.columns), np.array([name in table.levels for name in table.columns], bool)
        scaling = Scaling(np.zeros(columns), np.ones(columns), categories)
        if standardize:
            if loss.domain.binary or loss.needs().matrix:
                raise InputError(f"The loss {loss.name!r} takes its values as they are. Leave out --standardize.")
            if not isinstance(table.values, np.ndarray):
                raise InputError("Standardising would make a sparse table dense. Leave out --standardize.")
            mean, spread = mean_and_spread(table.values)
            centred = loss.shift_invariant and prior.kind == "partition"
            offset = np.where(categories | (not centred), 0.0, mean)
            scaling = Scaling(offset, np.where((spread > 0) & ~categories, spread, 1.0), categories)
        weights = np.ones(table.rows) if table.row_weights is None else table.row_weights
        return cls(loss, prior, _as_seen(table, loss, scaling), weights, scaling)

    @property
    def mean_weight(self) -> float:
        """Of the rows that have any."""
        return float(self.weights[self.weights > 0].mean())

    def see(self, new_rows: Table) -> Array:
        """New rows, given the preprocessing of the model's own."""
        return _as_seen(new_rows, self.loss, self.scaling)


def mean_and_spread(values: Array) -> tuple[Array, Array]:
    """Of each column's known values, with no overflow at 1e200 or noise in a constant. The spread is the sample's."""
    first = np.take_along_axis(values, np.argmax(values == values, axis=0)[None], 0)[0]
    deviations = values - first
    counts = len(values) - (missing := np.isnan(deviations)).sum(axis=0)
    deviations[missing] = 0.0
    unit = np.maximum(np.abs(deviations).max(axis=0), np.finfo(float).tiny)
    deviations /= unit
    mean = deviations.sum(axis=0) / np.maximum(counts, 1)
    deviations -= mean
    deviations[missing] = 0.0
    variance = np.square(deviations, out=deviations).sum(axis=0) / np.maximum(counts - 1, 1)
    return first + unit * mean, unit * np.sqrt(variance)


def _as_seen(table: Table, loss: Loss, scaling: Scaling) -> Array:
    if not isinstance(table.values, np.ndarray):  # sparse, as only a loss that `needs` it so gets it
        return table.values
    x = scaling.forward(table.values)
    if loss.domain != Loss.domain and not (inside := loss.domain.contains(x) | np.isnan(x)).all():
        row, column = np.argwhere(~inside)[0]
        raise InputError(
            f"In {table.describe_row(row)}, column {table.columns[column]!r}, the value "
            f"{table.values[row, column]:g} is outside the domain of the loss {loss.name!r}, whose values must be "
            f"{loss.domain}. Correct it, --exclude the column, or choose another loss."
        )
    seen = transformed(loss, x)
    if seen is not x and not (usable := np.isfinite(seen).all(axis=1) | np.isnan(x).any(axis=1)).all():
        row = table.describe_row(int(np.argmin(usable)))
        raise InputError(
            f"The loss {loss.name!r} cannot use {row}. {loss.summary()} Remove the row or change the loss."
        )
    return seen


def transformed(loss: Loss, x: Array) -> Array:
    """Scales and centres go by the table's columns, so a transform must keep them."""
    seen = np.require(loss.transform(x), np.float64, ["C", "W"])
    if seen.shape != x.shape:
        raise PluginError(
            f"The loss {loss.name!r} has a transform that turns rows of shape {x.shape} into {seen.shape}. "
            "It must keep their shape. To add or drop columns, do so in the table."
        )
    return seen


def as_square(table: Table) -> Table:
    """A table of dissimilarities, square or condensed to one row or column, as a checked square one."""
    values = table.values
    if min(values.shape) == 1 and values.shape != (1, 1):
        rows = (1 + math.isqrt(1 + 8 * values.size)) // 2
        if rows * (rows - 1) != 2 * values.size:
            raise InputError(
                f"A condensed matrix of n rows has n·(n − 1)/2 values, which {values.size:,} is for no n. "
                "Check the file, and data.header."
            )
        require_cells(rows, rows)
        square = np.zeros((rows, rows))
        square[np.triu(np.ones((rows, rows), bool), 1)] = values.ravel()
        names = tuple(f"c{row + 1}" for row in range(rows))
        return Table(square + square.T, names, np.ones(rows, bool), np.empty((0, rows)), names, notes=table.notes)
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"A matrix of dissimilarities must be square or condensed, but this has {counted(len(values), 'row')} "
            f"and {counted(values.shape[1], 'column')}. If a column names the rows, set data.row_names."
        )
    tolerance = 1e-6 * np.abs(values).max()
    faults = {
        "should be 0, since it compares a row with itself": np.diag(np.abs(np.diag(values)) > tolerance),
        "differs from its mirror image across the diagonal": np.abs(values - values.T) > tolerance,
    }
    for fault, cells in faults.items():
        if cells.any():
            row, column = np.argwhere(cells)[0]
            raise InputError(
                f"In {table.describe_row(row)}, column {table.columns[column]!r}, the value {values[row, column]:g} "
                f"{fault}. Give a symmetric matrix of dissimilarities, not of similarities."
            )
    square = values / 2 + values.T / 2
    np.fill_diagonal(square, 0.0)
    return replace(table, values=square)


def config_of(fit: "xr.DataTree") -> dict[str, dict[str, Any]]:
    """The resolved settings of a fit, by section; empty if rwf did not make the draws."""
    sections: dict[str, dict[str, Any]] = json.loads(fit.attrs.get("config", "{}"))
    return sections
