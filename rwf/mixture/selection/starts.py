"""Partitions for EM to begin from."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rwf.mixture.model import columns_of
from rwf.numerics.k_means import k_means
from rwf.plugin import Array, Form, lumpiness

_TRIES, _TRIED_CELLS = 4, 400_000
_RIDGE = 0.005
_LUMPY = 1.3
"""Lumpiness below this, beside the usual column's, stretches too little to give another start."""
_FEWEST_ROWS = 3


class Space:
    """The rows as points, on one scale."""

    def __init__(self, form: Form, x: Any, weights: Array) -> None:
        found = {True: [np.empty((x.shape[0], 0))], False: [np.empty((x.shape[0], 0))]}
        for block in form.blocks:
            found[block.family.continuous].append(block.family.points(columns_of(x, block)))
        self.continuous, self.discrete = np.hstack(found[True]), np.nan_to_num(np.hstack(found[False]))
        self.weights = weights

    @cached_property
    def filled(self) -> Array:
        return np.asarray(np.nan_to_num(self.continuous))

    @cached_property
    def views(self) -> list[Array]:
        """Sphered, for groups along a short axis; stretched, for groups among columns of noise; and as they are."""
        z, views = self.filled, []
        if z.shape[1] > 1:
            variances, axes = np.linalg.eigh(np.cov(z.T))
            views.append(z @ axes / np.sqrt(np.abs(variances) + _RIDGE * variances.mean() + 1e-30))
            if (lumps := lumpiness(self.continuous)).max() > _LUMPY * lumps.min():
                views.append(z * lumps**2 / np.sqrt((lumps**4).mean()))
        return [np.hstack([view, self.discrete]) for view in [*views, z, *[z] * (not views)]]

    def partitions(self, clusters: int, rng: np.random.Generator, tries: int = _TRIES) -> list[Array]:
        tries = max(1, min(tries, _TRIED_CELLS // (clusters * len(self.weights))))
        return [k_means(view, self.weights, clusters, tries, rng) for view in self.views]

    def split(self, labels: Array, clusters: int) -> Array | None:
        """With its clearest clusters cut in two, each on its own scale, where the table's may hide the gap."""
        labels, count = labels.copy(), int(labels.max()) + 1
        members = [np.flatnonzero(labels == cluster) for cluster in range(count)]
        cuts = sorted(((*self._cut(rows), rows) for rows in members), key=lambda cut: -cut[0])[: clusters - count]
        if count + sum(math.isfinite(gain) for gain, _, _ in cuts) < clusters:
            return None
        for new, (_, beyond, rows) in enumerate(cuts, count):
            labels[rows[beyond]] = new
        return labels

    def halved(self, labels: Array, cluster: int, new: int) -> Array:
        """With the rows on one side of the cluster's centre, along its longest axis, given the `new` label."""
        labels, rows = labels.copy(), np.flatnonzero(labels == cluster)
        if len(rows) > 1:
            gaps = self.views[-1][rows] - self.views[-1][rows].mean(axis=0)
            labels[rows[gaps @ np.linalg.svd(gaps, full_matrices=False)[2][0] > 0]] = new
        return labels

    def _cut(self, rows: Array) -> tuple[float, Array]:
        """The best gain in classification likelihood from one threshold on one line, and the rows beyond it."""
        if len(rows) < 2 * _FEWEST_ROWS:
            return -math.inf, rows[:0]
        z = self.filled[rows] - self.filled[rows].mean(axis=0)
        z /= np.maximum(z.std(axis=0), 1e-12)
        lumps = np.minimum(lumpiness(z), 10) if z.shape[1] else np.zeros(0)
        view = np.hstack([z * lumps, self.discrete[rows] - self.discrete[rows].mean(axis=0)])
        axes = np.linalg.eigh(view.T @ view)[1][:, -2:]
        lines = np.hstack([view @ axes, z[:, np.argsort(lumps)[-1:]]])
        ranked, below = np.sort(lines, axis=0), np.arange(1, len(rows))[:, None]
        share, total = below / len(rows), (lines**2).sum(axis=0) + 1e-30
        between = np.cumsum(ranked, axis=0)[:-1] ** 2 / (below * (1 - share))
        gains = (
            share * np.log(share) + (1 - share) * np.log1p(-share) - np.log(1.001 - np.minimum(between / total, 1)) / 2
        )
        gains[: _FEWEST_ROWS - 1] = gains[len(gains) - _FEWEST_ROWS + 1 :] = -np.inf
        gains[ranked[1:] == ranked[:-1]] = -np.inf
        place, line = np.unravel_index(gains.argmax(), gains.shape)
        return float(len(rows) * gains[place, line]), lines[:, line] > ranked[place, line]


def membership_of(labels: Array, clusters: int) -> Array:
    """A row whose label is negative begins in no cluster."""
    return np.asarray(np.arange(clusters)[:, None] == labels, np.float32)
