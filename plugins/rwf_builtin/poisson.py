"""D(x, μ) = x·log(x / μ) − x + μ: the generalised Kullback-Leibler divergence, half the Poisson deviance."""

import math

import numpy as np
from pydantic import Field

from rwf.plugin import Array, BregmanLoss, Domain


class Poisson(BregmanLoss):
    """For counts."""

    name = "poisson"
    domain = Domain(low=0)
    log_likelihood = True

    shrinkage: float | None = Field(default=None, ge=0)
    """The weight of an imagined average row in each cluster. By default 0, or half a count's worth if a value is 0."""

    @staticmethod
    def phi(x: float) -> float:
        return x * math.log(x) - x if x > 0.0 else 0.0

    @staticmethod
    def gradient(x: float) -> float:
        return math.log(x)

    def pseudo_rows(self, x: Array) -> tuple[float, Array]:
        half_count = 0.5 * (x[x > 0].min() if x.any() else 1.0)
        place = np.maximum(x.mean(axis=0), half_count / len(x))
        default = 0.0 if x.all() else min(1.0, half_count / place.mean())
        return default if self.shrinkage is None else self.shrinkage, place
