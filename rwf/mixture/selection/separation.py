"""How far apart the clusters of a partition stand: by distances, links between neighbours, valleys and peaks."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from rwf.numerics.density_tree import DensityTree
from rwf.numerics.scores import icl
from rwf.plugin import Array, PointCloud

_SILHOUETTE_ROWS = 300
_RIDGE = 0.01
_NEAR_LINKS = 5
_MANY_CLUSTERS = 30
"""With fewer, it is quicker to project every row on every line."""


class Separation:
    def __init__(self, points: PointCloud) -> None:
        self.z, (neighbours, distances) = points.reduced.astype(float), points.neighbours
        self.neighbours = np.ascontiguousarray(neighbours.T)
        self.log_reach, self.scatter = np.log(distances.mean(axis=1)), self.z.T @ self.z
        self.variances = self.scatter.diagonal() / len(self.z) + 1e-12
        squares, some = np.einsum("ij,ij->i", points.z, points.z), points.z[:_SILHOUETTE_ROWS]
        squares = np.maximum(squares[:, None] + squares[: len(some)] - 2 * points.z @ some.T, 0)
        self.distances = np.sqrt(squares, dtype=np.float32)
        self.peaks = dict(chain(*map(_peaks_of, ("fine", "smooth"), points.density_trees)))
        self.one_icl = self._within(np.array([len(self.z)]), np.zeros((1, self.z.shape[1])))[1]

    def __call__(self, labels: Array) -> dict[str, float]:
        from scipy.sparse import csc_array

        rows, sizes = len(labels), np.bincount(labels)
        members, shares = csc_array((np.ones(rows, np.float32), labels, np.arange(rows + 1))), sizes / rows
        centers = members @ self.z / sizes[:, None]
        whitener, score = self._within(sizes, centers)
        found = {
            "log_clusters": math.log(len(sizes)),
            "two_clusters": len(sizes) == 2,
            "evenness": -shares @ np.log(shares) / math.log(len(sizes)),
            "log_smallest": math.log(min(sizes.min(), 100)),
            "smallest_share": shares.min() * len(sizes),
            "largest_share": shares.max(),
            "explained": shares @ (centers**2).sum(axis=1) / self.variances.sum(),
            "shared_icl": (self.one_icl - score) / rows,
            "silhouette": self._silhouette(labels, sizes, members @ self.distances),
        }
        found |= self._links(labels, sizes) | self._valleys(labels, sizes, centers, whitener)
        return found | self._peaks(labels, sizes)

    def _within(self, sizes: Array, centers: Array) -> tuple[Array, float]:
        """What whitens the covariance within clusters, and the ICL of Gaussians that share it."""
        rows, columns = self.z.shape
        scatter = self.scatter - centers.T * sizes @ centers
        units = np.sqrt(np.abs(scatter.diagonal()) + 1e-14 * rows * self.variances.max())
        values, axes = np.linalg.eigh(scatter / units / units[:, None])
        spreads = np.sqrt((values.clip(0) + _RIDGE + columns / rows) / max(rows - len(sizes), 1))
        return axes / spreads / units[:, None], icl(rows * np.log(spreads * units).sum(), sizes, columns)

    @staticmethod
    def _silhouette(labels: Array, sizes: Array, sums: Array) -> float:
        own = labels[: sums.shape[1]], np.arange(sums.shape[1])
        inside, means = sums[own] / np.maximum(sizes[own[0]] - 1, 1), sums / sizes[:, None]
        means[own] = np.inf
        outside = means.min(axis=0)
        return float(((outside - inside) / (np.maximum(outside, inside) + 1e-12) * (sizes[own[0]] > 1)).mean())

    def _links(self, labels: Array, sizes: Array) -> dict[str, float]:
        """A cluster's leak is the share of its rows' links that leave it, over what chance would give."""
        narrow, chance = labels.astype(np.min_scalar_type(len(sizes))), 1 - sizes / len(labels)
        cut = (narrow.take(self.neighbours) != narrow).view(np.uint8)
        leaving, near = (own.sum(axis=0, dtype=np.uint8) / len(own) for own in (cut, cut[:_NEAR_LINKS]))
        leaks, near_leaks = (np.bincount(labels, own) / sizes / chance for own in (leaving, near))
        # How much sparser a cluster's border is than its inside. One with no border counts as very much so.
        sparser = self.log_reach - (np.bincount(labels, self.log_reach) / sizes)[labels]
        borders = (np.bincount(labels, leaving * sparser) + 0.2) / (np.bincount(labels, leaving) + 0.2)
        return {
            "log_leak": math.log(0.002 + sizes @ leaks / len(labels)),
            "log_worst_leak": math.log(0.002 + leaks.max()),
            "log_near_leak": math.log(0.002 + sizes @ near_leaks / len(labels)),
            "log_worst_near_leak": math.log(0.002 + near_leaks.max()),
            "border_sparseness": sizes @ borders / len(labels),
            "least_border_sparseness": borders.min(),
        }

    def _peaks(self, labels: Array, sizes: Array) -> dict[str, float]:
        """Each cluster should have one peak of the density: how low is the lowest, and how high the highest second?"""
        found = {}
        for name, (rows, heights) in self.peaks.items():
            firsts = np.full(len(sizes), len(rows))
            firsts[labels[rows[::-1]]] = np.arange(len(rows))[::-1]
            others = np.append(heights, 0)  # the last stands for a cluster with no peak
            own, others[firsts] = others[firsts], 0
            found[f"lowest_{name}"], found[f"mean_{name}"] = own.min(), (own.sum() - own.max()) / (len(own) - 1)
            found[f"missed_{name}"] = others.max()
            found[f"clear_{name}"] = max(found[f"lowest_{name}"] - found[f"missed_{name}"], 0)
        return found

    def _valleys(self, labels: Array, sizes: Array, centers: Array, whitener: Array) -> dict[str, float]:
        """Between each cluster and the nearest, count the rows in three equal windows: at each centre, and midway."""
        white = centers @ whitener
        squares = (white**2).sum(axis=1)
        apart = squares + squares[:, None] - 2 * white @ white.T
        np.fill_diagonal(apart, np.inf)
        nearest, lengths = apart.argmin(axis=1), np.maximum(apart.min(axis=1), 1e-12)
        lines = (white[nearest] - white) @ whitener.T / lengths[:, None]
        joined = np.eye(len(sizes), dtype=bool)
        joined[np.arange(len(sizes)), nearest] = True
        line, row = np.divmod(pairs := np.flatnonzero(joined[:, labels]), len(labels))
        few = len(sizes) < _MANY_CLUSTERS
        along = (lines @ self.z.T).take(pairs) if few else np.einsum("ij,ij->i", lines[line], self.z[row])
        sixths = (6 * (along - (centers * lines).sum(axis=1)[line]) + 3).clip(0, 11).astype(np.intp)
        counts = np.bincount(12 * line + sixths, minlength=12 * len(sizes)).reshape(-1, 12)[:, 2:10] @ _WINDOWS
        middle, peak = counts[:, 1], counts[:, ::2].min(axis=1)
        depths, surety = np.log((peak + 2) / (middle + 2)), np.arcsinh((peak - middle) / np.sqrt(peak + middle + 1))
        by_chance = self.z.shape[1] * (1 / sizes + 1 / sizes[nearest])
        distances = np.log(np.clip(lengths - by_chance, 1, 1000)) / 2
        found = {"valley_depth": depths, "valley_surety": surety, "log_distance": distances}
        means = {name: sizes @ own / len(labels) for name, own in found.items()}
        return means | {f"least_{name}": own.min() for name, own in found.items()}


def _peaks_of(name: str, tree: DensityTree) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """Their rows and their heights on a log scale, the highest first: by excess of mass, and by that over its noise."""
    count = int((tree.prominences > 0).sum())
    masses = tree.prominences[:count]
    for kind, heights in {"mass": np.log1p(masses), "surety": np.log1p(masses / np.sqrt(tree.sizes[:count]))}.items():
        order = np.argsort(-heights, stable=True)
        rows = np.append(tree.peaks[-1], tree.peaks[order])
        yield f"{name}_peak_{kind}", (rows, np.append(heights.max(initial=0), heights[order]))


_WINDOWS = np.array([[1, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, 1]]).T
"""Of the sixths of the line from one centre to the other, beginning a sixth before the first."""
