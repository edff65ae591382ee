"""k-means in NumPy, for starts. It needs no compiler, and its tries share their matrix products."""

import numpy as np

from rwf.numerics import Array

_BLOCK_CELLS = 2**18


def nearest(z: Array, centers: Array, costs: Array | float = 0.0) -> Array:
    """The centre of least ½·distance² + cost, for each row."""
    levels, size = ((centers**2).sum(axis=1) / 2 + costs).astype(z.dtype), max(16, _BLOCK_CELLS // len(centers))
    slopes, labels = -centers.T.astype(z.dtype), np.empty(len(z), np.intp)
    for first in range(0, len(z), size):
        table = z[first : first + size] @ slopes
        table += levels
        labels[first : first + size] = table.argmin(axis=1)
    return labels


def k_means(z: Array, weights: Array, clusters: int, tries: int, rng: np.random.Generator, sweeps: int = 10) -> Array:
    """The best of several tries from greedy k-means++ seeds (Arthur and Vassilvitskii 2007), made side by side."""
    z, weights = np.ascontiguousarray(z.T, np.float32), weights.astype(np.float32)
    squares, each = (z**2).sum(axis=0), np.arange(tries)

    def distances(centers: Array) -> Array:
        table: Array = (-2 * centers.reshape(-1, len(z)) @ z).reshape(*centers.shape[:2], -1)
        table += (centers**2).sum(axis=2)[:, :, None]
        return table

    centers, least = np.empty((tries, clusters, len(z)), np.float32), np.full((tries, len(weights)), 1e20, np.float32)
    for cluster in range(clusters):
        odds = np.cumsum(least * weights, axis=1, dtype=float)
        picks = [np.searchsorted(own, rng.random(3 if cluster else 1) * own[-1]) for own in odds]
        offered = z.T[np.array(picks)]
        after = np.minimum(np.maximum(distances(offered) + squares, 0), least[:, None])
        best = (after @ weights).argmin(axis=1)
        centers[:, cluster], least = offered[each, best], after[each, best]
    for _ in range(sweeps):
        table = distances(centers)
        least = table.min(axis=1)
        members = (table == least[:, None]) * weights
        masses = members.sum(axis=2, keepdims=True)
        centers, before = np.where(masses > 0, members @ z.T / np.maximum(masses, 1e-30), centers), centers
        if (centers == before).all():
            break
    return np.asarray(table[int((least @ weights).argmin())].argmin(axis=0))
