"""The distribution of the random weights."""

from typing import ClassVar, Literal

import numpy as np

from rwf.plugin.base import Array, Named


class WeightScheme(Named):
    """Random weights of mean 1, for the rows or the groups of rows of one draw."""

    section: ClassVar[str] = "weights"
    native: ClassVar[Literal["exponential", "gamma", "bootstrap"] | None] = None
    """The same distribution as compiled kernels draw it themselves. A subclass does not inherit this claim."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """`count` weights, finite and not negative. All randomness must come from `rng`."""
        raise NotImplementedError
