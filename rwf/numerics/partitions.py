"""Labels that run from 0: their clusters' means, and how alike two partitions are."""

import numpy as np

from rwf.numerics import Array


def cluster_means(
    x: Array, labels: Array, weights: Array | None = None, strength: float | Array = 0.0, toward: Array | float = 0.0
) -> Array:
    """Weighted, with an imagined row of weight `strength` at `toward`. NaN for a cluster of no weight."""
    sums = np.column_stack([np.bincount(labels, column if weights is None else weights * column) for column in x.T])
    with np.errstate(invalid="ignore"):
        return np.asarray((sums + strength * toward) / (np.bincount(labels, weights)[:, None] + strength))


def renumbered(labels: Array) -> Array:
    """In the same order, with no number left out."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])


def shared_rows(labels: Array, others: Array) -> Array:
    """The sizes of the intersections of their clusters, in no order. Empty ones may be left out."""
    codes = labels.astype(np.int64) * (int(others.max()) + 1) + others
    return np.bincount(codes) if codes.max() < 4 * len(codes) else np.unique(codes, return_counts=True)[1]


def adjusted_rand(labels: Array, others: Array) -> float:
    """Hubert and Arabie (1985): 1 for equal partitions, and about 0 for unrelated ones."""
    tables = shared_rows(labels, others), np.bincount(labels), np.bincount(others)
    both, first, second = (np.array(sizes @ (sizes - 1.0)) for sizes in tables)
    return float(rand_of_pairs(both, first, second, len(labels)))


def rand_of_pairs(both: Array, first: Array, second: Array, rows: int) -> Array:
    """The adjusted Rand index, from the ordered pairs of rows that are together in both partitions, and in each."""
    expected = first * second / max(rows * (rows - 1), 1)
    room = (first + second) / 2 - expected
    return np.where(room > 0, (both - expected) / np.where(room > 0, room, 1), 1.0)


def matching(likeness: Array) -> tuple[Array, Array]:
    """The pairs of a row and a column, none twice, whose likeness is greatest in sum. Rows are in order."""
    if likeness.size and len(set(nearest := likeness.argmax(axis=1))) == len(likeness):
        return np.arange(len(likeness)), nearest
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    rows, columns = linear_sum_assignment(likeness, maximize=True)
    return rows, columns
