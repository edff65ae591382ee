"""The parameters of a normal-inverse-Wishart prior, for the losses that have one."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rwf.errors import InputError, counted
from rwf.plugin.base import Array, Context, Plugin
from rwf.plugin.metric import Metric
from rwf.plugin.priors import log_gamma

Matrix = float | list[float] | list[list[float]]
_Strength = Annotated[float, Field(ge=0)]


class NormalMean(Plugin):
    """Mix this into a loss whose centres have a normal prior."""

    prior_mean: float | list[float] | None = None
    """Where centres shrink towards (μ₀). By default, the mean of the rows."""

    @staticmethod
    def default_mean(x: Array) -> Array:
        """The mean of the rows; the median in a column whose outliers would cost the other rows their precision."""
        low, median, high = np.quantile(x[:: 1 + len(x) // 10_000], (0.1, 0.5, 0.9), axis=0)
        mean = x.mean(axis=0)
        return np.asarray(np.where((np.abs(mean - median) > 1e3 * (high - low)) & (high > low), median, mean))

    def checked_mean(self, columns: int) -> Array:
        return np.broadcast_to(_for_columns(self.prior_mean, columns, "loss.prior_mean"), columns).copy()


class NormalInverseWishart(NormalMean):
    """Mix this into a loss to give it the four usual parameters."""

    prior_strength: _Strength | list[_Strength] | None = None
    """How many rows that mean is worth (ξ₀); if diagonal, it may be one for each column. By default, from the pilot."""
    prior_dof: float | list[float] | None = None
    """Degrees of freedom (ν₀), above the number of columns plus 1; if diagonal, it may be one for each column."""
    prior_scale: Matrix | None = None
    """The scale (ψ₀): a matrix, its diagonal, or one number for all of the diagonal. By default, from the pilot."""

    @staticmethod
    def likeliest_dof(context: Context, least: float) -> float:
        """From `least` to 5·(d + 1): those that best explain how the pilot's clusters differ in covariance.

        A prior's typical precision is dof / (dof − d − 1) times the pilot's. Where that is far above 1 and the
        clusters are alike, the posterior cuts them up. Clusters that differ widely are better served by the least.
        """
        pilot, (rows, columns) = context.pilot, context.x.shape
        if pilot.diagonal or least >= 5 * (columns + 1):
            return least
        step, metric = 1 + rows // 10_000, Metric(pilot.covariance)
        x, labels, dofs = context.x[::step], pilot.labels[::step], np.geomspace(least, 5 * (columns + 1), 8)[:, None]
        worth, evidence, places = dofs - columns - 1, np.zeros(len(dofs)), np.arange(columns)
        whites = [metric.whiten(part - part.mean(axis=0)) for part in (x[labels == k] for k in np.unique(labels))]
        for white in whites:
            if len(white) > len(x) / 2:  # it all but is the pooled covariance, so set it against the other clusters
                rest = sum(other.T @ other for other in whites if other is not white) + least * np.eye(columns)
                white = Metric(rest / (len(x) - len(white) + least)).whiten(white)
            stretches, after = np.maximum(np.linalg.eigvalsh(white.T @ white), 0), dofs + len(white) - 1
            volumes = (dofs * np.log(worth) - after * np.log(worth + stretches)) / 2
            evidence += (volumes + log_gamma((after - places) / 2) - log_gamma((dofs - places) / 2)).sum(axis=1)
        best = float(np.round(dofs[evidence.argmax(), 0]))
        return best if best > 2.5 * (columns + 1) else least

    @property
    def shared(self) -> bool:
        """Whether all columns have the same strength and degrees of freedom."""
        return not (isinstance(self.prior_strength, list) or isinstance(self.prior_dof, list))

    def checked_strength(self, columns: int, diagonal: bool = False) -> Any:
        """A number, or under a diagonal covariance perhaps an array."""
        return _for_columns(self.prior_strength or 0.0, columns, "loss.prior_strength", diagonal)

    def checked_dof(self, columns: int, diagonal: bool = False) -> Any:
        """A number, or under a diagonal covariance perhaps an array."""
        dof = _for_columns(self.prior_dof or 0.0, columns, "loss.prior_dof", diagonal)
        if np.min(dof) <= columns + 1:
            raise InputError(f"loss.prior_dof must be above {columns + 1}, the number of columns plus 1.")
        return dof


def _for_columns(value: Any, columns: int, key: str, may_differ: bool = True) -> Any:
    if not isinstance(value, list):
        return float(value)
    if not may_differ:
        raise InputError(
            f"{key} may differ by column only if loss.covariance is 'diagonal'. Set that, or give a number."
        )
    if len(value) != columns:
        raise InputError(
            f"{key} has {counted(len(value), 'value')}, but the table has {counted(columns, 'column')}. "
            "Give one number, or one for each column."
        )
    return np.array(value, dtype=float)


def as_diagonal(value: Any, columns: int, key: str) -> Array:
    """A number, a diagonal or a diagonal matrix as the variances of `columns` columns."""
    if isinstance(value, list) and any(isinstance(line, list) for line in value):
        matrix = as_matrix(value, columns, key)
        if np.count_nonzero(matrix) > columns:
            raise InputError(f"The columns are independent here, so {key} must be diagonal. Give its diagonal.")
        return np.diag(matrix).copy()
    variances: Array = np.zeros(columns) + _for_columns(value, columns, key)
    if not (variances > 0).all():
        raise InputError(f"{key} must be positive, like a variance.")
    return variances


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
