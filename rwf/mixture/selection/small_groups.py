"""Groups that are too small to show among the search's rows, in a table that has many more.

Such a group lies among the rows that the answer explains worst. Each clump of those is tried as one more cluster.
Skew and heavy tails would gain from that too, so the likelihood cannot judge it. It is kept only if empty space parts
it from its neighbour, in rows that played no part in finding it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rwf.execution.threads import Threads
from rwf.mixture.em import Effort, em
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture
from rwf.mixture.rows import RowBatch, Rows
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
_USUAL_ROWS, _STEPS = 1500, 15
_MOST_GROUPS, _MOST_PARAMETERS = 8, 5000
_DEEP, _BEYOND_CHANCE = 0.5, 3.0
"""A valley has at most this share of the rows at the group's peak, and so many standard errors fewer."""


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
        tried = (own for own in halves[0].candidates(fitted) if halves[1].shows(own, fitted, min_share))
        if (found := next(tried, None)) is None:
            break
        members = halves[0].under(fitted := found)[0]
    if members is None:
        return answer
    kept = [(own.mixture, share) for own, share in zip(fits, shares, strict=True) if share]
    refit = answer.refit._replace(
        fits=[halves[0].refitted(mixture, members) for mixture, _ in kept], shares=[share for _, share in kept]
    )
    verdict = answer.verdict._replace(clusters=fitted.clusters)
    return replace(answer, refit=refit, verdict=verdict, by_count=answer.by_count | {verdict.clusters: verdict})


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
        """Each has one more cluster, which comes last. A few of the usual rows stand for them all."""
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
        shares = found.parameters.log_shares[:, -1]
        return (found.take([at]) for at in np.argsort(-shares) if shares[at] < math.log(_SMALL))

    def refitted(self, mixture: Mixture, membership: Array) -> FittedMixture:
        return _fitted(mixture, Rows(self.x), self.weights, membership[None], self.stop)

    def shows(self, candidate: FittedMixture, before: FittedMixture, min_share: float) -> bool:
        """Whether the new cluster was poorly explained, and a valley parts it from the cluster that it is nearest."""
        labels = self.under(candidate)[0].argmax(axis=0)
        # Rows that are left to the background have a nearest cluster too, which need be nowhere near them.
        explained = np.hstack([candidate.expect(rows).inside[0] for _, rows in self._batches]) > 0.5
        inside = (labels == before.clusters) & explained
        if inside.sum() < _BEYOND_CHANCE**2 or self.weights @ inside < min_share * len(inside):
            return False
        earlier, density = self.under(before)
        if np.median(density[inside]) > np.quantile(density, 2 * _SMALL):
            return False
        neighbour = labels == earlier[:, inside].sum(axis=1).argmax()
        z = points_of(before.mixture.form, self.x, self.weights).continuous
        # A cluster that takes most of its neighbour's rows only replaces it.
        return neighbour.sum() > max(z.shape[1] + 1, inside.sum()) and _has_valley(z[inside], z[neighbour])


def _fitted(mixture: Mixture, rows: Rows, weights: Array, memberships: Array, stop: Array) -> FittedMixture:
    """`memberships` are (fit, cluster, row)."""
    each = np.broadcast_to(weights.astype(mixture.dtype), (len(memberships), len(weights)))
    start = mixture.maximize(mixture.gather(mixture.encode(rows), memberships * each[:, None]), None)
    effort = Effort(_STEPS, 0.1, stop, accelerated=False)
    return FittedMixture(mixture, em(mixture, [RowBatch(rows, each)], start, effort).parameters)


def _has_valley(group: Array, neighbour: Array) -> bool:
    """Along Fisher's line, rows are counted in a window as wide as the neighbour, so that rounding leaves no valley."""
    covariance = np.atleast_2d(np.cov(neighbour.T)) + 1e-6 * np.eye(group.shape[1])
    # A line through the very rows that it is tested on would part them by chance, in many columns.
    lines = [np.linalg.solve(covariance, group[at::2].mean(axis=0) - neighbour.mean(axis=0)) for at in range(2)]
    lines = [line / math.sqrt(line @ covariance @ line) for line in lines]
    center = neighbour.mean(axis=0)
    own, others = (
        np.concatenate([(rows[1 - at :: 2] - center) @ lines[at] for at in range(2)]) for rows in (group, neighbour)
    )
    places, windows = np.sort(np.concatenate([own, others])), np.linspace(0, np.median(own), 50)
    reach = max(1.0, float(np.median(np.abs(own - np.median(own)))))
    counts = np.searchsorted(places, windows + reach) - np.searchsorted(places, windows - reach)
    peak, valley = counts[-1], counts.min()
    return bool(valley <= _DEEP * peak and peak - valley >= _BEYOND_CHANCE * math.sqrt(peak + valley))
