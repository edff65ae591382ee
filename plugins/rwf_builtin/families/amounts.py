"""Amounts that are skewed or mostly zero, by a hurdle model.

A cell has its column's usual value (often 0) with some chance. Otherwise the logarithm of its distance from that value
is normal, with a mean for each cluster and a variance that they share.
"""

import math

import numpy as np

from rwf.plugin import Array, Column, ExponentialFamily

_PRIOR_ROWS = 2.0


class Amounts(ExponentialFamily):
    """Amounts such as spending: often one value, usually 0, and otherwise spread over orders of magnitude."""

    name = "amounts"
    treatment = "amounts that often have one value"

    def __init__(self, x: Array) -> None:
        self.usual, self.step, self.center, self.spread = np.array([_learn(c[~np.isnan(c)]) for c in x.T]).T
        self.prior_rows = _PRIOR_ROWS
        sides = np.stack(np.split(self.features(x).sum(axis=1), 5)[:3]) + 0.5
        self.overall = sides / sides.sum(axis=0)
        """(side, column): the shares of cells at, below and above the usual value."""

    @classmethod
    def takes(cls, column: Column) -> bool:
        return not column.category and len(column.counts) > 2

    def features(self, x: Array) -> Array:
        distance = (x - self.usual).T
        away = np.abs(distance) > 0
        size = np.where(away, (np.log(np.abs(distance).T + self.step) - self.center).T / self.spread[:, None], 0.0)
        return np.concatenate([distance == 0, distance < 0, distance > 0, size, size**2])

    def points(self, x: Array) -> Array:
        _, below, above, size, _ = np.split(self.features(x), 5)
        return np.asarray(np.concatenate([math.sqrt(2) * (above - below), size / 2]).T)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        at, below, above, sums, squares = np.split(statistics, 5, axis=-1)
        prior = self.prior_rows + 1e-12
        sides = [side + prior * share for side, share in zip((at, below, above), self.overall, strict=True)]
        away = below + above + prior  # the imagined rows are standard normal
        mean = sums / away
        variance = (squares + prior - sums * mean).sum(axis=1, keepdims=True) / away.sum(axis=1, keepdims=True)
        return np.concatenate([*(np.log(side / sum(sides)) for side in sides), mean, variance + 0 * mean], axis=-1)

    def natural(self, parameters: Array) -> Array:
        at, below, above, mean, variance = np.split(parameters, 5, axis=-1)
        level = -(mean**2 / variance + np.log(math.tau * variance)) / 2
        return np.concatenate([at, below + level, above + level, mean / variance, -0.5 / variance], axis=-1)

    def log_prior(self, parameters: Array) -> Array:
        *sides, mean, variance = np.split(parameters, 5, axis=-1)
        shares = sum(share * (side - np.log(share)) for side, share in zip(sides, self.overall, strict=True))
        return np.asarray(
            self.prior_rows * (shares - ((1 + mean**2) / variance + np.log(variance) - 1) / 2).sum((1, 2))
        )

    def log_jacobian(self, x: Array) -> Array:
        distance = np.abs(x - self.usual)
        return np.asarray(-np.where(distance > 0, np.log((distance + self.step) * self.spread), 0.0).sum(axis=1))

    @property
    def distribution(self) -> str:
        return "independent log-normal hurdle variables"

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array:
        at, below, _, mean, variance = np.split(parameters[labels], 5, axis=-1)
        sizes = np.exp(self.center + self.spread * rng.normal(mean, np.sqrt(variance))) - self.step
        sides = rng.random(x.shape) - np.exp(at)
        return np.asarray(self.usual + (sides > 0) * np.where(sides < np.exp(below), -1, 1) * np.abs(sizes))

    def n_parameters(self, clusters: int) -> float:
        return float((2 * clusters + 1) * len(self.usual))


def _learn(values: Array) -> tuple[float, float, float, float]:
    """The usual value, what is added before the logarithm, and the logarithms' mean and spread."""
    found, counts = np.unique(values, return_counts=True)
    usual = found[counts.argmax()]
    distances = np.abs(values[values != usual] - usual)
    if not len(distances):
        return usual, 1.0, 0.0, 1.0
    step = np.quantile(distances, 0.1) / 10
    sizes = np.log(distances + step)
    return usual, step, sizes.mean(), max(sizes.std(), 0.1)
