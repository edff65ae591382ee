"""Missing cells under a full covariance, worked through the precision matrix P.

With a row's missing cells M set to 0, let g = (P·(x − μ))_M. Their conditional mean is then −P_MM⁻¹·g and their
conditional covariance P_MM⁻¹. The other cells have the squared distance D(x) − g′·P_MM⁻¹·g and the log-determinant
log|Σ| + log|P_MM|. Rows that lack equally many cells are handled together.
"""

from typing import Any, NamedTuple

import numpy as np

from rwf.plugin import Array


class _Alike(NamedTuple):
    """Rows that lack m cells, sorted by which ones."""

    rows: Array
    cells: Array
    """(m, row): places in the list of all missing cells, which runs column by column."""
    pattern: Array
    patterns: Array
    """(m, pattern): the missing columns."""
    firsts: Array
    """Each pattern's first row."""
    scatter: Any
    """Adds (m, m, pattern) into (column, column)."""


class Gaps:
    """Arrays have one line for each cluster of each fit."""

    def __init__(self, missing: Array, linear: Array) -> None:
        """`missing` is (column, row), and `linear` holds 1 and then the columns, with 0 in missing cells."""
        from scipy.sparse import csr_array

        self.columns, lacking = len(missing), missing.sum(axis=0)
        self.ends = np.concatenate([[0], np.cumsum(missing.sum(axis=1))])
        self.by_column = [np.ascontiguousarray(linear[:, rows]) for rows in missing]
        places, self.groups = np.cumsum(missing).reshape(missing.shape) - 1, []
        for count in np.unique(lacking[lacking > 0]):
            rows = np.flatnonzero(lacking == count)
            absent = np.nonzero(missing[:, rows].T)[1].reshape(-1, count)
            order = np.lexsort(absent.T)
            rows, absent = rows[order], absent[order].T
            is_first = np.concatenate([[True], (absent[:, 1:] != absent[:, :-1]).any(axis=0)])
            patterns = absent[:, is_first]
            targets = (patterns[:, None] * self.columns + patterns).ravel()
            entries = (np.ones(len(targets), linear.dtype), (targets, np.arange(len(targets))))
            scatter = csr_array(entries, shape=(self.columns**2, len(targets)))
            pattern, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
            self.groups.append(_Alike(rows, places[absent, rows], pattern, patterns, firsts, scatter))

    def marginalize(self, mean: Array, precision: Array, distances: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Corrects `distances` in place. Returns log|P_MM|, and each group's conditional means and covariances."""
        dtype = distances.dtype
        slopes = np.concatenate([-precision @ mean[:, :, None], precision], axis=2).astype(dtype)
        gradients = np.concatenate([part.T @ slopes[:, j].T for j, part in enumerate(self.by_column)])
        by_line = np.ascontiguousarray(precision.transpose(1, 2, 0), dtype)
        gains, log_determinants = np.zeros((2, *distances.shape[::-1]), dtype)
        conditionals = []
        for group in self.groups:
            covariance, log_determinant = _invert(by_line[group.patterns[:, None], group.patterns])
            gradient = gradients[group.cells]
            filled = -(covariance[:, 0, group.pattern] * gradient[0])
            for place in range(1, len(gradient)):
                filled -= covariance[:, place, group.pattern] * gradient[place]
            gains[group.rows] = (filled * gradient).sum(axis=0)
            log_determinants[group.rows] = log_determinant[group.pattern]
            conditionals.append((filled, covariance))
        distances += gains.T
        return log_determinants.T, conditionals

    def moments(self, weights: Array, scaled: Array, conditionals: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """What the missing cells add to the sums of x and of x·x′. `scaled` are the weights under t tails."""
        lines, columns = len(weights), self.columns
        cells, squares = np.empty((self.ends[-1], lines), weights.dtype), np.zeros((columns**2, lines))
        by_row = np.ascontiguousarray(weights.T)
        scaled_by_row = by_row if scaled is weights else np.ascontiguousarray(scaled.T)
        for group, (filled, covariance) in zip(self.groups, conditionals, strict=True):
            cells[group.cells] = weighted = filled * scaled_by_row[group.rows]
            within = np.add.reduceat(weighted[:, None] * filled, group.firsts, axis=2)
            within += covariance * np.add.reduceat(by_row[group.rows], group.firsts)
            squares += group.scatter @ within.reshape(-1, lines)
        spans = zip(self.by_column, self.ends, self.ends[1:], strict=False)
        cross = np.stack([part @ cells[first:last] for part, first, last in spans]).transpose(2, 0, 1)
        products = cross[:, :, 1:] + cross[:, :, 1:].transpose(0, 2, 1)
        return cross[:, :, 0], products + squares.T.reshape(lines, columns, columns)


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
