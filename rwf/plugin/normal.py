"""The parameters of a normal-inverse-Wishart prior, for the losses that have one."""

from typing import Any

import numpy as np
from pydantic import Field

from rwf.errors import InputError, counted
from rwf.plugin.base import Array, Plugin

Matrix = float | list[float] | list[list[float]]


class NormalInverseWishart(Plugin):
    """Mix this into a loss to give it the four usual parameters."""

    prior_mean: float | list[float] | None = None
    """Where centres shrink towards (μ₀). By default, the mean of the rows."""
    prior_strength: float | None = Field(default=None, ge=0)
    """How many rows that mean is worth (ξ₀). By default, from the pilot."""
    prior_dof: float | None = None
    """Degrees of freedom (ν₀), above the number of columns plus 1."""
    prior_scale: Matrix | None = None
    """The scale (ψ₀): a matrix, its diagonal, or one number for all of the diagonal. By default, from the pilot."""

    @staticmethod
    def default_mean(x: Array) -> Array:
        """The mean of the rows; the median in a column whose outliers would cost the other rows their precision."""
        low, median, high = np.quantile(x[:: 1 + len(x) // 10_000], (0.1, 0.5, 0.9), axis=0)
        mean = x.mean(axis=0)
        return np.asarray(np.where((np.abs(mean - median) > 1e3 * (high - low)) & (high > low), median, mean))

    def checked_mean(self, columns: int) -> Array:
        mean = np.asarray(self.prior_mean, dtype=float)
        if mean.shape not in ((), (columns,)):
            raise InputError(
                f"loss.prior_mean has {counted(mean.size, 'value')}, but the table has {counted(columns, 'column')}. "
                "Give one number, or one for each column."
            )
        return np.broadcast_to(mean, columns).copy()

    def checked_dof(self, columns: int) -> float:
        if self.prior_dof is None or self.prior_dof <= columns + 1:
            raise InputError(f"loss.prior_dof must be above {columns + 1}, the number of columns plus 1.")
        return self.prior_dof


def as_matrix(value: Any, columns: int, key: str) -> Array:
    """A number, a diagonal or a matrix as a covariance of `columns` columns. Errors name the setting `key`."""
    wanted = f"{key} must be a number, {counted(columns, 'number')} or a {columns} by {columns} matrix"
    try:
        matrix = np.asarray(value, dtype=float)
    except ValueError:
        raise InputError(f"{wanted}, but its rows differ in length.") from None
    if matrix.shape in ((), (columns,)):
        matrix = np.diag(np.zeros(columns) + matrix)
    if matrix.shape != (columns, columns):
        raise InputError(f"{wanted}, to match the table; its shape is {matrix.shape}.")
    if (np.diag(matrix) > 0).all():
        spread = np.sqrt(np.diag(matrix))
        correlation = matrix / spread / spread[:, None]
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-14:
            symmetric: Array = matrix / 2 + matrix.T / 2
            return symmetric
    raise InputError(f"{key} must be symmetric and positive definite, like a covariance.")
