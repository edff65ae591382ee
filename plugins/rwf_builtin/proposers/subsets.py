"""Where few columns carry the groups, or one factor such as size drowns them, k-means on all columns misses them."""

from collections.abc import Iterator

import numpy as np

from rwf.plugin import Array, PointCloud, Proposer, lumpiness

_MOST_CLUSTERS = 7
_MOST_COLUMNS = 200


class Subsets(Proposer):
    """k-means on some of the columns, or of their principal components."""

    name = "subsets"
    kind = "subspace"

    def __init__(self, points: PointCloud) -> None:
        super().__init__(points)
        z, numbers = points.z - points.z.mean(axis=0), points.continuous
        self.views = [numbers, points.discrete] if numbers.size and points.discrete.size else []
        if 2 < z.shape[1] <= _MOST_COLUMNS:  # groups make columns go together, and idle ones go with nothing
            products = (z.T @ z) ** 2 / np.maximum((z**2).sum(axis=0), 1e-12)
            ties = products.sum(axis=0) - products.diagonal()
            self.views.append(z[:, ties >= np.median(ties)])
        if 2 < numbers.shape[1] <= _MOST_COLUMNS:
            self.views.append(numbers[:, np.argsort(-lumpiness(numbers))[: max(2, numbers.shape[1] // 4)]])
        left = np.linalg.svd(points.reduced, full_matrices=False)[0]
        self.components = left * np.sqrt(len(left))

    def partitions(self, clusters: int) -> Iterator[Array]:
        if clusters <= _MOST_CLUSTERS and self.components.shape[1] > 1:
            for view in (*self.views, self.components[:, :clusters], self.components[:, 1:clusters]):
                yield self.points.k_means(view, clusters, tries=1)
