"""Negative binomial counts. A row of size s counts as the sum of s rows of size 1:

    x ~ NB(mean s·μ, shape s·θ),    variance s·μ·(1 + μ/θ)

Each column's θ is shared by the clusters, so the log density is linear in x and s.
"""

import numpy as np

from rwf.plugin import Array, Column, ExponentialFamily

_PRIOR_ROWS = 1.0
_COLUMNS_FOR_SIZES = 5
"""In fewer columns, a row's total is too much of what it has to say to be set aside."""
_POISSON = 1e6


class Counts(ExponentialFamily):
    """Counts that may vary more than Poisson's. In five columns or more, a row's total does not shape the groups."""

    name = "counts"

    def __init__(self, x: Array) -> None:
        self.overall, self.prior_rows = np.nanmean(x, axis=0) + 0.5 / len(x), _PRIOR_ROWS
        expected = self.sizes(x)[:, None] * self.overall
        dispersion = np.nanmean((x - expected) ** 2 / expected, axis=0)
        self.shape = self.overall / np.maximum(dispersion - 1, self.overall / _POISSON)

    @classmethod
    def takes(cls, column: Column) -> bool:
        return not column.category and column.whole and bool((column.values >= 0).all())

    def sizes(self, x: Array) -> Array:
        """Each row's total, over that of an average row in the same columns."""
        if x.shape[1] < _COLUMNS_FOR_SIZES:
            return np.ones(len(x))
        return np.asarray((np.nansum(np.maximum(x, 0), axis=1) + 0.5) / (~np.isnan(x) @ self.overall + 0.5))

    def features(self, x: Array) -> Array:
        return np.concatenate([np.where(x > 0, x, 0.0).T, ~np.isnan(x).T * self.sizes(x)])

    def encode(self, x: Array, dtype: object) -> Array:
        return super().encode(x, np.float64)  # large counts cancel beyond single precision

    def points(self, x: Array) -> Array:
        logs = np.log1p(np.maximum(x, 0) / self.sizes(x)[:, None])
        return np.asarray(logs - np.nanmean(logs, axis=0))

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        counts, sizes = np.split(statistics, 2, axis=-1)
        prior = self.prior_rows + 1e-12
        return np.asarray((counts + prior * self.overall) / (sizes + prior))

    def natural(self, parameters: Array) -> Array:
        """Measured from the overall means, whose own density is the Jacobian."""
        change = np.log1p((parameters - self.overall) / (self.shape + self.overall))
        return np.concatenate([np.log(parameters / self.overall) - change, -self.shape * change], axis=-1)

    def log_prior(self, parameters: Array) -> Array:
        average_row = np.concatenate([self.overall, np.ones(len(self.overall))])
        return np.asarray(self.prior_rows * (self.natural(parameters) @ average_row).sum(axis=1))

    def log_jacobian(self, x: Array) -> Array:
        from scipy.special import gammaln

        x, shape, odds = np.maximum(x, 0), self.sizes(x)[:, None] * self.shape, self.overall / self.shape
        ways = gammaln(x + shape) - gammaln(shape) - gammaln(x + 1)
        return np.asarray(np.nansum(ways + x * np.log(odds) - (x + shape) * np.log1p(odds), axis=1))

    @property
    def distribution(self) -> str:
        return "independent negative binomial counts"

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array:
        shapes = self.sizes(x)[:, None] * self.shape
        return np.asarray(rng.poisson(rng.gamma(shapes, parameters[labels] / self.shape)), float)

    def n_parameters(self, clusters: int) -> float:
        return float((clusters + 1) * len(self.overall))
