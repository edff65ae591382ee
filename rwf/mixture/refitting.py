"""One form at a number of clusters, from many starts and each to its optimum, as a table of fits wants it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rwf.mixture.em import Effort, em
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture, Parameters, columns_of
from rwf.mixture.rows import RowBatch, Rows
from rwf.numerics.k_means import k_means
from rwf.numerics.partitions import matching
from rwf.plugin import Array

_SAME_OPTIMUM = 0.1
"""Two ends of EM whose log-likelihoods differ by less count as one."""
_TUNING_STEPS, _SOFTENING = 10, 0.02
_STEP_CELLS = 2**22


class Refit(NamedTuple):
    fitted: FittedMixture
    log_likelihood: float
    """In the user's units, or where the form gives no density of those, in its own coordinates."""
    responsibilities: Array
    """(cluster, row)"""
    weights: Array
    starts: int
    reached: int
    """The starts that ended at this optimum."""

    @property
    def labels(self) -> Array:
        return np.asarray(self.responsibilities.argmax(axis=0))

    @property
    def n_parameters(self) -> float:
        return self.fitted.mixture.n_parameters(self.fitted.components)

    @property
    def bic(self) -> float:
        """With the usual sign and scale: lower is better."""
        return -2 * self.log_likelihood + self.n_parameters * math.log(self.weights.sum())

    @property
    def entropy(self) -> float:
        return -float((self.responsibilities * np.log(self.responsibilities + 1e-300)).sum(axis=0) @ self.weights)

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.entropy


@dataclass(frozen=True)
class Refitter:
    mixture: Mixture
    rows: Rows
    weights: Array
    """They add up to the number of rows that the table stands for."""
    stop: Array
    tolerance: float = 1e-3
    most_steps: int = 100

    @cached_property
    def points(self) -> Array:
        """The rows for k-means, less what the covariates explain."""
        parts = [block.family.points(columns_of(self.rows.x, block)) for block in self.mixture.form.blocks]
        points, z = np.nan_to_num(np.hstack(parts)), self.rows.covariates
        if z is not None:
            points = points - z @ np.linalg.lstsq(z, points, rcond=None)[0]
        return np.asarray(points)

    def starts(self, clusters: int, count: int, rng: np.random.Generator, fewer: Refit | None = None) -> list[Array]:
        """Labels: by k-means, by halving each cluster of a fit with one `fewer`, and from random seeds."""
        found = [k_means(self.points, self.weights, clusters, 2, rng)]
        if fewer is not None and clusters > 1:
            labels = fewer.labels
            for cluster in np.argsort(-np.bincount(labels), kind="stable")[: count // 2]:
                if len(rows := np.flatnonzero(labels == cluster)) > 1:
                    found.append(halved := labels.copy())
                    halved[rows[k_means(self.points[rows], self.weights[rows], 2, 1, rng) > 0]] = clusters - 1
        while len(found) < count and clusters > 1:
            found.append(k_means(self.points, self.weights, clusters, 1, rng, sweeps=1 + 2 * (len(found) % 2)))
        return found

    def best_of(self, starts: Sequence[Array], clusters: int) -> Refit:
        """`starts` are labels. A start is softened, since EM never leaves a chance of 0."""
        shares = np.stack([self._membership(labels, clusters) for labels in starts]).astype(self.mixture.dtype)
        shares *= self.weights
        rows = self.mixture.encode(self.rows)
        mixture = self.mixture.tuned(rows, shares[:1])
        parameters = mixture.maximize(mixture.gather(rows, shares), None)
        parameters, objectives = self._climbed(mixture, parameters, _TUNING_STEPS)
        for steps in (_TUNING_STEPS, self.most_steps):
            found = mixture.expect(rows, parameters.take([int(objectives.argmax())]))
            own = found.odds * (self.weights * found.inside / found.total).astype(mixture.dtype)[:, None]
            mixture = mixture.tuned(rows, own, found.latent)
            parameters, objectives = self._climbed(mixture, parameters, steps)
        best = FittedMixture(mixture, parameters.take([int(objectives.argmax())]))
        return self.scored(best, len(starts), int((objectives > objectives.max() - _SAME_OPTIMUM).sum()))

    def carried_on(self, refit: Refit) -> Refit:
        """From a rougher fit, or one to a sample of these rows."""
        parameters, _ = self._climbed(refit.fitted.mixture, refit.fitted.parameters, self.most_steps)
        return self.scored(replace(refit.fitted, parameters=parameters), refit.starts, refit.reached)

    def scored(self, fitted: FittedMixture, starts: int, reached: int) -> Refit:
        densities, responsibilities = [], []
        for _, rows in self._batches(1):
            found = fitted.expect(rows, exact=True)
            densities.append(found.log_density[0] + np.nan_to_num(fitted.mixture.log_jacobian(rows.x)))
            responsibilities.append(found.responsibilities[0].astype(float))
        log_likelihood = float(np.concatenate(densities) @ self.weights)
        return Refit(fitted, log_likelihood, np.hstack(responsibilities), self.weights, starts, reached)

    def _membership(self, labels: Array, clusters: int) -> Array:
        membership = np.asarray(np.arange(clusters)[:, None] == labels, float)
        softened = (1 - _SOFTENING) * membership + _SOFTENING / clusters
        if (known := self.rows.known) is None:
            return np.asarray(softened)
        classes = np.arange(clusters)[:, None] == known
        return np.asarray(np.where(known >= 0, classes, softened[matching(classes @ membership.T)[1]]))

    def _batches(self, lines: int) -> list[tuple[slice, Rows]]:
        whole = lines * len(self.weights) <= _STEP_CELLS and len(self.weights) <= _STEP_CELLS // 128
        return [(slice(None), self.rows)] if whole else self._parts

    @cached_property
    def _parts(self) -> list[tuple[slice, Rows]]:
        return [(span, self.rows.part(span)) for span, _ in self.rows.parts()]

    def _climbed(self, mixture: Mixture, start: Parameters, steps: int) -> tuple[Parameters, Array]:
        weights = np.broadcast_to(self.weights.astype(mixture.dtype), (len(start.log_shares), len(self.weights)))
        batches = [RowBatch(rows, weights[:, span]) for span, rows in self._batches(start.log_shares.size)]
        # A first step apart, since EM's tolerance grows with the first gain, which is vast from a rough start.
        found = em(mixture, batches, start, Effort(2, 0.0, self.stop, accelerated=False))
        found = em(mixture, batches, found.parameters, Effort(steps, self.tolerance, self.stop))
        return found.parameters, np.nan_to_num(found.objective, nan=-np.inf)
