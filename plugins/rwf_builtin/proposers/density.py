"""The tree of the rows' density, cut at its most prominent edges. Stray rows go with the nearest cluster."""

from collections.abc import Iterator

import numpy as np

from rwf.plugin import Array, Proposer


class Density(Proposer):
    """Dense regions of any shape, parted where the rows thin out."""

    name = "density"
    kind = "density"

    def counts(self) -> list[int]:
        """Where prominence falls the most times over."""
        ranked = (tree.prominences[: len(self.points) // 4] + 1 for tree in self.points.density_trees)
        return [2 + int(np.argmax(own[:-1] / own[1:])) for own in ranked if len(own) > 1]

    def partitions(self, clusters: int) -> Iterator[Array]:
        for tree in self.points.density_trees:
            if clusters < len(self.points) and tree.prominences[clusters - 2] > 0:
                yield tree.cut(clusters)
