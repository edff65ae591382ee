"""Whitening: the change of coordinates that turns Mahalanobis distances into Euclid's."""

import numpy as np

from rwf.plugin.base import Array

_ROWS_FOR_A_COLUMN = 5
"""With fewer, a full covariance absorbs the groups, and prefers one cluster on plainly split data."""
_MOST_FULL_COLUMNS = 400
"""With more, a full covariance takes many minutes before the first draw, and over a megabyte in each."""


def diagonal_by_default(rows: int, columns: int) -> bool:
    return rows < _ROWS_FOR_A_COLUMN * columns or columns > _MOST_FULL_COLUMNS


class Metric:
    """Of a covariance, given as a matrix or as its diagonal. Columns are scaled first, so their units do not matter."""

    def __init__(self, covariance: Array) -> None:
        self._spread = np.sqrt(covariance if covariance.ndim == 1 else np.diag(covariance))
        self._inverse, self.basis = None, self._spread
        """A whitened point times this, a matrix or a diagonal, is the point again."""
        self.log_determinant = 2 * float(np.log(self._spread).sum())
        if covariance.ndim == 2:
            lower = np.linalg.cholesky(covariance / self._spread / self._spread[:, None])
            self._inverse, self.basis = np.linalg.inv(lower).T, lower.T * self._spread
            self.log_determinant += 2 * float(np.log(np.diag(lower)).sum())

    def whiten(self, x: Array) -> Array:
        return np.asarray(x / self._spread if self._inverse is None else x / self._spread @ self._inverse)

    def squares(self, rows: Array, others: Array) -> Array:
        """The squared distance between each of `rows` and each of `others`."""
        origin = others.mean(axis=0)
        rows, others = self.whiten(rows - origin), self.whiten(others - origin)
        return np.asarray(np.maximum((rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T, 0))
