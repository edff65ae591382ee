"""Categories that are independent within a cluster: the latent class model.

A level's share is (its weight + a·its overall share) / (the column's weight + a), for a prior worth a rows.
"""

import numpy as np

from rwf.plugin import Array, Column, ExponentialFamily

_PRIOR_ROWS = 2.0
_RARE_ROWS = 3
"""A level with fewer rows says nothing of a cluster, but would cost each of them a parameter."""
_MOST_LEVELS = 40


class Categorical(ExponentialFamily):
    """Levels in no order, each with a share of its own in each cluster. Rare levels count as one."""

    name = "categorical"
    treatment = "categories"

    def __init__(self, x: Array) -> None:
        levels = [self.levels_of(column[~np.isnan(column)]) for column in x.T]
        self.levels = np.concatenate(levels)
        """Of all columns in turn. Infinity stands for the pooled ones."""
        self.widths = np.array([len(found) for found in levels])
        self.prior_rows = _PRIOR_ROWS
        counts = self.features(x).sum(axis=1) + 0.5
        self.overall = counts / self.totals(counts)

    @classmethod
    def takes(cls, column: Column) -> bool:
        return True

    @staticmethod
    def levels_of(values: Array) -> Array:
        found, counts = np.unique(values, return_counts=True)
        common = np.sort(np.argsort(-counts, kind="stable")[: min(_MOST_LEVELS, (counts >= _RARE_ROWS).sum())])
        return found if len(common) >= len(found) - 1 else np.append(found[common], np.inf)

    @staticmethod
    def place(values: Array, levels: Array) -> Array:
        """Each value's level: the pooled one if it has none of its own, or else −1."""
        places = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
        return np.where(levels[places] == values, places, len(levels) - 1 if np.isinf(levels[-1]) else -1)

    @property
    def firsts(self) -> Array:
        return np.asarray(np.cumsum(self.widths) - self.widths)

    def totals(self, values: Array) -> Array:
        """For each level, the sum over the levels of its column."""
        return np.repeat(np.add.reduceat(values, self.firsts, axis=-1), self.widths, axis=-1)

    def features(self, x: Array) -> Array:
        indicators = np.zeros((len(self.levels), len(x)), np.float32)
        for values, first, width in zip(x.T, self.firsts, self.widths, strict=True):
            places = self.place(values, self.levels[first : first + width])
            rows = np.flatnonzero((places >= 0) & ~np.isnan(values))
            indicators[first + places[rows], rows] = 1
        return indicators

    def points(self, x: Array) -> Array:
        indicators = self.features(x).T
        return np.where(self.totals(indicators) > 0, indicators - self.overall, 0.0)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        counts = statistics + (self.prior_rows + 1e-12) * self.overall
        return np.asarray(np.log(counts / self.totals(counts)))

    def log_prior(self, parameters: Array) -> Array:
        return np.asarray(self.prior_rows * ((parameters - np.log(self.overall)) @ self.overall).sum(axis=1))

    def n_parameters(self, clusters: int) -> float:
        return float(clusters * (self.widths - 1).sum())
