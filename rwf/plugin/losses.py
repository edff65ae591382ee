"""The shapes that a loss can take. The engines are written once for each."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from rwf.plugin.base import Array, Plugin
from rwf.plugin.domain import Domain
from rwf.plugin.needs import Needs


class Loss(Plugin):
    """How badly a group fits its rows. Subclass one of the shapes, not this."""

    section: ClassVar[str] = "loss"
    shape: ClassVar[str]
    compiled: ClassVar[dict[str, int]] = {}
    """The static methods that rwf compiles, each with its number of arguments before the parameters."""

    domain: ClassVar[Domain] = Domain()
    shift_invariant: ClassVar[bool] = False
    """Adding a constant to a column changes no loss. Only then is the data centred."""
    metric: ClassVar[bool] = False
    """The square root of the loss is a distance. Only then do bounds pass over rows."""
    log_likelihood: ClassVar[bool] = False
    """The loss is a negative log-likelihood, so its natural learning rate is 1."""

    @classmethod
    def needs(cls) -> Needs:
        """What the loss asks of the reader."""
        return Needs(binary=cls.domain.binary)

    def rate_shape(self) -> float | None:
        """What each value of the table adds to the Gamma shape of a sampled learning rate; None if there is none."""
        return None

    def misfit(self, total: float, values: float) -> float:
        """The negative log-likelihood, up to a constant, that a total loss over so many values stands for; or NaN."""
        if self.log_likelihood:
            return total
        shape = self.rate_shape()
        return shape * values * math.log(total) if shape and total > 0 else math.nan  # at the best learning rate

    def transform(self, x: Array) -> Array:
        """The rows as this loss wants them, each from itself alone. A row that it cannot use becomes NaN."""
        return x


class BregmanLoss(Loss):
    """The sum over columns of φ(x) − φ(centre) − φ′(centre)·(x − centre), for a strictly convex φ.

    Define `phi` and `gradient` as static methods of one value. Further arguments name parameters of the plugin.
    """

    shape: ClassVar[str] = "Bregman"
    compiled: ClassVar[dict[str, int]] = {"phi": 1, "gradient": 1}
    phi: ClassVar[Any]
    gradient: ClassVar[Any]

    def pseudo_rows(self, x: Array) -> tuple[float, Array]:
        """The weight and the place of an imagined row in every cluster, which keeps centres off the domain's edge.

        Its loss is the shrinkage penalty. It is needed where the gradient is infinite at some value of the data.
        """
        return 0.0, x.mean(axis=0)

    def misfit(self, total: float, values: float) -> float:
        """Near its centre a divergence is a square, so by default it has a square's Gamma shape of ½."""
        if not self.log_likelihood:
            return (self.rate_shape() or 0.5) * values * math.log(max(total, 1e-300))
        overdispersed = not self.domain.binary and total > values / 2
        return values / 2 * (1 + math.log(2 * total / values)) if overdispersed else total


class PairwiseLoss(Loss):
    """A cluster's loss is the sum of the dissimilarities of its pairs of rows, over its size.

    Define `dissimilarity(a, b)` as a static method of two rows: symmetric, not negative, and 0 for equal rows.
    Further arguments name parameters of the plugin.
    """

    shape: ClassVar[str] = "pairwise"
    compiled: ClassVar[dict[str, int]] = {"dissimilarity": 2}
    dissimilarity: ClassVar[Any]
    takes_matrix: ClassVar[bool] = False
    """The table holds the dissimilarities themselves. Such a loss sets `compiled = {}`."""

    @classmethod
    def needs(cls) -> Needs:
        return Needs(binary=cls.domain.binary, matrix=cls.takes_matrix)


@dataclass(frozen=True)
class CovariancePrior:
    """A normal-inverse-Wishart prior, in the units of the rows. A fixed covariance is its `scale`."""

    structure: Literal["fixed", "diagonal", "full", "per-cluster"]
    mean: Array
    strength: Any
    """A number; under a diagonal covariance, perhaps one for each column. Likewise `dof`."""
    dof: Any
    scale: Array
    """A matrix. If the structure is fixed or diagonal, it may be just the diagonal."""

    @property
    def variances(self) -> Array:
        """The diagonal of `scale`."""
        return self.scale if self.scale.ndim == 1 else np.diag(self.scale)


class ScaledLoss(Loss):
    """Half a squared Mahalanobis distance, under a covariance that is estimated along with the clusters."""

    shape: ClassVar[str] = "scaled"
    shift_invariant: ClassVar[bool] = True
    metric: ClassVar[bool] = True

    def covariance_prior(self, columns: int) -> CovariancePrior:
        """Called on the loss that `resolve` returned."""
        raise NotImplementedError


class RegressionLoss(Loss):
    """The squared error of a linear prediction of the target. It goes with a prior on coefficients."""

    shape: ClassVar[str] = "regression"

    @classmethod
    def needs(cls) -> Needs:
        return Needs(indicators=True)
