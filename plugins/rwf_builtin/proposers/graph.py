"""Communities of the shared-neighbour graph (Jarvis and Patrick 1973).

Rows gather in small communities by Louvain's moves (Blondel and others 2008), made here by half of the rows at once.
Those merge by their links as a multiple of chance (Bonald and others 2018), for a partition at every resolution.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rwf.plugin import Array, PointCloud, Proposer
from rwf_builtin.proposers.centres import cut_tree

_SMALL_ROWS = 12
"""The resolution of the small communities is that of so many rows."""
_FIRST_SWEEPS, _LATER_SWEEPS = 8, 3
_RESOLUTIONS = (1, 2, 3.5, 6, 10)
_SPECTRAL_CLUSTERS, _SPECTRAL_NODES = 20, 600
_TELEPORT = 0.02
"""The share of links that are spread evenly, so that no handful of rows takes an eigenvector."""


class Communities(Proposer):
    """Communities of the shared-neighbour graph, by modularity and by its eigenvectors."""

    name = "communities"
    kind = "graph"

    def __init__(self, points: PointCloud) -> None:
        from scipy.sparse import csr_array

        super().__init__(points)
        near = np.column_stack([np.arange(rows := len(points)), points.neighbours[0]])
        near = csr_array((np.ones(near.size), near.ravel(), near.shape[1] * np.arange(rows + 1)), (rows, rows))
        self.links = csr_array((near @ near.T).multiply((near + near.T) > 0))
        self.links.setdiag(0)
        self.degrees = self.links.sum(axis=1)
        self.small = self._moved(np.arange(rows), rows / _SMALL_ROWS / 2, _FIRST_SWEEPS)
        members = csr_array((np.ones(rows), (self.small, np.arange(rows))))
        between, centers = (members @ self.links @ members.T).toarray(), members @ points.reduced
        self.merges, self.resolutions = _merged(between, centers / members.sum(axis=1)[:, None])
        self.vectors = self._eigenvectors(between) if len(between) <= _SPECTRAL_NODES else np.empty((rows, 0))

    def counts(self) -> list[int]:
        """At some resolutions, and where a partition lasts over the widest range of them."""
        counts = [1 + int((self.resolutions < resolution).sum()) for resolution in _RESOLUTIONS]
        ranked = np.sort(self.resolutions) + 0.05
        return [*counts, 2 + int(np.argmax(ranked[1:] / ranked[:-1]))] if len(ranked) > 1 else []

    def partitions(self, clusters: int) -> Iterator[Array]:
        if clusters <= len(self.merges) + 1:
            resolution = self.resolutions[::-1][clusters - 2 : clusters].mean()
            yield self._moved(cut_tree(self.merges, clusters)[self.small], resolution, _LATER_SWEEPS)
        if clusters <= self.vectors.shape[1]:
            view = self.vectors[:, :clusters]
            yield self.points.k_means(view / (np.linalg.norm(view, axis=1, keepdims=True) + 1e-30), clusters, tries=1)

    def _moved(self, labels: Array, resolution: float, sweeps: int) -> Array:
        """With rows moved to the neighbouring community that adds most to the modularity."""
        links, degrees, rng = self.links, self.degrees, np.random.default_rng(0)
        for _ in range(sweeps):
            pulls: Any = type(links)((links.data, labels[links.indices], links.indptr), links.shape, copy=True)
            pulls.sum_duplicates()
            row = np.repeat(np.arange(len(labels)), np.diff(pulls.indptr))
            others = np.bincount(labels, degrees)[pulls.indices] - degrees[row] * (labels[row] == pulls.indices)
            gains = pulls.data - resolution * degrees[row] * others / degrees.sum()
            best = (gains == np.maximum.reduceat(gains, pulls.indptr[:-1])[row]) & (rng.random(len(labels)) < 0.6)[row]
            labels[row[best]] = pulls.indices[best]
        return np.asarray(np.unique(labels, return_inverse=True)[1])

    def _eigenvectors(self, between: Array) -> Array:
        """Those of the small communities' graph (Ng, Jordan and Weiss 2002), smoothed over the rows' own."""
        masses = between.sum(axis=1)
        roots = np.sqrt(masses + _TELEPORT * masses.mean())
        vectors = (np.linalg.eigh(between / roots / roots[:, None])[1] / roots[:, None])[self.small]
        vectors = vectors[:, : -_SPECTRAL_CLUSTERS - 1 : -1]
        for _ in range(3):
            vectors = self.links @ vectors / self.degrees[:, None]
        return np.asarray(vectors)


def _merged(between: Array, centers: Array) -> tuple[Array, Array]:
    """The merges, and the resolution below which each pays. Communities with no link merge by their distance."""
    degrees, squares, count = between.sum(axis=1), (centers**2).sum(axis=1), len(between)
    apart = np.abs(squares + squares[:, None] - 2 * centers @ centers.T)
    ratios = between * degrees.sum() / np.outer(degrees, degrees) + 1e-6 / (1 + apart)
    np.fill_diagonal(ratios, -np.inf)
    nodes, partners, merges, resolutions = np.arange(count), ratios.argmax(axis=1), [], []
    for node in range(count, 2 * count - 1):
        a = int(ratios[np.arange(count), partners].argmax())
        merges.append(nodes[pair := [a, b := partners[a]]])
        resolutions.append(ratios[a, b])
        ratios[a] = ratios[:, a] = (degrees[pair, None] * ratios[pair]).sum(axis=0) / degrees[pair].sum()
        ratios[b] = ratios[:, b] = -np.inf
        degrees[a], nodes[a] = degrees[pair].sum(), node
        stale = np.flatnonzero((partners == a) | (partners == b))
        partners[stale] = ratios[stale].argmax(axis=1)
    return np.array(merges, int).reshape(-1, 2), np.array(resolutions)
