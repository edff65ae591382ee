"""Tables of dozens to thousands of clusters, too many to try each number in each form.

Gaussians of one covariance are halved and halved again. The partition of least ICL is then merged and split while that
falls.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rwf.execution.batches import Halted
from rwf.mixture.selection.one_group import untied
from rwf.numerics.k_means import nearest
from rwf.numerics.partitions import cluster_means, renumbered
from rwf.numerics.scores import icl
from rwf.plugin import Array, PointCloud, lumpiness

_BLIND_WORK = 2e8
"""Rows times clusters times columns. No score below the true K need hint at it, so only this ends the halving."""
_FEWEST_ROWS = 4
_ROUNDS, _POLISHING_WORK = 30, 4e9
_RIDGE = 0.01
_FEWEST_CLUSTERS = 8
"""Other proposers look after so few, if the mixture's fits got that far."""


class _Partition(NamedTuple):
    score: float
    labels: Array
    whitener: Array

    @property
    def clusters(self) -> int:
        return int(self.labels.max()) + 1


def halved(points: PointCloud, stop: Array, fewest: int = _FEWEST_CLUSTERS) -> list[Array]:
    """Partitions into over `fewest` clusters: of all continuous coordinates, and of the one of lightest tails."""
    fewest = min(fewest, _FEWEST_CLUSTERS)
    if not points.continuous.size or len(points) < _FEWEST_ROWS * _FEWEST_CLUSTERS:
        return []
    if points.continuous.shape[1] > points.reduced.shape[1]:
        return _many_clusters(points.reduced.astype(float), stop, fewest)
    z = untied(points.continuous.astype(float))
    flattest = np.argmin(((z - z.mean(axis=0)) ** 4).mean(axis=0) / (z.var(axis=0) ** 2 + 1e-300))
    return [labels for view in (z, z[:, [flattest]])[: z.shape[1]] for labels in _many_clusters(view, stop, fewest)]


def _many_clusters(z: Array, stop: Array, fewest: int) -> list[Array]:
    """One partition, or none if a few clusters score better."""
    rows, columns = z.shape
    view = (z * lumpiness(z)).astype(np.float32)
    labels, tried = np.zeros(rows, np.intp), [_scored(z, np.zeros(rows, np.intp))]
    while (count := tried[-1].clusters) * _FEWEST_ROWS * 1.5 < rows:
        best = min(tried, key=lambda found: found.score)
        if count > 3 * best.clusters and rows * count * (columns + 8) * columns / 2 > _BLIND_WORK:
            break
        if stop[0]:
            raise Halted
        halves, _, falls = _halves(view, labels)
        labels = renumbered(np.where((falls >= np.median(falls))[labels], halves, 2 * labels))
        for _ in range(2):
            labels = renumbered(nearest(view, cluster_means(view, labels)))
        if labels.max() < count:
            break
        tried.append(_scored(z, labels))
    # Halving leaves pieces that raise the score, so a fine partition is worth polishing even if a coarse one beats it.
    trend = [found for before, found in pairwise(tried) if found.score < before.score]
    if not (fine := [found for found in trend if found.clusters > fewest]):
        return []
    best = _polished(z, min(fine, key=lambda found: found.score), stop)
    few = min(found.score for found in tried if found.clusters <= fewest)
    return [best.labels] if best.clusters > fewest and best.score < few else []


def _scored(z: Array, labels: Array) -> _Partition:
    (rows, columns), sizes = z.shape, np.bincount(labels)
    deviations = z - cluster_means(z, labels)[labels]
    covariance = deviations.T @ deviations / max(rows - len(sizes), 1)
    lower = np.linalg.cholesky(covariance + np.diag(_RIDGE * np.diag(covariance) + 1e-14))
    return _Partition(icl(rows * np.log(np.diag(lower)).sum(), sizes, columns), labels, np.linalg.inv(lower).T)


def _polished(z: Array, best: _Partition, stop: Array) -> _Partition:
    for _ in range(min(_ROUNDS, 2 + int(_POLISHING_WORK / (z.size * best.clusters * z.shape[1])))):
        before = best
        for propose in (_merged, _split):
            if stop[0]:
                raise Halted
            white = z @ best.whitener
            labels = propose(white, best.labels)
            for _ in range(2):
                labels = renumbered(nearest(white, cluster_means(white, labels), -np.log(np.bincount(labels))))
            best = min(best, _scored(z, labels), key=lambda found: found.score)
        if best.score > before.score - 1e-3 * len(z) and best.clusters == before.clusters:
            break
    return best


def _merged(white: Array, labels: Array) -> Array:
    """Join each pair of neighbours that the score would rather have as one, and at least the likeliest pair."""
    sizes, centers, pairs = np.bincount(labels), cluster_means(white, labels), []
    for cluster in range(len(sizes) - 1):
        rest = slice(cluster + 1, None)
        reduced = sizes[cluster] * sizes[rest] / (sizes[cluster] + sizes[rest])
        rise = reduced * ((centers[rest] - centers[cluster]) ** 2).sum(axis=1) / 2
        rise -= _parting_cost(white, sizes[cluster], sizes[rest])
        pairs.append((rise.min(), cluster, cluster + 1 + int(rise.argmin())))
    target, taken = np.arange(len(sizes)), set[int]()
    for rise, cluster, other in sorted(pairs):
        if not taken or (rise < 0 and not taken & {cluster, other}):
            target[other] = cluster
            taken |= {cluster, other}
    return renumbered(target[labels])


def _split(white: Array, labels: Array) -> Array:
    """Halve each cluster that the score would rather have as two."""
    halves, sizes, falls = _halves(white, labels)
    return renumbered(np.where((falls > _parting_cost(white, *sizes.T))[labels], halves, 2 * labels))


def _halves(z: Array, labels: Array) -> tuple[Array, Array, Array]:
    """2-means along each cluster's longest axis: the halves, their sizes, and the fall in half the sum of squares."""
    deviations = z - cluster_means(z, labels)[labels]
    farthest = np.zeros(labels.max() + 1, np.intp)
    order = np.argsort(np.einsum("ij,ij->i", deviations, deviations))
    farthest[labels[order]] = order
    along = np.einsum("ij,ij->i", deviations, deviations[farthest][labels])
    for _ in range(3):  # the power method, on all clusters at once
        axes = cluster_means(deviations * along[:, None], labels)
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
        along = np.einsum("ij,ij->i", deviations, axes[labels])
    cuts = np.zeros(len(axes))
    for _ in range(4):
        halves = 2 * labels + (along > cuts[labels])
        sizes, sums = (np.bincount(halves, values, 2 * len(axes)).reshape(-1, 2) for values in (None, along))
        means = sums / np.maximum(sizes, 1)
        cuts = means.mean(axis=1)
    return halves, sizes, (sums * means).sum(axis=1) / 2


def _parting_cost(z: Array, sizes: Array, others: Array) -> Array:
    """What ICL charges for two clusters in place of one."""
    spent = [size * np.log(np.maximum(size, 1)) for size in (sizes + others, sizes, others)]
    return np.asarray((z.shape[1] + 1) * math.log(len(z)) / 2 + spent[0] - spent[1] - spent[2])
