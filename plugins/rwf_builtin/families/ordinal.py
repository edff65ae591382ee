"""Ordered scores, by the adjacent-categories model (Agresti 2002, section 7.4):

    share of level l in cluster k ∝ exp(a_l + b_k·l)

The clusters share the column's shape a, and each leans up or down by its own b. A column whose order does not
bear that out, by BIC, has free shares like a category.
"""

import math
from typing import Any, Self

import numpy as np

from rwf.plugin import Array, Column
from rwf_builtin.families.categorical import Categorical

MOST_LEVELS = 101
"""A scale from 0 to 100."""
SHORT_SCALE = 7
"""The longest usual rating scale. A bell curve would put a cluster on each of so few values."""


class Ordinal(Categorical):
    """Levels in order, such as answers from 1 to 5. A cluster leans towards the low or the high ones."""

    name = "ordinal"
    treatment = "ordered scores"

    def __init__(self, x: Array) -> None:
        super().__init__(x)
        self.free = np.zeros(len(self.widths), bool)

    @classmethod
    def takes(cls, column: Column) -> bool:
        return (column.ordered or not column.category) and len(column.counts) <= MOST_LEVELS

    @staticmethod
    def levels_of(values: Array) -> Array:
        return np.unique(values)

    @staticmethod
    def place(values: Array, levels: Array) -> Array:
        """The nearest level."""
        return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)

    def points(self, x: Array) -> Array:
        """A scale is its standardised rank, since indicators would put 4 as far from 5 as from 1."""
        parts = []
        for own, span, is_long in zip(self._places(x), self.spans, self.widths > 2, strict=True):
            ranks, shares = np.arange(span.start, span.stop), self.overall[span]
            deviations = ranks - ranks @ shares
            table = (
                (deviations / math.sqrt(deviations**2 @ shares))[:, None] if is_long else np.eye(len(ranks)) - shares
            )
            parts.append(table[np.maximum(own - span.start, 0)] * (own >= 0)[:, None])
        return np.hstack(parts)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        """Steps in b and in a, neither of which can lower the likelihood."""
        counts = statistics + self.prior_counts
        sizes, margin = self.totals(counts), counts.sum(axis=1, keepdims=True)
        scores = (np.arange(len(self.levels)) - np.repeat(self.firsts, self.widths)) / np.repeat(
            np.maximum(self.widths - 1, 1), self.widths
        )
        wanted = self.totals(counts * scores) / sizes
        shares = np.broadcast_to(self.overall, counts.shape) if previous is None else np.exp(previous)
        for _ in range(4 if previous is None else 1):
            mean = self.totals(shares * scores)
            newton = (wanted - mean) / (self.totals(shares * (scores - mean) ** 2) + 1e-12)
            # Scores span 1, so a step of b changes their variance at most e^b times. This step is safe even then.
            shares = shares * np.exp(np.sign(newton) * np.log1p(np.abs(newton)) * scores)
            shares /= self.totals(shares)
            shares *= margin / (shares * sizes).sum(axis=1, keepdims=True)
            shares = np.maximum(shares / self.totals(shares), 1e-200)
        return np.asarray(np.log(np.where(np.repeat(self.free, self.widths), counts / sizes, shares)))

    def tuned(self, rows: Array, weights: Array, latent: Any, statistics: Array) -> Self:
        free = self.replace(free=np.ones(len(self.widths), bool)).maximize(statistics, None)
        leaning = self.replace(free=np.zeros(len(self.widths), bool)).maximize(statistics, None)
        gains = np.add.reduceat((statistics * (free - leaning)).sum(axis=(0, 1)), self.firsts)
        price = (statistics.shape[1] - 1) * (self.widths - 2) * math.log(max(weights.sum(), 2)) / 2
        return self.replace(free=(gains > price) | (self.widths <= 2))

    @property
    def distribution(self) -> str:
        if self.free.all():
            return super().distribution
        free = f", of which {self.free.sum()} had free probabilities" if self.free.any() else ""
        return f"independent ordinal variables (adjacent-category logits{free})"

    def n_parameters(self, clusters: int) -> float:
        return float((self.widths - 1).sum() + (clusters - 1) * np.where(self.free, self.widths - 1, 1).sum())
