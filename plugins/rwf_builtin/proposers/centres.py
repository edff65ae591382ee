"""Clusters around centres: k-means, Ward's (1963) merging, and splitting each cluster on its own scale."""

from collections.abc import Iterator

import numpy as np

from rwf.plugin import Array, PointCloud, Proposer

_WARD_ROWS = 4000
"""Its memory grows with their square."""
_MOST_SPLITS = 10


class KMeans(Proposer):
    """k-means."""

    name = "k-means"

    def partitions(self, clusters: int) -> Iterator[Array]:
        yield self.points.k_means(self.points.z, clusters, tries=3)


class Ward(Proposer):
    """Ward's merging of the pair of clusters that adds least to the sum of squares."""

    name = "ward"

    def __init__(self, points: PointCloud) -> None:
        from scipy.cluster.hierarchy import ward
        from scipy.spatial.distance import pdist, squareform

        super().__init__(points)
        z = points.z[:_WARD_ROWS]
        if z.shape[1] > points.reduced.shape[1]:  # one product is then far quicker than `pdist`
            squares = np.einsum("ij,ij->i", z, z)
            distances = np.sqrt(np.maximum(squareform(squares + squares[:, None] - 2 * z @ z.T, checks=False), 0))
        else:
            distances = pdist(z)
        self.merges = ward(distances)

    def counts(self) -> list[int]:
        """Where the next merger costs the most times the last."""
        costs = self.merges[::-1, 2][: len(self.merges) // 4] + 1e-12
        return [2 + int(np.argmax(costs[:-1] / costs[1:]))] if len(costs) > 1 else []

    def partitions(self, clusters: int) -> Iterator[Array]:
        rows, z = len(self.merges) + 1, self.points.z
        if clusters < rows:
            labels = cut_tree(self.merges[:, :2].astype(int), clusters)
            members = np.eye(clusters, dtype=z.dtype)[labels].T
            centers = members @ z[:rows] / members.sum(axis=1, keepdims=True)
            yield np.append(labels, ((centers**2).sum(axis=1) - 2 * z[rows:] @ centers.T).argmin(axis=1))


class Splitting(Proposer):
    """A search inside each cluster, on its own scale: the clearest is cut in two, again and again."""

    name = "splitting"
    kind = "subspace"

    def __init__(self, points: PointCloud) -> None:
        super().__init__(points)
        self.found, labels = dict[int, Array](), points.k_means(points.z, 2)
        cuts = [points.cut(np.flatnonzero(labels == cluster)) for cluster in range(2)]
        while len(cuts) < _MOST_SPLITS and cuts[best := int(np.argmax([gain for gain, _ in cuts]))][0] > -np.inf:
            labels = labels.copy()
            labels[np.flatnonzero(labels == best)[cuts[best][1]]] = new = len(cuts)
            cuts[best] = points.cut(np.flatnonzero(labels == best))
            cuts.append(points.cut(np.flatnonzero(labels == new)))
            self.found[len(cuts)] = labels

    def partitions(self, clusters: int) -> list[Array]:
        return [self.found[clusters]] if clusters in self.found else []


def cut_tree(merges: Array, clusters: int) -> Array:
    """The leaves' labels before the last merges. `merges` are pairs of nodes, numbered as by scipy's `linkage`."""
    leaves = len(merges) + 1
    parents = np.arange(2 * leaves - 1)
    parents[merges[: leaves - clusters]] = np.arange(leaves, 2 * leaves - clusters)[:, None]
    while (parents != (higher := parents[parents])).any():
        parents = higher
    return np.asarray(np.unique(parents[:leaves], return_inverse=True)[1])
