"""The conjugate Gaussian mixture in closed form, and small problems for it. Nothing here comes from rwf."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp, multigammaln

GRID_LOSS = {"prior_mean": 0.0, "prior_strength": 0.02, "prior_dof": 20, "prior_scale": 0.5}


def grid(rows, seed):
    """16 clusters at unit spacing, each of variance 0.025."""
    generator = np.random.default_rng(seed)
    return generator.integers(4, size=(rows, 2)) - 1.5 + generator.normal(0, 0.025**0.5, (rows, 2))


@dataclass
class Normal:
    mean: np.ndarray
    strength: float
    dof: float
    scale: np.ndarray
    covariance: str = "full"

    @classmethod
    def example(cls, columns=2, covariance="full"):
        scale = np.diag(np.linspace(0.6, 1.1, columns)) + (0.2 if covariance == "full" else 0.0)
        return cls(np.linspace(0.3, -0.2, columns), 0.3, columns + 2.5, scale, covariance)

    @property
    def settings(self):
        values = {"mean": self.mean.tolist(), "strength": self.strength, "dof": self.dof, "scale": self.scale.tolist()}
        return {f"prior_{key}": value for key, value in values.items()} | {"covariance": self.covariance}

    def given(self, x, weights=None):
        weights = np.ones(len(x)) if weights is None else weights
        if not (mass := weights.sum()):
            return self
        mean, strength = weights @ x / mass, self.strength + mass
        residuals, shift = x - mean, mean - self.mean
        scale = (
            self.scale + weights * residuals.T @ residuals + self.strength * mass / strength * np.outer(shift, shift)
        )
        return Normal(self.mean + mass / strength * shift, strength, self.dof + mass, scale, self.covariance)

    def log_predictive(self, x):
        freedom = self.dof - len(self.mean) + 1
        shape = self.scale * (self.strength + 1) / (self.strength * freedom)
        if self.covariance == "diagonal":
            return stats.t.logpdf(x, freedom, self.mean, np.sqrt(np.diag(shape))).sum(axis=1)
        return np.atleast_1d(stats.multivariate_t(self.mean, shape, freedom).logpdf(x))

    def log_evidence(self, x):
        return self.given(x)._log_normalizer() - self._log_normalizer() - x.size / 2 * np.log(np.pi)

    def _log_normalizer(self):
        columns = len(self.mean)
        if self.covariance == "diagonal":
            half = (self.dof - columns + 1) / 2
            return (gammaln(half) - half * np.log(np.diag(self.scale)) - np.log(self.strength) / 2).sum()
        determinant = np.linalg.slogdet(self.scale)[1]
        return multigammaln(self.dof / 2, columns) - self.dof / 2 * determinant - columns / 2 * np.log(self.strength)


def partitions(rows):
    """Each once, with its clusters numbered by their first rows."""
    found = [(0,)]
    for _ in range(rows - 1):
        found = [(*labels, label) for labels in found for label in range(max(labels) + 2)]
    return found


def urn(concentration=1.0, discount=0.0):
    """The log prior of a partition, by seating its rows one at a time."""

    def log_prior(labels):
        sizes, total = Counter(), 0.0
        for seated, label in enumerate(labels):
            weight = sizes[label] - discount if label in sizes else concentration + discount * len(sizes)
            total += np.log(weight / (concentration + seated)) if weight > 1e-12 else -np.inf
            sizes[label] += 1
        return total

    return log_prior


def posterior(x, log_evidence, log_prior):
    every = partitions(len(x))
    scores = np.array(
        [log_prior(labels) + sum(log_evidence(x[np.equal(labels, k)]) for k in set(labels)) for labels in every]
    )
    return dict(zip(every, np.exp(scores - logsumexp(scores)), strict=True))


def total_variation(fit, exact):
    labels = fit["posterior"]["labels"].values
    draws = labels.reshape(-1, labels.shape[-1]).tolist()
    counts = Counter(map(tuple, draws))
    assert set(counts) <= set(exact)
    return sum(abs(counts[labels] / len(draws) - share) for labels, share in exact.items()) / 2


def mixture_density(normal, x, labels, concentration, new):
    """Of new rows under a Dirichlet process, given one partition. In logs."""
    terms = [np.log((labels == k).sum()) + normal.given(x[labels == k]).log_predictive(new) for k in set(labels)]
    terms.append(np.log(concentration) + normal.log_predictive(new))
    return logsumexp(terms, axis=0) - np.log(len(x) + concentration)
