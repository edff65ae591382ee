"""How alike two partitions are."""

import numpy as np

from rwf.plugin import Array


def overlaps(labels: Array, others: Array) -> Array:
    """The rows that each pair of their clusters shares."""
    height, width = int(labels.max()) + 1, int(others.max()) + 1
    return np.bincount(labels * width + others, minlength=height * width).reshape(height, width)


def adjusted_rand(labels: Array, others: Array) -> float:
    """Hubert and Arabie (1985): 1 for equal partitions, and about 0 for unrelated ones."""
    table = overlaps(labels, others).astype(float)
    both, first, second = (float((part * (part - 1)).sum()) for part in (table, table.sum(1), table.sum(0)))
    expected = first * second / max(len(labels) * (len(labels) - 1), 1)
    return (both - expected) / room if (room := (first + second) / 2 - expected) > 0 else 1.0
