"""The stand-in for draws whose loss is not known: normal clusters that share a covariance."""

from functools import cached_property

import numpy as np

from rwf.data import Table
from rwf.engines.model import Model, Scaling, mean_and_spread
from rwf.plugin import Array, CovariancePrior, Prior, ScaledLoss, diagonal_by_default, log_gamma
from rwf.summary.geometry.base import Allocation
from rwf.summary.geometry.scaled import ScaledGeometry
from rwf.summary.labels import Labels


class PlainGeometry(ScaledGeometry):
    @cached_property
    def prior(self) -> CovariancePrior:
        """Just enough to keep the covariance positive definite."""
        rows, columns = self.model.x.shape
        mean, spread = mean_and_spread(self.model.x)
        scale = np.where(spread > 0, spread, 1.0) ** 2 * len(self.masses) ** (-2 / columns)
        if diagonal_by_default(rows, columns):
            return CovariancePrior("diagonal", mean, 0.0, columns + 2, scale)
        return CovariancePrior("full", mean, 0.0, columns + 2, np.diag(scale))

    def _allocation(self, draws: Labels) -> Allocation:
        return self._against_estimate(self.model.prior)


class _Unknown(ScaledLoss):
    name = "unknown"


class _BySize(Prior):
    """A row joins one of the `clusters` in proportion to its size."""

    name = "by-size"
    clusters: int

    def costs(self, rows: int) -> tuple[Array, Array]:
        counts = np.arange(rows + 1)
        return np.where(counts == self.clusters, 0.0, np.inf), -log_gamma(counts)


def plain_geometry(table: Table, labels: Array) -> PlainGeometry:
    mean, spread = mean_and_spread(table.values)
    scaling = Scaling(mean, np.where(spread > 0, spread, 1.0))
    weights = np.ones(table.rows) if table.row_weights is None else table.row_weights
    model = Model(_Unknown(), _BySize(clusters=int(labels.max()) + 1), scaling.forward(table.values), weights, scaling)
    return PlainGeometry(model, labels)
