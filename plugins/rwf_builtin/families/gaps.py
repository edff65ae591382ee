"""Missing cells under a full covariance, worked through the precision matrix P.

With a row's missing cells M set to 0, their pull is g = (P·(μ − x))_M. Their conditional mean is then P_MM⁻¹·g and
their conditional covariance P_MM⁻¹. The other cells have the squared distance D(x) − g′·P_MM⁻¹·g and the
log-determinant log|Σ| + log|P_MM|.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rwf.plugin import Array
from rwf_builtin.families import sweep


class Gaps(ABC):
    """Arrays have one line for each cluster of each fit. Cells are listed column by column."""

    def __init__(self, missing: Array, linear: Array) -> None:
        """`missing` is (column, row), and `linear` holds 1 and then the columns, with 0 in missing cells."""
        self.columns, self.ends = len(missing), np.concatenate([[0], np.cumsum(missing.sum(axis=1))])
        self.by_column = [np.ascontiguousarray(linear[:, rows]) for rows in missing]

    def marginalize(self, mean: Array, precision: Array, distances: Array) -> Any:
        """Corrects `distances` in place, and returns the conditionals that the other methods take."""
        slopes = np.concatenate([precision @ mean[:, :, None], -precision], axis=2)
        slopes, by_line = (np.ascontiguousarray(own.transpose(1, 2, 0), distances.dtype) for own in (slopes, precision))
        pulls = np.empty((self.ends[-1], len(mean)), distances.dtype)
        for part, slope, own in zip(self.by_column, slopes, np.split(pulls, self.ends[1:-1]), strict=True):
            np.matmul(part.T, slope, out=own)
        return self._condition(by_line, pulls, distances)

    @abstractmethod
    def normalize(self, densities: Array, conditionals: Any) -> None:
        """Takes ½·log|P_MM| off the log densities."""

    def moments(self, weights: Array, scaled: Array, conditionals: Any) -> tuple[Array, Array]:
        """What the missing cells add to the sums of x and of x·x′. `scaled` are the weights under t tails."""
        cells = np.empty((self.ends[-1], len(weights)), weights.dtype)
        squares = self._second_moments(weights, scaled, conditionals, cells)
        cross = np.stack(
            [part @ own for part, own in zip(self.by_column, np.split(cells, self.ends[1:-1]), strict=True)]
        )
        return cross[:, 0].T, (cross[:, 1:] + cross[:, 1:].transpose(1, 0, 2) + squares).transpose(2, 0, 1)

    @abstractmethod
    def _condition(self, precision: Array, pulls: Array, distances: Array) -> Any: ...

    @abstractmethod
    def _second_moments(self, weights: Array, scaled: Array, conditionals: Any, cells: Array) -> Array:
        """(column, column, line), right at least in the upper triangle. `cells` get the scaled conditional means."""


class ManyGaps(Gaps):
    """Row by row, in kernels."""

    def __init__(self, missing: Array, linear: Array, jit: Callable[[Any], Any]) -> None:
        super().__init__(missing, linear)
        self.kernels = {own: jit(own) for own in (sweep.condition, sweep.subtract_by_row, sweep.add_moments)}
        lacking, (rows, columns) = missing.sum(axis=0), np.nonzero(missing.T)
        starts = np.concatenate([[0], np.cumsum(lacking)])
        self.missing = sweep.Missing(starts, columns.copy(), _places(missing)[columns, rows])
        self.most, self.entries = int(lacking.max()), int(((lacking + 1) * (lacking + 2) // 2)[lacking > 0].sum())

    def _condition(self, precision: Array, pulls: Array, distances: Array) -> tuple[Array, Array]:
        swept, room = (np.empty((count, len(distances)), pulls.dtype) for count in (self.entries, self.most + 1))
        self.kernels[sweep.condition](self.missing, precision, pulls, swept, distances, room)
        return swept, np.log(pulls, out=pulls)

    def normalize(self, densities: Array, conditionals: tuple[Array, Array]) -> None:
        self.kernels[sweep.subtract_by_row](self.missing, conditionals[1], densities, np.empty_like(conditionals[1][0]))

    def _second_moments(self, weights: Array, scaled: Array, conditionals: tuple[Array, Array], cells: Array) -> Array:
        squares = np.zeros((self.columns, self.columns, len(weights)), cells.dtype)
        weights, scaled = (np.require(own, requirements=["C", "W"]) for own in (weights, scaled))
        room = np.empty((2, len(weights)), cells.dtype)
        self.kernels[sweep.add_moments](self.missing, conditionals[0], weights, scaled, cells, squares, room)
        return squares.transpose(1, 0, 2)


class _Alike(NamedTuple):
    """Rows that lack equally many cells, m."""

    rows: Array
    columns: Array
    """(m, row), as are the `cells`."""
    cells: Array


class FewGaps(Gaps):
    """In NumPy."""

    def __init__(self, missing: Array, linear: Array) -> None:
        super().__init__(missing, linear)
        lacking, places, self.groups = missing.sum(axis=0), _places(missing), list[_Alike]()
        for count in np.unique(lacking[lacking > 0]):
            rows = np.flatnonzero(lacking == count)
            columns = np.nonzero(missing[:, rows].T)[1].reshape(-1, count).T
            self.groups.append(_Alike(rows, columns, places[columns, rows]))

    def _condition(self, precision: Array, pulls: Array, distances: Array) -> list[tuple[Array, Array, Array]]:
        conditionals = []
        for rows, columns, cells in self.groups:
            covariance, log_determinant = _invert(precision[columns[:, None], columns])
            means = (covariance * pulls[cells]).sum(axis=1)
            distances[:, rows] -= (means * pulls[cells]).sum(axis=0).T
            conditionals.append((means, covariance, log_determinant))
        return conditionals

    def normalize(self, densities: Array, conditionals: Any) -> None:
        for group, (_, _, log_determinant) in zip(self.groups, conditionals, strict=True):
            densities[:, group.rows] -= log_determinant.T / 2

    def _second_moments(self, weights: Array, scaled: Array, conditionals: Any, cells: Array) -> Array:
        squares = np.zeros((self.columns, self.columns, len(weights)), cells.dtype)
        for (rows, columns, places), (means, covariance, _) in zip(self.groups, conditionals, strict=True):
            cells[places] = weighted = means * scaled[:, rows].T
            np.add.at(squares, (columns[:, None], columns), weighted[:, None] * means + covariance * weights[:, rows].T)
        return squares


def _places(missing: Array) -> Array:
    """Of each missing cell in the list of them all."""
    return np.asarray(np.cumsum(missing).reshape(missing.shape) - 1)


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Gauss–Jordan elimination in place on the first two axes: for many small matrices, far faster than LAPACK."""
    log_determinant = np.zeros(matrices.shape[2:], matrices.dtype)
    for place in range(len(matrices)):
        pivot, column = matrices[place, place].copy(), matrices[:, place].copy()
        log_determinant += np.log(pivot)
        matrices[:, place], matrices[place, place], column[place] = 0, 1, 0
        matrices[place] /= pivot
        matrices -= column[:, None] * matrices[place]
    return matrices, log_determinant
