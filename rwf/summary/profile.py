"""What sets the clusters apart, column by column.

Numbers and categories share one scale: the mutual information between a column and the clusters, less what chance
would give, as a share of the clusters' entropy. Numbers enter by their ranks, cut into bins of equal size, so units,
skew and outliers change nothing, and a cluster that lies in the middle of a column counts too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rwf.data import Table
from rwf.data.captions import captions, is_unnamed
from rwf.plugin import Array
from rwf.summary.aside import aside_columns
from rwf.summary.labels import members
from rwf.summary.means import cluster_means, cross_table, row_shares, weights_of

_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 100_000, 2500, 2**24
_FEWEST_BINS, _MOST_BINS = 3, 20
_QUARTERS = np.array([0.25, 0.5, 0.75]) + 1e-9
_TINY, _ROUNDING = np.finfo(float).tiny, np.finfo(float).eps
_NEGLIGIBLE = 0.01
"""In a long table, a share of the grouping below this is beyond chance and still of no use."""
_FALSE_ALARM = 0.05
"""About the chance that any one of a table's columns of noise is said to matter."""
_CANDIDATES, _WORTH_NAMING = 12, 0.2
"""A cluster's traits come from its best few columns, of those that tell at least this share of what the best does."""


@dataclass(frozen=True)
class Numbers:
    """Each array has a value for each cluster, and then one for all the rows."""

    mean: Array
    quartiles: Array
    """(3, clusters + 1). Each is a value that occurs."""
    at_median: Array
    """The share of rows that have exactly the median."""
    rank: Array
    """The chance that a row's value is above that of a row from another cluster; ties count half."""
    least: float
    is_share: bool = False
    """The values are 0 and 1."""


@dataclass(frozen=True)
class Profile:
    """One column across the clusters."""

    name: str
    importance: float
    """From 0 to 1: how much of the grouping the column tells alone."""
    matters: bool
    strength: Array
    """The same for each cluster against all the others."""
    shares: Array
    """(clusters + 1, level or bin), the last line for all the rows. NaN for a cluster that has no value."""
    levels: Sequence[str] = ()
    numbers: Numbers | None = None
    ordered: bool = False
    caption: str = ""
    """Its question or label in short, where its name would not do in a sentence."""

    @property
    def called(self) -> str:
        return f"“{self.caption}”" if " " in self.caption and not is_unnamed(self.name) else self.caption or self.name

    @property
    def heading(self) -> str:
        return self.caption if is_unnamed(self.name) and self.caption else self.name

    def as_shares(self) -> "Profile":
        """A column of 0 and 1 as a category of no and yes; any other as it is."""
        if not (self.numbers and self.numbers.is_share):
            return self
        yes = self.numbers.mean.round(9).clip(0, 1)
        return replace(self, shares=np.column_stack([1 - yes, yes]), levels=("no", "yes"), numbers=None)


def profiles(table: Table, labels: Array) -> list[Profile]:
    """Of the clustered columns, the most telling first."""
    weights = weights_of(table, labels)
    sample = _Sample(labels, weights, len(table.columns))
    means = _with_overall(*cluster_means(table.values, labels, weights))
    found = [
        replace(sample.profile(name, cells, table.levels.get(name, ()), mean), ordered=name in table.ordered)
        for name, cells, mean in zip(table.columns, sample.columns(table.values), means.T, strict=True)
    ]
    return _captioned_and_ranked(found, table)


def aside_profiles(table: Table, labels: Array) -> list[Profile]:
    """The same for the numbers and categories among the columns that were not clustered."""
    weights, found = weights_of(table, labels), []
    sample = _Sample(labels, weights, max(1, len(table.aside)))
    for name, values, levels in aside_columns(table):
        mean = _with_overall(*cluster_means(values[:, None], labels, weights))[:, 0]
        found.append(sample.profile(name, next(sample.columns(values[:, None])), levels, mean))
    return _captioned_and_ranked(found, table)


def traits(columns: Sequence[Profile], cluster: int, most: int = 3) -> list[Profile]:
    """The column that says most of a cluster, then those that best part it from the clusters that are still like it."""
    scored = [(column.strength[cluster] * _vividness(column, cluster), column) for column in columns if column.matters]
    ranked = sorted(scored, key=lambda pair: -pair[0])[:_CANDIDATES]
    left = [
        (score, column, np.nan_to_num(np.minimum(column.shares[:-1], column.shares[cluster]).sum(axis=1), nan=1.0))
        for score, column in ranked
        if score >= max(_NEGLIGIBLE, _WORTH_NAMING * ranked[0][0])
    ]
    chosen: list[Profile] = []
    alike: Array | float = 1.0
    while left and len(chosen) < most:
        gains = [score * np.sum(alike * (1 - overlap)) for score, _, overlap in left]
        _, column, overlap = left.pop(int(np.argmax(gains)) if chosen else 0)
        chosen.append(column)
        alike = alike * np.maximum(overlap, _NEGLIGIBLE)
    return chosen


def _captioned_and_ranked(found: list[Profile], table: Table) -> list[Profile]:
    called = captions(table)
    return sorted((replace(own, caption=called.get(own.name, "")) for own in found), key=lambda own: -own.importance)


def _vividness(column: Profile, cluster: int) -> float:
    """A reader learns more from "high" or "low" than from "middling", which counts a quarter."""
    return 0.25 + 1.5 * abs(column.numbers.rank[cluster] - 0.5) if column.numbers else 1.0


def _with_overall(means: Array, masses: Array) -> Array:
    return np.vstack([means, (np.nan_to_num(means) * row_shares(masses.T).T).sum(axis=0)])


class _Cells(NamedTuple):
    """Those of one column that are not missing. One may stand for many that are equal and of one cluster."""

    values: Array
    labels: Array
    weights: Array
    squares: Array
    """Each cluster's sum of its rows' squared weights."""


class _Sample:
    """All the rows, or of a large table as many from each cluster, weighted to stand for the rest."""

    def __init__(self, labels: Array, weights: Array, columns: int) -> None:
        groups, random = [rows[weights[rows] > 0] for rows in members(labels)], np.random.default_rng(0)
        budget = min(_MOST_ROWS, max(_FEWEST_ROWS, _MOST_CELLS // columns))
        each = len(labels) if len(labels) <= budget else max(_MOST_BINS, budget // len(groups))
        self.rows = np.concatenate([r if len(r) <= each else random.choice(r, each, replace=False) for r in groups])
        self._labels, self._clusters = labels[self.rows], len(groups)
        self._weights = weights[self.rows] * np.array([max(1.0, len(rows) / each) for rows in groups])[self._labels]
        self._masses = np.bincount(self._labels, self._weights)
        self._bins = int(np.clip(math.sqrt(len(self.rows)) / 2, _FEWEST_BINS, _MOST_BINS))
        self._beyond_chance = math.sqrt(2 * math.log(columns / _FALSE_ALARM))

    def columns(self, table: Any) -> Iterator[_Cells]:
        """In a sparse table, one cell stands for all of a cluster's zeros."""
        labels, weights, clusters = self._labels, self._weights, self._clusters
        if isinstance(table, np.ndarray):
            for values in np.ascontiguousarray(table[self.rows].T):
                own = labels[known := ~np.isnan(values)], weights[known]
                yield _Cells(values[known], *own, np.bincount(own[0], own[1] ** 2, clusters))
            return
        stored, sizes, squares = table[self.rows].tocsc(), np.bincount(labels), np.bincount(labels, weights**2)
        for first, last in pairwise(stored.indptr.tolist()):
            own = labels[rows := stored.indices[first:last]], weights[rows]
            (rest,) = (np.bincount(own[0], minlength=clusters) < sizes).nonzero()
            zeros = np.zeros(len(rest)), rest, np.maximum(self._masses - np.bincount(*own, clusters), 0)[rest]
            pairs = zip((stored.data[first:last], *own), zeros, strict=True)
            yield _Cells._make([*map(np.concatenate, pairs), squares])

    def profile(self, name: str, cells: _Cells, levels: Sequence[str], mean: Array) -> Profile:
        values, labels, weights, squares = cells
        if not len(values):
            return Profile(name, 0.0, False, np.zeros(self._clusters), np.full((self._clusters + 1, 1), np.nan))
        codes, numbers = (values, None) if levels else self._ranked(values, labels, weights, mean)
        total = weights.sum()
        joint = cross_table(labels, self._clusters, codes, len(levels) or self._bins, weights / total)
        importance, strength, score = _information(joint, squares / total**2)
        present = np.bincount(labels, weights, len(joint)) / self._masses
        importance *= total / self._masses.sum()
        matters = score > self._beyond_chance and strength.max() >= _NEGLIGIBLE
        shares = row_shares(np.vstack([joint, joint.sum(axis=0)]))
        return Profile(name, importance, bool(matters), strength * present, shares, levels, numbers)

    def _ranked(self, values: Array, labels: Array, weights: Array, mean: Array) -> tuple[Array, Numbers]:
        """Each value's bin, and the column's numbers."""
        distinct, places = np.unique(values, return_inverse=True)
        masses = np.bincount(places, weights) / weights.sum()
        ranks = (np.cumsum(masses) - masses / 2)[places]
        codes = places if len(distinct) <= self._bins else np.minimum(ranks * self._bins, self._bins - 1)
        own = np.bincount(labels, weights, self._clusters)
        in_order = np.argsort(labels * len(distinct) + places)
        ends = np.bincount(labels, minlength=self._clusters).cumsum().tolist()
        groups = (in_order[first:last] for first, last in pairwise([0, *ends]))
        quartiles = np.array(
            [*(_quartiles(values[rows], weights[rows]) for rows in groups), _quartiles(distinct, masses)]
        ).T
        with np.errstate(invalid="ignore", divide="ignore"):
            at_median = np.bincount(labels, weights * (values == quartiles[1, labels]), len(own)) / own
            rank = 0.5 + (np.bincount(labels, weights * ranks, len(own)) / own - 0.5) / (1 - own / own.sum())
        at_median = np.append(at_median, masses[np.searchsorted(distinct, quartiles[1, -1])])
        rank = np.append(np.where(np.isfinite(rank), rank.clip(0, 1), 0.5), 0.5)
        return codes, Numbers(mean, quartiles, at_median, rank, float(distinct[0]), np.array_equal(distinct, [0, 1]))


def _quartiles(rising: Array, weights: Array) -> Array:
    """The first values that take the running weight past each quarter, by more than rounding."""
    if not len(rising):
        return np.full(3, np.nan)
    running = weights.cumsum()
    return np.asarray(rising[running.searchsorted(running[-1] * _QUARTERS)])


def _information(joint: Array, squares: Array) -> tuple[float, Array, float]:
    """Of the clusters together and of each; and by how many standard deviations the first is beyond chance.

    `joint` (cluster, bin) sums to 1, and `squares` holds each cluster's sum of squared weights on that scale. By chance
    the information is a multiple of a chi-square (Miller 1955), whose cube root is near normal (Wilson and Hilferty).
    """
    sizes, overall = joint.sum(axis=1), joint.sum(axis=0)
    freedom, others = np.count_nonzero(overall) - 1, np.count_nonzero(sizes) - 1
    if not (freedom and others):
        return 0.0, np.zeros(len(joint)), 0.0
    rest, of_bins = np.maximum(1 - sizes, 0.0), _entropies(overall).sum()
    of_sizes, of_rest = _entropies(np.array([sizes, rest]))
    inside, outside = _entropies(np.array([joint, overall - joint])).sum(axis=2)
    whole, either = of_bins + of_sizes.sum() - inside.sum(), of_sizes + of_rest
    noise = freedom / 2 * squares * rest / np.maximum(sizes, _TINY)
    noise_of_rest = freedom / 2 * (squares.sum() - squares) * sizes / np.maximum(rest, _ROUNDING)
    strength = (of_bins + either - inside - outside - noise - noise_of_rest) / np.maximum(either, _ROUNDING)
    variance, by_chance = 2 / (9 * freedom * others), max(noise.sum(), _TINY)
    score = (math.cbrt(whole / by_chance) - 1 + variance) / math.sqrt(variance)
    return min(max(float((whole - by_chance) / of_sizes.sum()), 0.0), 1.0), strength.clip(0, 1), score


def _entropies(shares: Array) -> Array:
    """What each share adds to an entropy."""
    return np.asarray(-shares * np.log(np.where(shares > 0, shares, 1.0)))
