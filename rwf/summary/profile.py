"""What sets the clusters apart, column by column.

Numbers and categories share one scale: the mutual information between a column and the clusters, less what chance
would give, as a share of the clusters' entropy. Numbers enter by their ranks, cut into bins of equal size, so units,
skew and outliers change nothing, and a cluster that lies in the middle of a column counts too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rwf.data import Table
from rwf.data.captions import captions, is_unnamed
from rwf.plugin import Array
from rwf.summary.aside import aside_columns
from rwf.summary.labels import members
from rwf.summary.means import cluster_means, cross_table, row_shares, weights_of

_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 100_000, 2500, 2**24
_BLOCK_CELLS = 2**22
_FEWEST_BINS, _MOST_BINS = 3, 20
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
        replace(sample.profile(name, values, table.levels.get(name, ()), mean), ordered=name in table.ordered)
        for name, values, mean in zip(table.columns, _columns(table.values[sample.rows]), means.T, strict=True)
    ]
    return _captioned_and_ranked(found, table)


def aside_profiles(table: Table, labels: Array) -> list[Profile]:
    """The same for the numbers and categories among the columns that were not clustered."""
    weights, found = weights_of(table, labels), []
    sample = _Sample(labels, weights, max(1, len(table.aside)))
    for name, values, levels in aside_columns(table):
        mean = _with_overall(*cluster_means(values[:, None], labels, weights))[:, 0]
        found.append(sample.profile(name, values[sample.rows], levels, mean))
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


def _columns(values: Array) -> Iterator[Array]:
    """A sparse table is made dense a few columns at a time."""
    if isinstance(values, np.ndarray):
        yield from np.ascontiguousarray(values.T)
        return
    by_column, step = values.T.tocsr(), max(1, _BLOCK_CELLS // values.shape[0])
    for first in range(0, values.shape[1], step):
        yield from by_column[first : first + step].toarray()


class _Sample:
    """All the rows, or of a large table as many from each cluster, weighted to stand for the rest."""

    def __init__(self, labels: Array, weights: Array, columns: int) -> None:
        groups, random = [rows[weights[rows] > 0] for rows in members(labels)], np.random.default_rng(0)
        budget = min(_MOST_ROWS, max(_FEWEST_ROWS, _MOST_CELLS // columns))
        each = len(labels) if len(labels) <= budget else max(_MOST_BINS, budget // len(groups))
        self.rows = np.concatenate([r if len(r) <= each else random.choice(r, each, replace=False) for r in groups])
        self._labels, self._clusters = labels[self.rows], len(groups)
        self._weights = weights[self.rows] * np.array([max(1.0, len(rows) / each) for rows in groups])[self._labels]
        self._bins = int(np.clip(math.sqrt(len(self.rows)) / 2, _FEWEST_BINS, _MOST_BINS))
        self._beyond_chance = math.sqrt(2 * math.log(columns / _FALSE_ALARM))

    def profile(self, name: str, values: Array, levels: Sequence[str], mean: Array) -> Profile:
        known = ~np.isnan(values)
        values, labels, weights = values[known], self._labels[known], self._weights[known]
        if not known.any():
            return Profile(name, 0.0, False, np.zeros(self._clusters), np.full((self._clusters + 1, 1), np.nan))
        codes, numbers = (values, None) if levels else self._ranked(values, labels, weights, mean)
        joint = cross_table(labels, self._clusters, codes, len(levels) or self._bins, weights / weights.sum())
        importance, strength, score = _information(
            joint, np.bincount(labels, (weights / weights.sum()) ** 2, len(joint))
        )
        present = np.bincount(labels, weights, len(joint)) / np.bincount(self._labels, self._weights)
        importance *= weights.sum() / self._weights.sum()
        matters = score > self._beyond_chance and strength.max() >= _NEGLIGIBLE
        shares = row_shares(np.vstack([joint, joint.sum(axis=0)]))
        return Profile(name, importance, bool(matters), strength * present, shares, levels, numbers)

    def _ranked(self, values: Array, labels: Array, weights: Array, mean: Array) -> tuple[Array, Numbers]:
        """Each value's bin, and the column's numbers. `labels` rise."""
        distinct, places = np.unique(values, return_inverse=True)
        masses = np.bincount(places, weights) / weights.sum()
        ranks = (np.cumsum(masses) - masses / 2)[places]
        codes = places if len(distinct) <= self._bins else np.minimum(ranks * self._bins, self._bins - 1)
        own = np.bincount(labels, weights, self._clusters)
        in_order = np.argsort(labels * len(distinct) + places)
        groups = np.split(in_order, np.searchsorted(labels, np.arange(1, self._clusters)))
        quartiles = np.column_stack(
            [*(_quartiles(values[rows], weights[rows]) for rows in groups), _quartiles(distinct, masses)]
        )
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
    running = np.cumsum(weights)
    return np.asarray(rising[np.searchsorted(running, running[-1] * (np.array([0.25, 0.5, 0.75]) + 1e-9))])


def _information(joint: Array, squares: Array) -> tuple[float, Array, float]:
    """Of the clusters together and of each; and by how many standard deviations the first is beyond chance.

    `joint` (cluster, bin) sums to 1, and `squares` holds each cluster's sum of squared weights on that scale. By chance
    the information is a multiple of a chi-square (Miller 1955), whose cube root is near normal (Wilson and Hilferty).
    """
    sizes, overall = joint.sum(axis=1), joint.sum(axis=0)
    freedom, others = np.count_nonzero(overall) - 1, np.count_nonzero(sizes) - 1
    if not (freedom and others):
        return 0.0, np.zeros(len(joint)), 0.0
    rest, tiny = np.maximum(1 - sizes, 0.0), np.finfo(float).tiny
    whole = _entropy(overall) + _entropy(sizes) - _entropy(joint.ravel())
    either = _entropy(np.column_stack([sizes, rest]))
    each = _entropy(overall) + either - _entropy(joint) - _entropy(np.maximum(overall - joint, 0.0))
    noise = freedom / 2 * squares * rest / np.maximum(sizes, tiny)
    noise_of_rest = freedom / 2 * (squares.sum() - squares) * sizes / np.maximum(rest, np.finfo(float).eps)
    strength = (each - noise - noise_of_rest) / np.maximum(either, np.finfo(float).eps)
    variance, by_chance = 2 / (9 * freedom * others), max(noise.sum(), tiny)
    score = (np.cbrt(whole / by_chance) - 1 + variance) / math.sqrt(variance)
    return float(np.clip((whole - by_chance) / _entropy(sizes), 0, 1)), strength.clip(0, 1), float(score)


def _entropy(shares: Array) -> Array:
    entropy: Array = -(shares * np.log(np.where(shares > 0, shares, 1.0))).sum(axis=-1)
    return entropy
