"""Whether the rows thin out between two clusters, judged by counting them and so with no model of their shape.

On the line that best parts the two, take three equal windows: around each centre and around the midpoint. If the two
are one hill, the middle window cannot hold fewer rows than both of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf.numerics.partitions import cluster_means
from rwf.plugin import Array, heaping_step

_EMPTY = 0.1
"""The depth between normal clusters that are 5½ standard deviations apart, and so share 3 rows in 1,000."""
_DIP = 0.6
"""Likewise 3¼ apart, which share 1 row in 20."""
_NEIGHBOURS = 6
_RIDGE = 0.01


class Valley(NamedTuple):
    clusters: tuple[int, int]
    depth: float
    """The middle window's count over the lesser of the other two."""
    evidence: float
    """The log-likelihood ratio of those two counts, over what the freedom to choose the line gains by chance."""
    peak: int


def untied(z: Array) -> Array:
    """Equal values spread out as far as the midpoints to their neighbours, so that rounding leaves no empty space."""
    z, rng = z.copy(), np.random.default_rng(0)
    for column in z.T:
        values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(values) > 1:
            edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
            reach = heaping_step(column) / 2
            low, high = np.minimum(edges[:-1], values - reach), np.maximum(edges[1:], values + reach)
            spread = low[places] + rng.random(len(column)) * (high - low)[places]
            column[:] = np.where(counts[places] > 1, spread, column)
    return z


def valleys(z: Array, labels: Array) -> list[Valley]:
    """Between each cluster and its nearest few."""
    sizes = np.bincount(labels)
    present, centers = np.flatnonzero(sizes), np.nan_to_num(cluster_means(z, labels))
    members = np.split(z[np.argsort(labels, kind="stable")], np.cumsum(sizes)[:-1])
    scatters = [(own - center).T @ (own - center) for own, center in zip(members, centers, strict=True)]
    pooled = sum(scatters) / len(z)
    pooled = pooled + np.diag(_RIDGE * np.diag(pooled) + 1e-14)
    white = np.linalg.solve(np.linalg.cholesky(pooled), centers[present].T).T
    pairs = set()
    for cluster, center in zip(present, white, strict=True):
        nearest = present[np.argsort(((white - center) ** 2).sum(axis=1))[: 1 + _NEIGHBOURS]]
        pairs |= {(int(min(cluster, other)), int(max(cluster, other))) for other in nearest if other != cluster}
    found = []
    for a, b in sorted(pairs):
        gap = centers[b] - centers[a]
        line = np.linalg.solve(scatters[a] + scatters[b] + (z.shape[1] + 1) * pooled, gap)
        along = (np.concatenate([members[a], members[b]]) - centers[a]) @ line / max(gap @ line, 1e-300)
        left, middle, right = (np.abs(along - np.c_[[0, 0.5, 1]]) < 1 / 6).sum(axis=1).tolist()
        found.append(_judged((a, b), middle, min(left, right), z.shape[1]))
    return found


def _judged(clusters: tuple[int, int], middle: int, peak: int, columns: int) -> Valley:
    mean = (middle + peak) / 2
    ratio = sum(count * math.log(count / mean) for count in (middle, peak) if count)
    return Valley(clusters, middle / peak if peak else 1.0, ratio / ((columns + 1) / 2), peak)


def islands(z: Array, labels: Array) -> int:
    """The groups of clusters that have empty space all around them, by evidence that pays BIC's price for the line."""
    empty = {own: own.depth < _EMPTY and own.evidence > math.log(2 * own.peak + 1) for own in valleys(z, labels)}
    return len(np.unique(_joined(labels, [valley.clusters for valley in empty if not empty[valley]])))


def hills(z: Array, labels: Array) -> tuple[Array, float]:
    """The labels once clusters with no dip between them are one, and the share that stand clear of all others."""
    found, clear = valleys(z, labels), np.ones(labels.max() + 1, bool)
    for valley in found:
        clear[list(valley.clusters)] &= valley.depth < _DIP and valley.evidence > 1
    return _joined(labels, [valley.clusters for valley in found if valley.depth > 1]), float(clear.mean())


def _joined(labels: Array, pairs: list[tuple[int, int]]) -> Array:
    group = np.arange(labels.max() + 1)
    for a, b in pairs:
        group[group == group[b]] = group[a]
    return np.asarray(np.unique(group[labels], return_inverse=True)[1])
