"""A proposer offers partitions of a sample of the rows. The judge picks among all that are offered."""

import inspect
import math
from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from rwf.numerics.components import principal_components
from rwf.numerics.density_tree import DensityTree, density_tree
from rwf.numerics.k_means import k_means
from rwf.numerics.neighbours import nearest_neighbours
from rwf.plugin.base import Array
from rwf.plugin.lumpiness import lumpiness

_NEIGHBOURS = 15
_CORES = (3, 12)
"""The neighbour that sets a row's density: a near one for thin curves, and a far one against scattered noise."""
_MOST_REDUCED = 40
_TRIED_CELLS = 400_000
"""Tries times clusters times rows of one call of k-means."""
_RIDGE = 0.005
_LUMPY = 1.3
"""Lumpiness below this, beside the usual column's, stretches too little to give another view."""
_FEWEST_ROWS = 3


class PointCloud:
    """Rows as points. Each column of the table has a spread of about 1, and a missing cell stands at the centre."""

    def __init__(self, continuous: Array, discrete: Array, weights: Array) -> None:
        self.continuous, self.discrete, self.weights = np.nan_to_num(continuous), np.nan_to_num(discrete), weights
        self._unfilled = continuous

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def z(self) -> Array:
        """(row, coordinate): the `continuous` ones, and then the `discrete` ones."""
        return np.hstack([self.continuous, self.discrete]) if self.discrete.size else self.continuous

    @cached_property
    def reduced(self) -> Array:
        """`z` about its mean; or where it is wide, its leading principal components."""
        wide = self.z.shape[1] > _MOST_REDUCED
        return principal_components(self.z, _MOST_REDUCED) if wide else self.z - self.z.mean(axis=0)

    @cached_property
    def views(self) -> list[Array]:
        """Sphered, for groups along a short axis; stretched, for groups among columns of noise; and last, `z`."""
        z, views = self.continuous, []
        if 1 < z.shape[1] <= 2 * _MOST_REDUCED:
            variances, axes = np.linalg.eigh(np.cov(z.T))
            views.append(z @ axes / np.sqrt(np.abs(variances) + _RIDGE * variances.mean() + 1e-30))
            if (lumps := lumpiness(self._unfilled)).max() > _LUMPY * lumps.min():
                views.append(z * lumps**2 / np.sqrt((lumps**4).mean()))
        return [*(np.hstack([view, self.discrete]) for view in views), self.z]

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """(row, neighbour): the places of each row's nearest few in `z`, and their distances, none of them 0."""
        ties = 1e-4 * np.random.default_rng(0).random((len(self), 1))  # else equal rows would all pick the first
        z = np.hstack([self.z, ties], dtype=np.float32 if self.z.shape[1] > 2 * _MOST_REDUCED else float)
        places, distances = nearest_neighbours(z, min(_NEIGHBOURS, max(len(self) // 5, 1)))
        return places, distances + 1e-9

    @cached_property
    def density_trees(self) -> list[DensityTree]:
        """A fine one and a smooth one."""
        return [density_tree(self.reduced, *self.neighbours, core) for core in _CORES]

    def k_means(self, view: Array, clusters: int, tries: int = 2, seed: int = 0) -> Array:
        """Labels from the best of some tries. `view` is any coordinates of these rows."""
        tries = max(1, min(tries, _TRIED_CELLS // (clusters * len(self))))
        return k_means(view, self.weights, clusters, tries, np.random.default_rng([clusters, seed]))

    def cut(self, rows: Array) -> tuple[float, Array]:
        """The best threshold on one line through these rows, on their own scale, where the table's may hide it.

        Gives its gain in classification likelihood, and a flag for each of the rows that lie beyond it.
        """
        if len(rows) < 2 * _FEWEST_ROWS:
            return -math.inf, rows[:0]
        wide = self.z.shape[1] > 2 * _MOST_REDUCED
        z, rest = (self.reduced[rows, :0], self.reduced[rows]) if wide else (self.continuous[rows], self.discrete[rows])
        z = (z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-12)
        lumps = np.minimum(lumpiness(z), 10) if z.shape[1] else np.zeros(0)
        view = np.hstack([z * lumps, rest - rest.mean(axis=0)])
        lines = np.hstack([view @ np.linalg.eigh(view.T @ view)[1][:, -2:], z[:, np.argsort(lumps)[-1:]]])
        ranked, below = np.sort(lines, axis=0), np.arange(1, len(rows))[:, None]
        share, total = below / len(rows), (lines**2).sum(axis=0) + 1e-30
        between = np.minimum(np.cumsum(ranked, axis=0)[:-1] ** 2 / (below * (1 - share)) / total, 1)
        gains = share * np.log(share) + (1 - share) * np.log1p(-share) - np.log(1.001 - between) / 2
        gains[: _FEWEST_ROWS - 1] = gains[len(gains) - _FEWEST_ROWS + 1 :] = -np.inf
        gains[ranked[1:] == ranked[:-1]] = -np.inf
        place, line = np.unravel_index(gains.argmax(), gains.shape)
        return float(len(rows) * gains[place, line]), lines[:, line] > ranked[place, line]


class Proposer:
    """Define `partitions`. They should depend on the points alone, so any random numbers need a fixed seed."""

    section: ClassVar[str] = "proposer"
    name: ClassVar[str]
    kind: ClassVar[Literal["centres", "subspace", "graph", "density"]] = "centres"
    """What it goes by. Proposers of one kind err alike, so the judge looks for agreement between kinds."""

    def __init__(self, points: PointCloud) -> None:
        self.points = points

    def partitions(self, clusters: int) -> Iterable[Array]:
        """Any number of them, each a whole number from 0 for each row, with about so many clusters."""
        raise NotImplementedError

    def counts(self) -> Iterable[int]:
        """Numbers of clusters that stand out to it. Every proposer is asked for those, besides the usual ones."""
        return ()

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
