"""The shape of a conjugate model, whose parameters are integrated out of each cluster."""

from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from rwf.errors import PluginError
from rwf.plugin.base import Array
from rwf.plugin.losses import CovariancePrior, Loss


class MarginalLoss(Loss):
    """A cluster's loss is minus the log of its rows' joint density. All that is kept of it is a vector of statistics.

    Define two static methods, whose further arguments name parameters of the plugin:

    - `update(statistics, row, sign)` adds a row in place if `sign` is 1.0, and takes it out again if it is −1.0.
    - `log_predictive(statistics, row)` is the log density of one more row, with all its constants.

    If taking a row out loses precision, let `log_predictive` be NaN: the cluster is then counted afresh.
    The other methods are ordinary NumPy, and are called on the loss that `resolve` returned.
    """

    shape: ClassVar[str] = "marginal"
    compiled: ClassVar[dict[str, int]] = {"update": 3, "log_predictive": 2}
    log_likelihood: ClassVar[bool] = True
    fractional: ClassVar[bool] = False
    """`update` also adds a share of a row, for any `sign` between 0 and 1. Only then can `sva` run."""
    contiguous: ClassVar[bool] = False
    """In one column, the best clusters of given sizes are runs of the sorted values. Only then is the mode exact."""
    update: ClassVar[Any]
    log_predictive: ClassVar[Any]

    def verify(self, x: Array) -> None:
        """Two rows have one joint density in either order, and taking a row out undoes adding it."""
        first, second = x[0], x[len(x) // 2]

        def density(row: Array, *changes: tuple[Array, float]) -> float:
            statistics = np.array(self.empty(len(row)), dtype=float).ravel()
            for other, sign in changes:
                self.update(statistics, other.copy(), sign, **self.arguments("update"))
            return float(self.evaluate("log_predictive", [statistics], [row.copy()])[0])

        fault = ""
        with suppress(Exception), np.errstate(all="ignore"):  # code that cannot run is refused when it is compiled
            alone, after = density(first), density(second, (first, 1.0))
            slack = 1e-4 * (1 + abs(alone) + abs(after))
            if abs(alone + after - density(second) - density(first, (second, 1.0))) > slack:
                fault = "the joint density of two rows depends on their order. Correct update or log_predictive"
            elif abs(after - density(second, (first, 1.0), (second, 1.0), (second, -1.0))) > slack:
                fault = "update with a sign of −1 does not take a row out again. Correct it"
        if fault:
            raise PluginError(f"In the loss {self.name!r}, {fault}.")

    def empty(self, columns: int) -> Array:
        """The statistics of a cluster with no rows."""
        raise NotImplementedError

    def centers(self, statistics: Array, columns: int) -> Array:
        """The posterior mean of a row, (cluster, column), from statistics that have a line for each cluster."""
        raise NotImplementedError

    def covariances(self, statistics: Array, columns: int) -> Array | None:
        """Likewise (cluster, column, column), or (cluster, column) if diagonal. None if the model has none."""
        return None

    def merged(self, first: Array, second: Array, columns: int) -> Array:
        """The statistics of two clusters as one. Only the sequential engine's merging needs it."""
        raise NotImplementedError

    def covariance_prior(self, columns: int) -> CovariancePrior:
        """The prior, if the clusters are Gaussian. Only the variational engine needs it."""
        raise NotImplementedError

    @classmethod
    def defines(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(MarginalLoss, method)
