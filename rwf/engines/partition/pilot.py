"""The pilot: a quick unweighted fit that chooses K, and gives defaults their scale and draws their starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from rwf.engines.partition import candidates
from rwf.engines.partition.columns import informative, rounding_variances
from rwf.engines.partition.forms import require_squares, scaled_form
from rwf.engines.partition.gaussians import SharedGaussians
from rwf.engines.partition.samplers import Costs, share_costs
from rwf.engines.partition.solutions import Solution, Solver, sample_rows
from rwf.execution.threads import Threads
from rwf.mixture.selection.pilot import choose_clusters
from rwf.numerics.partitions import cluster_means
from rwf.numerics.rows import count_distinct
from rwf.plugin import Array, CovariancePrior, Metric, diagonal_by_default

SAMPLE_ROWS = 20_000
_PASSES = 4
_MOST_OUTLIERS = 15
"""More than so many are a long tail, and a cluster for each would bury the answer."""


@dataclass(frozen=True)
class PilotFit:
    x: Array
    sample: Array
    """The rows that were fitted."""
    weights: Array
    """Theirs, scaled to a mean of 1."""
    found: candidates.Found
    clusters: int
    criterion: str
    threads: Threads
    reference: Array | None = None
    """The variances that the covariance shrinks towards, if not the columns' own."""
    scores: Mapping[int, float] | None = None
    """Of each K, if not the objective of its best solution. Lower is better."""
    skewed: bool = False
    """Whether the clusters were clearest on a log scale."""

    @property
    def best(self) -> Solution:
        return self.found[self.clusters][0]

    @property
    def diagonal(self) -> bool:
        return diagonal_by_default(len(self.sample), self.x.shape[1])

    @cached_property
    def labels(self) -> Array:
        """Of all rows. One that was not fitted takes the nearest cluster."""
        if len(self.sample) == len(self.x):
            return self.best.labels
        form = scaled_form(self.x, CovariancePrior("fixed", self.x[0], 0.0, math.inf, self._pooled))
        weights, labels = np.zeros(len(self.x)), np.zeros(len(self.x), np.int32)
        weights[self.sample], labels[self.sample] = self.weights, self.best.labels
        costs = Costs.exactly(self.clusters, share_costs(len(self.x)))
        return self.threads.call(lambda: Solver(form, weights, self.threads.stop, 1).from_labels(labels, costs)).labels

    @cached_property
    def covariance(self) -> Array:
        return np.diag(self._pooled) if self.diagonal else self._pooled

    @property
    def variances(self) -> Array:
        """The diagonal of `covariance`, at a cost that is linear in the columns where that is all there is."""
        return _diagonal_of(self._pooled)

    @property
    def coarseness(self) -> float:
        return float((rounding_variances(self._centred) / self.variances).max())

    @cached_property
    def strength(self) -> float:
        """The mean ratio of the variance within clusters to the total, unless that would drag far centres inwards."""
        x, total = self._centred, _variances(self._centred, self.weights)
        ratio = np.minimum(self.variances[total > 0] / total[total > 0], 1.0).mean() if total.any() else 1.0
        centers = _means(x, self.best.labels, self.weights) - np.average(x, 0, self.weights)
        return float(min(ratio, 4 * centers.size / max((Metric(self._pooled).whiten(centers) ** 2).sum(), 1e-300)))

    @cached_property
    def _pooled(self) -> Array:
        x = self._centred
        reference = _variances(x, self.weights) if self.reference is None else self.reference
        floor = np.where(reference > 0, reference, 1.0) * self.clusters ** (-2 / x.shape[1])
        scatter = _scatter(x, self.best.labels, self.weights, self.diagonal)
        added = (floor + 1e-12 * _diagonal_of(scatter)) / (len(x) + 1) + rounding_variances(x)
        return _plus_diagonal(scatter / (len(x) + 1), added)

    @cached_property
    def _centred(self) -> Array:
        return _centred(self.x[self.sample])

    def as_dataset(self) -> xr.Dataset:
        scores = self.scores or {count: solutions[0].objective for count, solutions in self.found.items()}
        counts = sorted(scores)
        attributes = {"criterion": self.criterion, "chosen": self.clusters, "rows": len(self.sample)}
        return xr.Dataset(
            {"score": ("clusters", [scores[count] for count in counts])}, {"clusters": counts}, attributes
        )


def fit_pilot(x: Array, weights: Array, seed: int, threads: Threads, clusters: int | None = None) -> PilotFit:
    """Gaussians with a shared covariance, on a sample of the rows, at the K that the mixtures' search chooses."""
    require_squares(x)
    sample = sample_rows(x, weights, max(SAMPLE_ROWS, 8 * (clusters or 0)))
    rows, weights = x[sample], weights[sample] / weights[sample].mean()
    whole = Solution(np.zeros(len(sample), np.int32), 0.0, 1, None, None)
    pilot, guides = PilotFit(x, sample, weights, {1: [whole]}, 1, "doubt", threads, scores={1: 0.0}), []
    if clusters is None:
        choice = choose_clusters(rows, weights, threads)
        found = {int(own.max()) + 1: [replace(whole, labels=own, clusters=int(own.max()) + 1)] for own in choice.labels}
        scores = {count: 1 - share for count, share in choice.support.items()}
        pilot = replace(pilot, found=found, scores=scores, skewed=choice.skewed)
        guides = [_with_outliers_alone(rows, choice.labels[-1], choice.outliers)]
        clusters = int(guides[0].max()) + 1
        scores[clusters] = min(scores.values())
    else:
        pilot = replace(pilot, found={}, scores={count_distinct(rows, clusters): 0.0})
    rows, clusters = _centred(rows), count_distinct(rows, clusters)
    pilot, rounding = (
        replace(pilot, found=pilot.found | {1: [whole]} if clusters == 1 else pilot.found),
        rounding_variances(rows),
    )
    reference = _scatter(rows, whole.labels, weights, pilot.diagonal) / len(sample)
    for _ in range(_PASSES):
        if not len(used := informative(reference)):
            break
        own = reference[used] if pilot.diagonal else reference[np.ix_(used, used)]
        gaussians = SharedGaussians(
            np.ascontiguousarray(rows[:, used]), weights, own, rounding[used], threads.stop, seed
        )
        best: candidates.Found = {}
        candidates.add(best, threads.call(partial(gaussians.solutions, clusters, guides)))
        pilot = replace(pilot, found=pilot.found | best, clusters=max(best), reference=_diagonal_of(reference))
        # Far groups or outliers may make the reference so wide that it hides finer ones. Then look again, closer.
        within = _scatter(rows, pilot.best.labels, weights, pilot.diagonal)
        spread, before = _diagonal_of(within), _diagonal_of(reference)
        if not ((spread > 0) & (spread + len(sample) * rounding < before / 2)).any() or len(sample) < 2 * clusters + 4:
            break
        reference = _plus_diagonal(within / len(sample), np.where(spread > 0, rounding, before))
    return pilot


def _with_outliers_alone(x: Array, labels: Array, outliers: Array) -> Array:
    """A squared loss has no background. So an outlier that outweighs all other scatter needs its own cluster."""
    tame = np.ones(len(x))
    tame[outliers] = 0
    squares = (x - _means(x, labels, tame)[labels]) ** 2
    weight = (squares[outliers] / np.maximum(tame @ squares, np.finfo(float).tiny ** 0.5)).max(axis=1, initial=0)
    alone, labels = outliers[np.argsort(-weight)[: min(_MOST_OUTLIERS, (weight > 1).sum())]], labels.copy()
    labels[alone] = labels.max() + 1 + np.arange(len(alone))
    return np.asarray(np.unique(labels, return_inverse=True)[1], np.int32)


def _centred(x: Array) -> Array:
    return np.asarray(x - np.median(x, axis=0))


def _means(x: Array, labels: Array, weights: Array) -> Array:
    return np.nan_to_num(cluster_means(x, labels, weights))


def _variances(x: Array, weights: Array) -> Array:
    return _scatter(x, np.zeros(len(x), np.int32), weights, True) / len(x)


def _scatter(x: Array, labels: Array, weights: Array, diagonal: bool) -> Array:
    shifted = x - x[np.unique(labels, return_index=True)[1]][labels]  # so that equal values leave exactly 0
    deviations = (shifted - _means(shifted, labels, weights)[labels]) * np.sqrt(weights)[:, None]
    return np.asarray((deviations**2).sum(axis=0) if diagonal else deviations.T @ deviations)


def _diagonal_of(covariance: Array) -> Array:
    return covariance if covariance.ndim == 1 else np.diag(covariance)


def _plus_diagonal(covariance: Array, variances: Array) -> Array:
    return np.asarray(covariance + (variances if covariance.ndim == 1 else np.diag(variances)))
