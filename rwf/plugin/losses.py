"""The shapes that a loss can take. The engines are written once for each."""

import inspect
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from rwf.errors import PluginError
from rwf.plugin.base import Array, Plugin
from rwf.plugin.domain import Domain
from rwf.plugin.needs import Needs


class Loss(Plugin):
    """How badly a group fits its rows. Subclass one of the shapes, not this."""

    section: ClassVar[str] = "loss"
    shape: ClassVar[str]
    compiled: ClassVar[dict[str, int]] = {}
    """The static methods that rwf compiles, each with its number of arguments before the parameters."""
    constants: ClassVar[tuple[str, ...]] = ()
    """Parameters to compile in. That can be faster, as for a whole exponent, but each new value compiles anew."""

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

    @classmethod
    def is_square(cls) -> bool:
        """Whether it is a multiple of the squared distance to a centre. Such a loss has a `curvature`."""
        return False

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

    def verify(self, x: Array) -> None:
        """Try the functions of a resolved loss on a few of the rows, and raise `PluginError` if they are wrong."""

    def arguments(self, function: str) -> dict[str, Any]:
        """The parameters that one of the `compiled` functions takes, with lists as arrays."""
        names = list(inspect.signature(getattr(self, function)).parameters)[self.compiled[function] :]
        return {name: np.array(value) if isinstance(value := getattr(self, name), list) else value for name in names}

    def unset(self) -> list[str]:
        """Those parameters of the functions that are None."""
        return [name for function in self.compiled for name, value in self.arguments(function).items() if value is None]

    def evaluate(self, function: str, *cases: Any) -> Array:
        """One of the functions in plain Python, on each set of arguments in turn. NaN where it fails."""
        plain, parameters, values = getattr(self, function), self.arguments(function), []
        for case in zip(*cases, strict=True):
            try:
                with np.errstate(all="ignore"):
                    values.append(float(plain(*case, **parameters)))
            except Exception:  # compiled code gives NaN or infinity there, or is refused with the cause
                values.append(math.nan)
        return np.array(values)


class BregmanLoss(Loss):
    """The sum over columns of φ(x) − φ(centre) − φ′(centre)·(x − centre), for a strictly convex φ.

    Define `phi` and `gradient` as static methods of one value. Further arguments name parameters of the plugin.
    """

    shape: ClassVar[str] = "Bregman"
    compiled: ClassVar[dict[str, int]] = {"phi": 1, "gradient": 1}
    phi: ClassVar[Any]
    gradient: ClassVar[Any]

    @classmethod
    def is_square(cls) -> bool:
        """The only Bregman divergence whose root is a distance is a multiple of the squared one."""
        return cls.metric

    def curvature(self) -> float:
        """That multiple."""
        one, two, four = self.evaluate("gradient", np.array([1.0, 2.0, 4.0]))
        if not (two > one and math.isclose(four - two, 2 * (two - one))):
            raise PluginError(
                f"The loss {self.name!r} declares `metric`, but its φ is not quadratic. Remove the declaration."
            )
        return float(two - one) / 2

    def verify(self, x: Array) -> None:
        """The slope of a convex function's chord lies between its gradients at the two ends."""
        values = np.unique(x.ravel()[:: 1 + x.size // 500])
        values = np.union1d(values, np.linspace(values[0], values[-1], 500))
        phi, slopes = self.evaluate("phi", values), self.evaluate("gradient", values)
        with np.errstate(all="ignore"):
            left, right, chords = slopes[:-1], slopes[1:], np.diff(phi) / np.diff(values)
            rounding = 1e-10 * (1 + np.abs(phi[np.isfinite(phi)]).max(initial=0)) / np.diff(values)
            falls = np.flatnonzero(right < left - 1e-9 * np.abs(left))
            strays = np.flatnonzero(np.maximum(left - chords, chords - right) > rounding + 1e-4 * np.abs(chords))
        if falls.size:
            raise PluginError(
                f"The loss {self.name!r} is not convex on this data: its gradient falls between {values[falls[0]]:g} "
                f"and {values[falls[0] + 1]:g}. Use data on which φ is convex, and declare that as the loss's `domain`."
            )
        if strays.size:
            at = strays[len(strays) // 2]
            raise PluginError(
                f"In the loss {self.name!r}, gradient is not the derivative of phi: near {values[at]:g} it is "
                f"{left[at]:.4g}, but phi has a slope of {chords[at]:.4g}. Correct one of them."
            )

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

    def verify(self, x: Array) -> None:
        if self.takes_matrix:
            return
        rows = x[:: 1 + len(x) // 6]
        matrix = np.array([self.evaluate("dissimilarity", [row] * len(rows), rows) for row in rows])
        rounding = 1e-7 + 1e-6 * matrix[np.isfinite(matrix)].max(initial=0)
        matrix[np.isinf(matrix)] = np.nan
        if (np.abs(np.diag(matrix)) > rounding).any() or (np.abs(matrix - matrix.T) > rounding).any():
            raise PluginError(
                f"In the loss {self.name!r}, dissimilarity(a, a) is not 0, or dissimilarity(a, b) is not "
                "dissimilarity(b, a). Make it a symmetric measure of how rows differ, not of how alike they are."
            )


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
