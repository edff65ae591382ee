"""Random weights on the rows, and the settings for them that every family of engines shares."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rwf.engines.base import Engine, Job
from rwf.engines.survey import resampled
from rwf.errors import PluginError
from rwf.plugin import Array, WeightScheme
from rwf.plugin.registry import registry
from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.weights import fill_weights

_NATIVE = {"exponential": random.EXPONENTIAL, "gamma": random.GAMMA, "bootstrap": random.BOOTSTRAP}
_MOST_TRIES = 1000
"""Weights that are all 0 are drawn again. A resample misses even a lone weighted row less than 2 times in 5."""


@dataclass(frozen=True)
class RowWeights:
    """The weights of any draw: a scheme's, shared within each group of rows, times the fixed ones."""

    fixed: Array
    scheme: WeightScheme | None = None
    """None for no random weights."""
    seed: int = 0
    groups: Array | None = None
    """Each row's group, numbered consecutively from 0."""
    strata: Array | None = None
    """Each group's stratum. The groups are then resampled within them, whatever the scheme."""

    def block(self, first: int, count: int, chain: int = 0) -> Array:
        """(draw, row), from draw number `first` on. Nothing is compiled, and no draw is all zeros."""
        if self.scheme is None:
            return np.tile(self.fixed, (count, 1))
        scheme, units = self.scheme, len(self.fixed) if self.groups is None else int(self.groups.max()) + 1
        bits, drawn = np.random.Philox(key=self.seed), np.empty((count, units))
        rng, state, wanting = np.random.Generator(bits), bits.state, list(range(count))
        counted = self.fixed > 0 if self.groups is None else np.bincount(self.groups, self.fixed) > 0
        paused: dict[int, Any] = {}
        # Draws are checked all at once, since for a short table a check of each would cost more than its numbers.
        for attempt in range(_MOST_TRIES + 1):
            for place in wanting:
                state["state"]["counter"][2:] = first + place, chain
                bits.state = paused.get(place, state)
                own = scheme.draw(rng, units) if self.strata is None else resampled(self.strata, rng)
                drawn[place] = own if np.shape(own) == (units,) else np.nan
                if attempt:  # the first retry repeats the first try, to learn where its numbers ended
                    paused[place] = bits.state
            if not (drawn.min(initial=0) >= 0 and drawn.max(initial=0) < np.inf):
                raise PluginError(f"The weights {scheme.name!r} must be `count` finite numbers, none below 0.")
            if not (
                wanting := np.flatnonzero(~(drawn > 0).any(axis=1, where=True if counted.all() else counted)).tolist()
            ):
                out = drawn if self.groups is None else drawn.take(self.groups, axis=1)
                return np.asarray(np.multiply(out, self.fixed, out=out))
        raise PluginError(f"The weights {scheme.name!r} are all 0, time after time.")

    @property
    def native(self) -> tuple[int, float] | None:
        """The distribution and its shape for `fill_weights`, if a kernel can draw these weights itself.

        Its numbers are not those of `block`, so an engine keeps to one of the two.
        """
        if self.scheme is None:
            return random.UNIT, 1.0
        name = vars(type(self.scheme)).get("native")
        return (_NATIVE[name], getattr(self.scheme, "shape", 1.0)) if name and self.groups is None else None

    def of_draw(self, draw: int, chain: int = 0) -> Array:
        """For an engine of compiled kernels: the kernels' own numbers if they have any, else those of `block`."""
        if self.native is None:
            return np.asarray(self.block(draw, 1, chain)[0])
        weights, scratch = np.empty((2, len(self.fixed)))
        stream = random.stream_of(self.seed, chain, draw, random.WEIGHTS, 0)
        compile_kernel(fill_weights)(stream, *self.native, self.fixed, scratch, weights)
        return np.asarray(weights)


class Optimizing(Engine):
    """The one best fit, stored as one draw."""

    name: ClassVar[str] = "optimize"
    single: ClassVar[bool] = True
    meaning: ClassVar[str] = "This is a single best fit, so it shows no uncertainty."


class Reweighting(Engine):
    """The best fit under fresh random weights on the rows, for each draw."""

    name: ClassVar[str] = "random-weighting"
    reweights: ClassVar[bool] = True
    meaning: ClassVar[str] = "The draws show how the best fit moves when the rows are reweighted at random."

    weights: str | dict[str, Any] = "exponential"
    """The distribution of the weights, of mean 1: `exponential`, `gamma`, `bootstrap` or a plugin's."""
    weight_shape: float = Field(default=1.0, ge=0.05)
    """The shape of `gamma` weights. Their variance is its inverse."""

    @property
    def scheme(self) -> WeightScheme:
        section: dict[str, Any] = {"name": self.weights} if isinstance(self.weights, str) else self.weights
        shape = {"shape": self.weight_shape} if self.weight_shape != 1.0 else {}
        scheme: WeightScheme = registry().rebuild("weights", section | shape)
        return scheme

    @field_validator("weights", mode="before")
    @classmethod
    def _spelled(cls, value: Any) -> Any:
        if not isinstance(value, WeightScheme):
            return value
        registry().accept("weights", type(value))
        return value.as_section()

    @model_validator(mode="after")
    def _known_scheme(self) -> Self:
        if self.weight_shape != 1.0 and self.weights != "gamma":
            raise ValueError("engine.weight_shape is the shape of gamma weights. Set engine.weights to gamma as well.")
        _ = self.scheme
        return self


def row_weights(job: Job) -> RowWeights:
    """Random under a `Reweighting` engine; under any other, the fixed weights in every draw."""
    engine = job.config.engine
    scheme = engine.scheme if isinstance(engine, Reweighting) else None
    return RowWeights(job.model.weights, scheme, job.seed, job.groups, job.strata)
