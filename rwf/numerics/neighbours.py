"""Each row's nearest neighbours, with no rows-by-rows matrix."""

import numpy as np

from rwf.numerics import Array

_BLOCK_CELLS = 2**20
_TREE_COLUMNS = 6
"""In more, a k-d tree looks at most rows anyway, and matrix products are quicker."""


def nearest_neighbours(z: Array, count: int) -> tuple[Array, Array]:
    """(row, neighbour): their places and their distances, the nearest first. A row is not its own neighbour."""
    if z.shape[1] <= _TREE_COLUMNS:
        from scipy.spatial import KDTree

        distances, places = KDTree(z).query(z, count + 1)
        others = np.argsort(places == np.arange(len(z))[:, None], axis=1, stable=True)[:, :-1]
        return np.take_along_axis(places, others, 1), np.take_along_axis(distances, others, 1)
    squares, step = np.einsum("ij,ij->i", z, z), max(16, _BLOCK_CELLS // len(z))
    places, distances = np.empty((len(z), count), np.intp), np.empty((len(z), count))
    for first in range(0, len(z), step):
        span = slice(first, first + step)
        table = -2 * z[span] @ z.T
        table += squares
        np.fill_diagonal(table[:, span], np.inf)
        near = np.argpartition(table, count - 1, axis=1)[:, :count]
        order = np.argsort(found := np.take_along_axis(table, near, 1), axis=1, stable=True)
        places[span], distances[span] = np.take_along_axis(near, order, 1), np.take_along_axis(found, order, 1)
    return places, np.sqrt(np.maximum(distances + squares[:, None], 0))
