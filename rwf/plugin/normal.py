"""The parameters of a normal-inverse-Wishart prior, for the losses that have one."""

from typing import Any

import numpy as np
from pydantic import Field

from rwf.errors import InputError, counted
from rwf.plugin.base import Array, Context, Plugin
from rwf.plugin.priors import log_gamma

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

    @staticmethod
    def likeliest_dof(context: Context, least: float) -> float:
        """From `least` to 5·(d + 1): those that best explain how the pilot's clusters differ in covariance.

        A prior's typical precision is dof / (dof − d − 1) times the pilot's. Where that is far above 1 and the
        clusters are alike, the posterior cuts them up. Clusters that differ widely are better served by the least.
        """
        pilot, (rows, columns) = context.pilot, context.x.shape
        if pilot.diagonal or least >= 5 * (columns + 1):
            return least
        step, spread = 1 + rows // 10_000, np.sqrt(np.diag(pilot.covariance))
        whitener = np.linalg.inv(np.linalg.cholesky(pilot.covariance / spread / spread[:, None])).T / spread[:, None]
        x, labels, dofs = context.x[::step], pilot.labels[::step], np.geomspace(least, 5 * (columns + 1), 8)[:, None]
        worth, evidence, places = dofs - columns - 1, np.zeros(len(dofs)), np.arange(columns)
        for members in (x[labels == cluster] for cluster in np.unique(labels)):
            white, after = (members - members.mean(axis=0)) @ whitener, dofs + len(members) - 1
            stretches = np.maximum(np.linalg.eigvalsh(white.T @ white), 0)
            volumes = (dofs * np.log(worth) - after * np.log(worth + stretches)) / 2
            evidence += (volumes + log_gamma((after - places) / 2) - log_gamma((dofs - places) / 2)).sum(axis=1)
        best = float(np.round(dofs[evidence.argmax(), 0]))
        return best if best > 2.5 * (columns + 1) else least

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
