"""The pilot: a quick unweighted fit that chooses K, and gives defaults their scale and draws their starts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from rwf.engines.partition import ladder
from rwf.engines.partition.columns import grain_of, informative
from rwf.engines.partition.forms import require_squares, scaled_form
from rwf.engines.partition.icl import IclSearch, cluster_means, share_costs
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, count_distinct, sample_rows
from rwf.execution.threads import Threads
from rwf.plugin import Array, CovariancePrior

SAMPLE_ROWS = 20_000
_ROWS_FOR_A_COLUMN = 5
_PASSES = 4
_FORGONE = 0.4
"""The share of the best fit's gain over one cluster that a simpler fit may give up."""


@dataclass(frozen=True)
class PilotFit:
    x: Array
    sample: Array
    """The rows that were fitted."""
    weights: Array
    """Theirs, scaled to a mean of 1."""
    found: ladder.Found
    clusters: int
    criterion: str
    threads: Threads
    reference: Array | None = None
    """The variances that the covariance shrinks towards, if not the columns' own."""

    @property
    def best(self) -> Solution:
        return self.found[self.clusters][0]

    @property
    def diagonal(self) -> bool:
        return len(self.sample) < _ROWS_FOR_A_COLUMN * int(self.x.shape[1])

    @cached_property
    def labels(self) -> Array:
        """Of all rows. One that was not fitted takes the nearest cluster."""
        if len(self.sample) == len(self.x):
            return self.best.labels
        form = scaled_form(self.x, CovariancePrior("fixed", self.x[0], 0.0, math.inf, self.covariance))
        weights, labels = np.zeros(len(self.x)), np.zeros(len(self.x), np.int32)
        weights[self.sample], labels[self.sample] = self.weights, self.best.labels
        costs = Costs.exactly(self.clusters, share_costs(len(self.x)))
        return self.threads.call(lambda: Solver(form, weights, self.threads.stop, 1).from_labels(labels, costs)).labels

    @cached_property
    def covariance(self) -> Array:
        x = self._centred
        reference = _variances(x, self.weights) if self.reference is None else self.reference
        floor = np.where(reference > 0, reference, 1.0) * self.clusters ** (-2 / x.shape[1])
        scatter = _scatter(x, self.best.labels, self.weights, self.diagonal)
        return np.asarray((scatter + np.diag(floor + 1e-12 * np.diag(scatter))) / (len(x) + 1) + np.diag(grain_of(x)))

    @property
    def coarseness(self) -> float:
        return float((grain_of(self._centred) / np.diag(self.covariance)).max())

    @cached_property
    def strength(self) -> float:
        """The mean ratio of the variance within clusters to the total, unless that would drag far centres inwards."""
        x, spread = self._centred, np.sqrt(np.diag(self.covariance))
        total = _variances(x, self.weights)
        ratio = np.minimum(spread[total > 0] ** 2 / total[total > 0], 1.0).mean() if total.any() else 1.0
        centers = (cluster_means(x, self.best.labels, self.weights) - np.average(x, 0, self.weights)) / spread
        distances = np.linalg.solve(self.covariance / spread / spread[:, None], centers.T).T * centers
        return float(min(ratio, 4 * centers.size / max(distances.sum(), 1e-300)))

    @cached_property
    def _centred(self) -> Array:
        return _centred(self.x[self.sample])

    def as_dataset(self) -> xr.Dataset:
        counts = sorted(self.found)
        scores = ("clusters", [self.found[count][0].objective for count in counts])
        attributes = {"criterion": self.criterion, "chosen": self.clusters, "rows": len(self.sample)}
        return xr.Dataset({"score": scores}, {"clusters": counts}, attributes)


def fit_pilot(x: Array, weights: Array, seed: int, threads: Threads, clusters: int | None = None) -> PilotFit:
    """Gaussians with a shared covariance, scored by ICL, on a sample of the rows. No unit or origin matters."""
    require_squares(x)
    sample = sample_rows(x, weights, max(SAMPLE_ROWS, 8 * (clusters or 0)))
    rows, weights = _centred(x[sample]), weights[sample] / weights[sample].mean()
    diagonal = len(sample) < _ROWS_FOR_A_COLUMN * x.shape[1]
    most = count_distinct(rows, clusters or ladder.most_clusters(len(sample)))
    labels, grain = np.zeros(len(sample), np.int32), grain_of(rows)
    pilot = PilotFit(x, sample, weights, {1: [Solution(labels, 0.0, 1, None, None)]}, 1, "ICL", threads)
    reference = _scatter(rows, labels, weights, diagonal) / len(sample)
    for _ in range(_PASSES):
        if not len(used := informative(reference)):
            break
        part = np.ascontiguousarray(rows[:, used])
        search = IclSearch(part, weights, reference[np.ix_(used, used)], grain[used], diagonal, threads, seed)
        found: ladder.Found = {}
        if clusters:
            for solutions in threads.map(lambda solve: solve(most), (search.solve, search.solve_on_one_column)):
                ladder.add(found, solutions)
        else:
            found = search.run(most)
        pilot = replace(pilot, found=found, clusters=_simplest_of_best(search, found), reference=np.diag(reference))
        # Far groups or outliers may make the reference so wide that it hides finer ones. Then look again, closer.
        within = _scatter(rows, pilot.best.labels, weights, diagonal)
        hidden = (np.diag(within) > 0) & (np.diag(within) + len(sample) * grain < np.diag(reference) / 2)
        if not hidden.any() or len(sample) < 2 * pilot.clusters + 4:
            break
        reference = within / len(sample) + np.diag(np.where(np.diag(within) > 0, grain, np.diag(reference)))
    return pilot


def _simplest_of_best(search: IclSearch, found: ladder.Found) -> int:
    """The K of the best score, less the clusters that are only pieces of a wider one.

    Real clusters differ in spread, so a shared covariance gains a little by cutting the wide ones up. A fit gives way
    to the next smaller one if two of its clusters are hardly apart, and if that forgoes little of the score.
    """
    best = chosen = ladder.best_of(found)
    whole_gain = found[min(found)][0].objective - best.objective
    for smaller in (found[count][0] for count in sorted(found, reverse=True) if count < best.clusters):
        step = (smaller.objective - chosen.objective) / (chosen.clusters - smaller.clusters)
        if step > 2 * search.cluster_cost or smaller.objective - best.objective > _FORGONE * whole_gain:
            break
        if search.least_separation(chosen) > search.cluster_cost / 2:
            break
        chosen = smaller
    return chosen.clusters


def _centred(x: Array) -> Array:
    return np.asarray(x - np.median(x, axis=0))


def _variances(x: Array, weights: Array) -> Array:
    return np.diag(_scatter(x, np.zeros(len(x), np.int32), weights, True) / len(x))


def _scatter(x: Array, labels: Array, weights: Array, diagonal: bool) -> Array:
    shifted = x - x[np.unique(labels, return_index=True)[1]][labels]  # so that equal values leave exactly 0
    gaps = (shifted - cluster_means(shifted, labels, weights)[labels]) * np.sqrt(weights)[:, None]
    return np.diag((gaps**2).sum(axis=0)) if diagonal else np.asarray(gaps.T @ gaps)
