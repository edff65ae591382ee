"""The unit of work, and what makes it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rwf.plugin import Array

Draws: TypeAlias = dict[str, Array]
"""Arrays by name, each with a leading axis of draws. The length of a ragged axis may vary."""


class Halted(Exception):
    """A sampler saw the request to stop."""


@dataclass(frozen=True)
class Batch:
    """Consecutive draws of one chain."""

    chain: int
    first: int
    count: int
    previous: Mapping[str, Any] | None = None
    """Where the engine runs chains, the variables of draw `first - 1`. Ragged axes may be padded."""


class Sampler(ABC):
    """Makes any batch from its own fields alone: it can be pickled, and several threads may call it at once."""

    stride: int = 1
    """Batches begin at multiples of this. A chain's draws must not depend on which of them."""
    dimensions: Mapping[str, tuple[str, ...]] = {}
    """For a variable that has several forms, the dimensions after chain and draw."""

    @abstractmethod
    def draw(self, batch: Batch, stop: Array) -> Draws:
        """Raises `Halted` soon after another thread sets `stop[0]`."""


def padded(draws: Array, shape: tuple[int, ...], fill: float = np.nan) -> Array:
    """Draws of a variable, each brought to `shape`."""
    if draws.shape[1:] == shape:
        return draws
    wide = np.full((len(draws), *shape), fill, draws.dtype)
    wide[tuple(map(slice, draws.shape))] = draws
    return wide


def label_type(most: int) -> np.dtype[Any]:
    """The smallest signed type that holds `most`."""
    return np.min_scalar_type(-most - 1)
