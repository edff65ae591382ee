"""The settings of random weights, which every family of engines shares."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from rwf.engines.base import Engine
from rwf_kernels import random


class Optimizing(Engine):
    """The one best fit, stored as one draw."""

    name: ClassVar[str] = "optimize"
    single: ClassVar[bool] = True
    meaning: ClassVar[str] = "This is a single best fit, so it shows no uncertainty."

    def distribution(self) -> tuple[int, float]:
        """As `rwf_kernels.random.fill_weights` takes it."""
        return random.UNIT, 1.0


class Reweighting(Engine):
    """The best fit under fresh random weights on the rows, for each draw."""

    name: ClassVar[str] = "random-weighting"
    meaning: ClassVar[str] = "The draws show how the best fit moves when the rows are reweighted at random."

    weights: Literal["exponential", "gamma", "bootstrap"] = "exponential"
    """The distribution of the weights, of mean 1. `bootstrap` counts the rows of a classical resample."""
    weight_shape: float = Field(default=1.0, ge=0.05)
    """The shape of `gamma` weights. Their variance is its inverse."""

    def distribution(self) -> tuple[int, float]:
        """As `rwf_kernels.random.fill_weights` takes it."""
        codes = {"exponential": random.EXPONENTIAL, "gamma": random.GAMMA, "bootstrap": random.BOOTSTRAP}
        return codes[self.weights], self.weight_shape

    @model_validator(mode="after")
    def _shape_needs_gamma(self) -> Self:
        if self.weight_shape != 1.0 and self.weights != "gamma":
            raise ValueError("engine.weight_shape is the shape of gamma weights. Set engine.weights to gamma as well.")
        return self
