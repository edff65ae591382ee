"""The values that a loss is defined on."""

import math
from dataclasses import dataclass

import numpy as np

from rwf.plugin.base import Array


@dataclass(frozen=True)
class Domain:
    """An interval, with its ends unless it is `strict`; if `binary`, only 0 and 1, or no and yes in a file."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    binary: bool = False

    def contains(self, x: Array) -> Array:
        if self.binary:
            return np.isin(x, (0, 1))
        return (x > self.low) & (x < self.high) if self.strict else (x >= self.low) & (x <= self.high)

    def __str__(self) -> str:
        if self.binary:
            return "0 or 1"
        words = ("above", "below") if self.strict else ("at least", "at most")
        ends = [f"{word} {end:g}" for word, end in zip(words, (self.low, self.high), strict=True) if math.isfinite(end)]
        return " and ".join(ends) or "any number"
