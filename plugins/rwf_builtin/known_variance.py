"""Gaussian clusters that share a known variance σ² in each column, and whose means have the prior N(μ₀, σ²/ξ₀).

    a row x:       μ += (x − μ)/(ξ + 1)     ξ += 1
    predictive:    N(μ, σ²·(ξ + 1)/ξ)

Given the clusters' sizes, the evidence is convex in their sums, so in one column the best are runs (Dahl 2009).
"""

import math
from typing import Self

import numpy as np
from pydantic import PositiveFloat

from rwf.plugin import Array, Context, MarginalLoss, NormalMean, as_diagonal

# The statistics: these numbers, then μ, then 1/σ. PEAK is the log predictive at μ.
STRENGTH, LOG_HEIGHT, PEAK, MEAN = range(4)


def _refresh(statistics: Array, columns: int) -> None:
    statistics[PEAK] = statistics[LOG_HEIGHT] - 0.5 * columns * math.log1p(1.0 / statistics[STRENGTH])


class KnownVariance(MarginalLoss, NormalMean):
    """Gaussian clusters with a mean of their own, and one known variance for each column."""

    name = "known-variance"
    shift_invariant = True
    fractional = True
    contiguous = True

    covariance: float | list[float] | list[list[float]] | None = None
    """The variance within a cluster (σ²): one number, or one for each column. By default, the pilot's."""
    prior_strength: PositiveFloat | None = None
    """How many rows the prior's mean is worth (ξ₀): σ² over the variance of the centres. By default, from the rows."""

    @staticmethod
    def update(statistics: Array, row: Array, sign: float) -> None:
        statistics[STRENGTH] += sign
        for column in range(len(row)):
            statistics[MEAN + column] += sign / statistics[STRENGTH] * (row[column] - statistics[MEAN + column])
        _refresh(statistics, len(row))

    @staticmethod
    def log_predictive(statistics: Array, row: Array) -> float:
        squares = 0.0
        for column in range(len(row)):
            squares += (statistics[MEAN + len(row) + column] * (row[column] - statistics[MEAN + column])) ** 2
        density: float = statistics[PEAK] - 0.5 * squares * statistics[STRENGTH] / (statistics[STRENGTH] + 1.0)
        return density

    def resolve(self, context: Context) -> Self:
        loss = self if self.prior_mean is not None else self.replace(prior_mean=self.default_mean(context.x))
        if loss.covariance is None:
            loss = loss.replace(covariance=context.pilot.variances)
        if loss.prior_strength is None:
            # The variance of the rows about μ₀ is σ²·(1 + 1/ξ₀).
            columns = context.x.shape[1]
            squares = ((context.x - loss.checked_mean(columns)) ** 2).mean(axis=0) / loss.variances(columns)
            loss = loss.replace(prior_strength=1 / max(float(squares.mean()) - 1, 1.0))
        return loss

    def variances(self, columns: int) -> Array:
        return as_diagonal(self.covariance, columns, "loss.covariance")

    def empty(self, columns: int) -> Array:
        variances = self.variances(columns)
        head = np.array([self.prior_strength, -np.log(2 * np.pi * variances).sum() / 2, 0.0])
        statistics = np.concatenate([head, self.checked_mean(columns), variances**-0.5])
        _refresh(statistics, columns)
        return statistics

    def centers(self, statistics: Array, columns: int) -> Array:
        return statistics[:, MEAN : MEAN + columns]

    def merged(self, first: Array, second: Array, columns: int) -> Array:
        union, prior = first.copy(), self.empty(columns)
        self.update(union, second[MEAN : MEAN + columns], second[STRENGTH])
        self.update(union, prior[MEAN : MEAN + columns], -prior[STRENGTH])
        return union
