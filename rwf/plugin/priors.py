"""A prior is two tables: an allocation costs `count_cost[K] + Σ size_cost[size]`."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rwf.plugin.base import Array, Plugin


class Prior(Plugin):
    """What an allocation costs.

    Two field names have a meaning. `clusters` receives the user's `clusters`. `penalty` is calibrated if `resolve`
    leaves it None and there is no `concentration`; a larger one must make for fewer groups.
    """

    section: ClassVar[str] = "prior"
    kind: ClassVar[Literal["partition", "features", "coefficients"]] = "partition"
    """What it is a prior on."""

    def costs(self, rows: int) -> tuple[Array, Array]:
        """`count_cost` and `size_cost`, each of length `rows + 1`. A forbidden number of groups costs infinity."""
        raise NotImplementedError

    def log_normalizer(self, rows: int) -> float:
        """The log of the sum of exp(−cost) over all allocations. Needed only to sample the `concentration`."""
        raise NotImplementedError

    @property
    def needs_calibration(self) -> bool:
        return getattr(self, "penalty", 0) is None and getattr(self, "concentration", None) is None


class Exactly(Prior):
    """Every partition into so many clusters costs nothing. The framework's own, since it may rely on no plugin."""

    name = "exactly"
    clusters: int = 1

    def costs(self, rows: int) -> tuple[Array, Array]:
        return np.where(np.arange(rows + 1) == self.clusters, 0.0, np.inf), np.zeros(rows + 1)


class PenalizedPrior(Prior):
    """A prior that is exact when given a `concentration`, and its small-variance limit when given a `penalty`."""

    penalty: float | None = None
    """The cost of one more group, in the small-variance limit. By default it is calibrated."""
    concentration: float | None = Field(default=None, gt=0)
    """The exact prior's concentration, in place of a penalty."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.penalty is not None and self.concentration is not None:
            raise ValueError("prior.penalty and prior.concentration are two forms of one prior. Give only one of them.")
        return self

    def costs(self, rows: int) -> tuple[Array, Array]:
        counts = np.arange(rows + 1.0)
        if self.concentration is not None:
            count_cost, size_cost = self.exact_costs(counts, self.concentration)
        elif self.penalty is not None:
            count_cost, size_cost = self.limit_costs(counts, self.penalty)
        else:
            raise ValueError(f"The prior {self.name!r} has no costs until it has a penalty or a concentration.")
        cap = getattr(self, "clusters", None) or rows
        return np.where(counts <= cap, count_cost, np.inf), np.where(counts > 0, size_cost, 0.0)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        """The tables over `counts`, which run from 0 to the number of rows. Size 0 and the cap are seen to."""
        raise NotImplementedError

    def limit_costs(self, counts: Array, penalty: float) -> tuple[Array, Array]:
        return penalty * counts, np.zeros_like(counts)


def log_gamma(values: Array | float) -> Array:
    """log Γ of each value, and 0 for one that is not positive. It spares a run the import of scipy."""
    x = np.array(values, dtype=float, ndmin=1)
    large = np.maximum(x, 100.0)
    series = (1 / 12 - (1 / 360 - 1 / (1260 * large**2)) / large**2) / large
    result: Array = (large - 0.5) * np.log(large) - large + 0.5 * math.log(2 * math.pi) + series
    result[x < 100] = [math.lgamma(value) if value > 0 else 0.0 for value in x[x < 100]]
    return result.reshape(np.shape(values))
