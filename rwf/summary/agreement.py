"""How alike two partitions of the same rows are, or two samples of a number."""

from typing import NamedTuple

import numpy as np

from rwf.numerics.partitions import adjusted_rand, shared_rows
from rwf.plugin import Array
from rwf.summary.labels import x_log_x


class Agreement(NamedTuple):
    ari: float
    """The adjusted Rand index."""
    nmi: float
    """The mutual information over the mean of the two entropies."""
    vi: float
    """The variation of information, in bits."""


def agreement(labels: Array, others: Array) -> Agreement:
    rows, cells = len(labels), shared_rows(labels, others)
    # Sorted, so that not even the rounding depends on how the clusters are numbered.
    tables = [np.sort(counts[counts > 0]) for counts in (np.bincount(labels), np.bincount(others), cells)]
    if len(tables[0]) == len(tables[1]) == len(tables[2]):
        return Agreement(1.0, 1.0, 0.0)
    own, other, joint = (float(np.log2(rows) - x_log_x(counts).sum() / rows) for counts in tables)
    ari = adjusted_rand(labels, others)
    return Agreement(ari, max(0.0, 2 * (own + other - joint) / (own + other)), 2 * joint - own - other)


def distribution_distances(values: Array, others: Array) -> tuple[float, float]:
    """Between two empirical distribution functions F and G: the largest |F − G|, and ½∫|F − G|."""
    steps = np.sort(np.concatenate([values, others]))
    first, second = (np.searchsorted(np.sort(part), steps, "right") / len(part) for part in (values, others))
    differences = np.abs(first - second)
    return float(differences.max()), float(differences[:-1] @ np.diff(steps)) / 2
