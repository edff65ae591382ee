"""Each cluster's plain means and shares of levels, in the user's units. Missing cells are left out."""

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.plugin import Array

_BLOCK_CELLS = 2**21


def weights_of(table: Table, labels: Array) -> Array:
    """The fixed weights, at most 1. The rows of a cluster that has no weight count alike."""
    if table.row_weights is None:
        return np.ones(len(labels))
    weights: Array = table.row_weights / table.row_weights.max()
    return np.where(np.bincount(labels, weights)[labels] > 0, weights, np.finfo(float).eps)


def cluster_means(values: Array, labels: Array, weights: Array) -> tuple[Array, Array]:
    """(cluster, column): the means, NaN where a cluster has no value; and the weight of the cells behind each.

    The one in `rwf.numerics` is for a model's complete, dense and scaled numbers; a user's table need be none of these.
    """
    masses = np.bincount(labels, weights)
    shares = weights / np.where(masses > 0, masses, 1.0)[labels]  # so that no sum overflows
    if not isinstance(values, np.ndarray):
        from scipy.sparse import csr_array

        places = np.array([labels, np.arange(len(labels))], values.indices.dtype)  # or scipy would widen the table's
        means = (csr_array((shares, tuple(places))) @ values).toarray()
        return means, np.broadcast_to(masses[:, None], means.shape)
    sums, present = np.zeros((2, len(masses), values.shape[1]))
    step = max(1, _BLOCK_CELLS // values.shape[1])
    for first in range(0, len(labels), step):
        rows = first + np.argsort(labels[first : first + step], kind="stable")
        clusters, starts = np.unique(labels[rows], return_index=True)
        known = ~np.isnan(block := values[rows])
        sums[clusters] += np.add.reduceat(np.where(known, block, 0.0) * shares[rows, None], starts)
        present[clusters] += np.add.reduceat(known * shares[rows, None], starts)
    return sums / np.where(present > 0, present, np.nan), present * masses[:, None]


def cross_table(labels: Array, clusters: int, codes: Array, levels: int, weights: Array | None = None) -> Array:
    """(cluster, level): the weight of the rows. A code of NaN is no level."""
    known = ~np.isnan(codes)
    cells = labels[known] * levels + codes[known].astype(np.intp)
    table = np.bincount(cells, None if weights is None else weights[known], clusters * levels)
    return table.reshape(clusters, levels)


def row_shares(table: Array) -> Array:
    """Each row over its sum; NaN if that is 0."""
    totals = table.sum(axis=-1, keepdims=True)
    shares: Array = table / np.where(totals > 0, totals, np.nan)
    return shares


def plain_tables(table: Table, labels: Array) -> xr.Dataset:
    """`mean`, which is NaN for a category; and `level_share` for each level of each category."""
    weights = weights_of(table, labels)
    means = cluster_means(table.values, labels, weights)[0]
    found = xr.Dataset({"mean": (("cluster", "column"), means)}, {"column": np.array(table.columns, dtype=object)})
    if not table.levels:
        return found
    shares = []
    for name, levels in table.levels.items():
        place = table.columns.index(name)
        means[:, place] = np.nan
        shares.append(row_shares(cross_table(labels, len(means), table.values[:, place], len(levels), weights)))
    pairs = np.array([(name, level) for name, levels in table.levels.items() for level in levels], dtype=object)
    found["level_share"] = (("cluster", "category"), np.hstack(shares))
    return found.assign_coords(category_column=("category", pairs[:, 0]), category_level=("category", pairs[:, 1]))
