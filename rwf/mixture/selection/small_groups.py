"""Groups that are too small to show among the search's rows, in a table that has many more.

Such a group lies among the rows that the answer explains worst. Each clump of those is tried as one more cluster.
Skew and heavy tails would gain from that too, so the likelihood cannot judge it. It is kept only if it also has rows
among those that played no part in finding it, and empty space parts it from every other cluster.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rwf.execution.threads import Threads
from rwf.mixture.em import Effort, em
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture
from rwf.mixture.rows import RowBatch, Rows
from rwf.mixture.selection.decision import Verdict
from rwf.mixture.selection.fitting import membership_of
from rwf.mixture.selection.sample import SEARCH_ROWS, SearchSample, points_of
from rwf.mixture.selection.search import Answer, Request, search
from rwf.numerics.k_means import k_means
from rwf.plugin import Array

_FEWEST_ROWS, _MOST_ROWS = 5 * SEARCH_ROWS, 50_000
"""A table with fewer has little to show that the search did not see."""
_SMALL = 0.05
"""A group with a larger share was there for the judge to see, and its verdict stands."""
_CLUMPS = {0.003: 3, 0.02: 4, _SMALL: 4}
"""The worst explained shares of the rows, each with the number of clumps that it is cut into."""
_USUAL_ROWS, _STEPS, _ROWS_A_COLUMN = 1500, 15, 10
_MOST_GROUPS, _MOST_PARAMETERS = 8, 5000
_DEEP, _BEYOND_CHANCE = 0.5, 3.0
"""A valley has at most this share of the rows at the lower peak, and so many standard errors fewer."""


def search_with_small_groups(sample: SearchSample, threads: Threads, request: Request) -> tuple[Answer, int]:
    """The answer, and how many small groups were added to the search's. They count towards a number that was asked."""
    answer = search(sample, threads, request)
    if request.guide is not None:
        return answer, 0
    wider = _with_small_groups(answer, threads, request.min_share)
    added, counts = wider.verdict.clusters - answer.verdict.clusters, request.counts
    if counts and wider.verdict.clusters not in counts and (fewer := [own - added for own in counts if own > added]):
        coarser = search(sample, threads, request._replace(counts=fewer, alternative=0))
        wider = _with_small_groups(coarser, threads, request.min_share)
        added = wider.verdict.clusters - coarser.verdict.clusters
        if not _log_likelihood(wider) > _log_likelihood(answer):  # the small groups would cost larger ones their place
            return answer, 0
    return (wider, added) if not counts or wider.verdict.clusters in counts else (answer, 0)


def _log_likelihood(answer: Answer) -> float:
    rows = np.concatenate([answer.sample.rows, answer.sample.outliers])
    each = [answer.refit.fits[0].log_density(own)[0] for _, own in Rows(answer.sample.table.x[rows]).parts()]
    return float(np.concatenate(each) @ answer.sample.weights[rows])


def _with_small_groups(answer: Answer, threads: Threads, min_share: float) -> Answer:
    sample, (fits, shares, anchored) = answer.sample, answer.refit
    rows, form = np.flatnonzero(sample.weights > 0), fits[0].mixture.form
    if sample.copies is not None:  # or a few rows would be a peak in both halves
        rows = rows[np.unique(sample.copies[rows], return_index=True)[1]]
    if len(rows) < _FEWEST_ROWS or anchored or fits[0].packed.size > _MOST_PARAMETERS:
        return answer
    if not any(block.family.continuous for block in form.blocks) or not isinstance(sample.table.x, np.ndarray):
        return answer
    threads.progress.stage("Looking for small groups")
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    halves = [_Half(sample.table.x[rows[at::2]], sample.weights[rows[at::2]], threads.stop) for at in range(2)]
    # A cluster that had only a few of the search's rows may yet grow into its group.
    fitted, members = halves[0].refitted(fits[0].mixture, halves[0].under(fits[0])[0]), None
    while fitted.clusters < answer.verdict.clusters + _MOST_GROUPS:
        shows = partial(halves[1].shows, before=fitted, min_share=min_share, finder=halves[0])
        rough = filter(shows, halves[0].candidates(fitted))
        ended = (halves[0].refitted(own.mixture, halves[0].under(own)[0]) for own in rough)
        if (found := next(filter(shows, ended), None)) is None:
            break
        members = halves[0].under(fitted := found)[0]
    if members is None:
        return answer
    kept = [(own.mixture, share) for own, share in zip(fits, shares, strict=True) if share]
    refit = answer.refit._replace(
        fits=[halves[0].refitted(mixture, members) for mixture, _ in kept], shares=[share for _, share in kept]
    )
    verdict = answer.verdict._replace(clusters=fitted.clusters)
    # The judge's belief was in the large clusters. It moves to the number that they now make, and is not doubled.
    left = answer.verdict._replace(support=answer.by_count.get(verdict.clusters, Verdict(0, support=0.0)).support)
    by_count = answer.by_count | {own.clusters: own for own in (left, verdict)}
    return replace(answer, refit=refit, verdict=verdict, by_count=by_count)


class _Half:
    """One half of the rows finds the groups, and the other tests them."""

    def __init__(self, x: Array, weights: Array, stop: Array) -> None:
        self.x, self.weights, self.stop = x, weights / weights.mean(), stop
        self._batches = list(Rows(x).parts())

    def under(self, fitted: FittedMixture) -> tuple[Array, Array]:
        """The responsibilities (cluster, row), and each row's log density."""
        each = [fitted.expect(rows) for _, rows in self._batches]
        return np.hstack([own.responsibilities[0] for own in each]), np.hstack([own.log_density[0] for own in each])

    def candidates(self, fitted: FittedMixture) -> Iterator[FittedMixture]:
        """The likeliest first. Each has one more cluster, which comes last. A few usual rows stand for them all."""
        (membership, density), mixture, rng = self.under(fitted), fitted.mixture, np.random.default_rng(0)
        worst = np.argsort(density, kind="stable")[: round(_SMALL * len(density))]
        usual = np.setdiff1d(np.arange(len(density)), worst)
        rows = np.concatenate([worst, usual[:_USUAL_ROWS]])
        weights = self.weights[rows] * np.where(np.arange(len(rows)) < len(worst), 1, len(usual) / _USUAL_ROWS)
        z, starts = points_of(mixture.form, self.x[worst], self.weights[worst]).continuous, []
        for share, count in _CLUMPS.items():
            clumps = k_means(z[: (size := round(share * len(density)))], np.ones(size), count, 2, rng)
            for clump in np.unique(clumps):
                starts.append(labels := membership[:, rows].argmax(axis=0))
                labels[np.flatnonzero(clumps == clump)] = fitted.clusters
        memberships = np.array([membership_of(labels, fitted.clusters + 1) for labels in starts])
        found = _fitted(mixture, Rows(self.x[rows]), weights, memberships, self.stop)
        shares, gains = found.parameters.log_shares[:, -1], found.expect(Rows(self.x[rows])).log_density @ weights
        return (found.take([at]) for at in np.argsort(-gains) if shares[at] < math.log(_SMALL))

    def refitted(self, mixture: Mixture, membership: Array) -> FittedMixture:
        return _fitted(mixture, Rows(self.x), self.weights, membership[None], self.stop)

    def labels(self, candidate: FittedMixture) -> Array:
        """−1 for a row that is nearest to the new cluster, but is left to the background and need not be near it."""
        each = [candidate.expect(rows) for _, rows in self._batches]
        labels = np.hstack([own.odds[0].argmax(axis=0) for own in each])
        return np.where(
            (labels == candidate.clusters - 1) & (np.hstack([own.inside[0] for own in each]) <= 0.5), -1, labels
        )

    def shows(self, candidate: FittedMixture, before: FittedMixture, min_share: float, finder: "_Half") -> bool:
        """Whether the new cluster has rows here too, was poorly explained, and lies beyond valleys."""
        inside = (labels := self.labels(candidate)) == before.clusters
        if inside.sum() < _BEYOND_CHANCE**2 or self.weights @ inside < min_share * len(inside):
            return False
        earlier, density = self.under(before)
        if np.median(density[inside]) > np.quantile(density, 2 * _SMALL):
            return False
        sizes = np.bincount(earlier.argmax(axis=0), minlength=before.clusters)
        if (2 * np.bincount(labels + 1)[1:-1] < sizes).any():  # it took another's place
            return False
        each = [(self, labels), (finder, finder.labels(candidate))]
        points = [(points_of(before.mixture.form, half.x, half.weights).continuous, own) for half, own in each]
        *others, group = ([z[own == cluster] for z, own in points] for cluster in range(candidate.clusters))
        others = [own for own, size in zip(others, sizes, strict=True) if size >= _BEYOND_CHANCE**2]
        if not all(len(own[1]) for own in (group, *others)):
            return False
        pooled = np.vstack([rows - rows.mean(axis=0) for own in others for rows in own])
        return all(_has_valley(group, own, pooled.T @ pooled / len(pooled)) for own in others)


def _fitted(mixture: Mixture, rows: Rows, weights: Array, memberships: Array, stop: Array) -> FittedMixture:
    """`memberships` are (fit, cluster, row)."""
    each = np.broadcast_to(weights.astype(mixture.dtype), (len(memberships), len(weights)))
    start = mixture.maximize(mixture.gather(mixture.encode(rows), memberships * each[:, None]), None)
    effort = Effort(_STEPS, 0.1, stop, accelerated=False)
    return FittedMixture(mixture, em(mixture, [RowBatch(rows, each)], start, effort).parameters)


def _has_valley(groups: list[Array], neighbours: list[Array], pooled: Array) -> bool:
    """Of both halves. Rows are counted along Fisher's line, in a window too wide for rounding to leave a valley.

    Each half goes by the other's line, since in many columns its own would part any rows from the rest. A small
    neighbour's covariance leans on the `pooled` one of all clusters.
    """
    center = (rows := np.vstack(neighbours)).mean(axis=0)
    scatter, lent = (rows - center).T @ (rows - center), _ROWS_A_COLUMN * len(center)
    covariance = (scatter + lent * pooled) / (len(rows) + lent) + 1e-6 * np.eye(len(center))
    lines = [np.linalg.solve(covariance, group.mean(axis=0) - center) for group in reversed(groups)]
    lines = [line / math.sqrt(line @ covariance @ line) for line in lines]
    own, others = (
        np.concatenate([(rows - center) @ line for rows, line in zip(halves, lines, strict=True)])
        for halves in (groups, neighbours)
    )
    places, windows = np.sort(np.concatenate([own, others])), np.linspace(0, np.median(own), 50)
    reach = max(1.0, float(np.median(np.abs(own - np.median(own)))))
    counts = np.searchsorted(places, windows + reach) - np.searchsorted(places, windows - reach)
    peak, valley = min(counts[0], counts[-1]), counts.min()
    return bool(valley <= _DEEP * peak and peak - valley >= _BEYOND_CHANCE * math.sqrt(peak + valley))
