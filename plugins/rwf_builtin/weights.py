"""The weights of Newton and Raftery (1994), their Gamma generalisation, and the counts of Efron's bootstrap."""

import numpy as np
from pydantic import Field

from rwf.plugin import Array, WeightScheme


class Exponential(WeightScheme):
    """Independent standard exponentials: the Bayesian bootstrap."""

    name = "exponential"
    native = "exponential"

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_exponential(count)


class Gamma(WeightScheme):
    """Independent Gamma weights of any variance."""

    name = "gamma"
    native = "gamma"

    shape: float = Field(default=1.0, ge=0.05)
    """The inverse of the variance."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_gamma(self.shape, count) / self.shape


class Bootstrap(WeightScheme):
    """How often each row occurs in a classical resample."""

    name = "bootstrap"
    native = "bootstrap"

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.bincount(rng.integers(count, size=count), minlength=count)
