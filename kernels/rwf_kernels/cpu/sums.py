"""Each cluster's weight and weighted sum of rows, kept up to date as rows move."""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import padded
from rwf_kernels.cpu.partition import PRESENT, SLOTS, Partition
from rwf_kernels.cpu.vectors import add_scaled, clear, set_scaled, squared_norm
from rwf_kernels.marks import Array, inline

CANCELLED = 1e-6
"""A running sum that falls to this share of what was taken from it is summed again."""


class Sums(NamedTuple):
    """Both have one place more than there are slots, for `without`."""

    masses: Array
    totals: Array


def new_sums(room: int, columns: int) -> Sums:
    return Sums(np.zeros(padded(room + 1)), np.zeros((room + 1, padded(columns))))


def sum_clusters(sums: Sums, x: Array, part: Partition) -> None:
    for slot in range(part.tally[SLOTS]):
        sums.masses[slot] = 0.0
        clear(sums.totals, slot)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        sums.masses[part.labels[row]] += part.weights[row]
        add_scaled(sums.totals, part.labels[row], part.weights[row], x, row)


@inline
def transfer(sums: Sums, x: Array, part: Partition, row: int, old: int, new: int) -> bool:
    """Follow a row that has been relabelled. True if it outweighed the rest so far that their sum is lost."""
    weight, cancelled = part.weights[row], False
    if part.sizes[old] and old != new:
        before = squared_norm(sums.totals, old)
        sums.masses[old] -= weight
        add_scaled(sums.totals, old, -weight, x, row)
        cancelled = sums.masses[old] < CANCELLED * weight or squared_norm(sums.totals, old) < CANCELLED**2 * before
    if part.sizes[new] == 1:
        sums.masses[new] = weight
        set_scaled(sums.totals, new, weight, x, row)
    else:
        sums.masses[new] += weight
        add_scaled(sums.totals, new, weight, x, row)
    return cancelled


@inline
def without(sums: Sums, x: Array, part: Partition, row: int) -> int:
    """Put the sums of the other rows of this row's cluster in the spare place, and return that place."""
    own, weight, spare = part.labels[row], part.weights[row], len(sums.totals) - 1
    sums.masses[spare] = sums.masses[own] - weight
    set_scaled(sums.totals, spare, 1.0, sums.totals, own)
    add_scaled(sums.totals, spare, -weight, x, row)
    if sums.masses[spare] < CANCELLED * weight:
        sums.masses[spare] = 0.0
        clear(sums.totals, spare)
        for step in range(part.tally[PRESENT]):
            other = part.order[step]
            if part.labels[other] == own and other != row:
                sums.masses[spare] += part.weights[other]
                add_scaled(sums.totals, spare, part.weights[other], x, other)
    return spare
