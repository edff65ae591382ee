"""The peaks of the rows' density, from the spanning tree of mutual reachability (Campello, Moulavi and Sander 2013).

As longer edges are let in, parts of the table join. A part's *excess of mass* at an edge is the sum, over its rows,
of how much denser they lie than the edge, in logarithms. The part with less ends there, and that is its prominence.
"""

from typing import Any, NamedTuple

import numpy as np

from rwf.numerics import Array

_FEWEST_ROWS = 3


class DensityTree(NamedTuple):
    """By edge, the most prominent first."""

    edges: Array
    """Pairs of rows."""
    prominences: Array
    sizes: Array
    """Of the part that ends."""
    peaks: Array
    """A row at the heart of that part; and last, one at the heart of the part that never ends."""

    def cut(self, clusters: int) -> Array:
        from scipy.sparse.csgraph import connected_components

        first, second = self.edges[clusters - 1 :].T
        return np.asarray(connected_components(_graph(np.ones(len(first)), first, second, len(self.peaks)), False)[1])


def density_tree(z: Array, places: Array, distances: Array, core: int) -> DensityTree:
    """From each row's neighbours. Its reach is the distance to the neighbour of rank `core`."""
    reach = distances[:, min(core, distances.shape[1]) - 1]
    tree = _spanning_tree(z, places, np.maximum(distances, np.maximum(reach[:, None], reach[places])), reach)
    order = np.argsort(tree.data, stable=True)
    edges, ended = np.column_stack([tree.row, tree.col])[order], []
    parents, sizes, logs = list(range(len(reach))), [1] * len(reach), np.log(reach).tolist()

    def peak(row: int) -> int:
        while parents[row] != row:
            parents[row] = parents[parents[row]]
            row = parents[row]
        return row

    for a, b, level in zip(*edges.T.tolist(), np.log(tree.data[order]).tolist(), strict=True):
        a, b = peak(a), peak(b)
        mass, other = sizes[a] * level - logs[a], sizes[b] * level - logs[b]
        if (other, b) < (mass, a):
            mass, a, b = other, b, a
        ended.append((mass * (sizes[a] >= _FEWEST_ROWS), sizes[a], a))
        parents[a], sizes[b], logs[b] = b, sizes[a] + sizes[b], logs[a] + logs[b]
    prominences, counts, peaks = map(np.array, zip(*ended, strict=True))
    ranks = np.argsort(-prominences, stable=True)
    return DensityTree(edges[ranks], prominences[ranks], counts[ranks], np.append(peaks[ranks], peak(0)))


def _spanning_tree(z: Array, places: Array, lengths: Array, reach: Array) -> Any:
    """Over the links between neighbours. Parts that those leave apart are linked through one row of each."""
    from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
    from scipy.spatial.distance import pdist

    graph = _graph(lengths.ravel(), np.repeat(np.arange(len(z)), places.shape[1]), places.ravel(), len(z))
    one_each = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    first, second = (one_each[ends] for ends in np.triu_indices(len(one_each), 1))
    bridges = pdist(z[one_each]) + np.maximum(reach[first], reach[second])
    return minimum_spanning_tree(graph + _graph(bridges, first, second, len(z))).tocoo()


def _graph(values: Array, first: Array, second: Array, rows: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((values, (first.astype(np.int32), second.astype(np.int32))), (rows, rows))
