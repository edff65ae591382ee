"""Each block's partition, and what the prior charges for it. Slots are dealt as in `rwf_kernels.cpu.partition`."""

from typing import Any, NamedTuple

from rwf_kernels.cuda.block import block, block_sum, cuda, natural, own_stretch, running_sum, thread, threads
from rwf_kernels.marks import Array, as_index

CLUSTERS, SLOTS, PRESENT, OLD, NEW, TALLIES = range(6)
"""Places in `Partition.tally`: clusters, slots used so far, rows that take part, and the slots of the last move."""
SHARED_VALUES = 3072
"""A block keeps `Partition.centers` in shared memory if they are no more than this."""


class Partition(NamedTuple):
    """Each has a leading axis of blocks."""

    labels: Array
    weights: Array
    order: Array
    """Begins with the rows that take part, in the order of a sweep."""
    chances: Array
    """Scratch, one for each row."""
    shares: Array
    """Scratch, one for each thread."""
    sizes: Array
    spare: Array
    """A stack of the emptied slots."""
    tally: Array
    menu: Array
    """(slot, thread): in a sweep, the loss of each thread's row in each slot. Between sweeps, partial sums."""
    centers: Array
    """`columns + 1` values for each slot, which the loss prices from. Kernels pass it on by itself."""


class PriorCosts(NamedTuple):
    """As on the CPU."""

    count_cost: Array
    size_cost: Array
    join: Array
    """(2, rows + 1): the usual charges, and those of the first sweep from one cluster."""
    open: Array
    fewest: int
    most: int


def row_at(order: Array, step: int) -> Any:
    return natural(order[block(), step])


def list_present(part: Partition, fewest: int) -> None:
    """Collective: list the rows of positive weight in `order`. Others join them, all but weightless, if too few."""
    weights = part.weights[block()]
    low, high = own_stretch(weights.shape[0])
    weighty = 0.0
    for row in range(low, high):
        if weights[row] > 0.0:
            weighty += 1.0
    before, total = running_sum(part.shares, weighty)
    lacking = max(fewest - as_index(total), 0)
    weightless = low - as_index(before)
    step = as_index(before) + min(weightless, lacking)
    for row in range(low, high):
        if weights[row] == 0.0:
            if weightless < lacking:
                weights[row] = 1e-100
            weightless += 1
        if weights[row] > 0.0:
            part.order[block(), step] = row
            step += 1
    if thread() == 0:
        part.tally[block(), PRESENT] = as_index(total) + lacking
    cuda.syncthreads()


def copy_labels(source: Array, labels: Array) -> None:
    """Collective."""
    for row in range(thread(), labels.shape[0], threads()):
        labels[row] = source[row]
    cuda.syncthreads()


def recount(part: Partition) -> None:
    """Collective: count the clusters from the labels of the rows that take part."""
    me = block()
    sizes = part.sizes[me]
    for slot in range(thread(), sizes.shape[0], threads()):
        sizes[slot] = 0
    cuda.syncthreads()
    for step in range(thread(), part.tally[me, PRESENT], threads()):
        cuda.atomic.add(sizes, natural(part.labels[me, row_at(part.order, step)]), 1)
    cuda.syncthreads()
    if thread() == 0:
        slots, emptied = sizes.shape[0], 0
        while sizes[slots - 1] == 0:
            slots -= 1
        for slot in range(slots):
            if sizes[slot] == 0:
                part.spare[me, emptied] = slot
                emptied += 1
        part.tally[me, SLOTS] = slots
        part.tally[me, CLUSTERS] = slots - emptied
    cuda.syncthreads()


def claim_slot(tally: Array, spare: Array) -> Any:
    emptied = tally[SLOTS] - tally[CLUSTERS]
    tally[CLUSTERS] += 1
    if emptied > 0:
        return natural(spare[emptied - 1])
    tally[SLOTS] += 1
    return tally[SLOTS] - 1


def relabel(part: Partition, row: int, old: int, new: int) -> None:
    """Move a row, and free its old slot if that leaves it empty."""
    me = block()
    part.labels[me, row] = new
    part.sizes[me, new] += 1
    part.sizes[me, old] -= 1
    if part.sizes[me, old] == 0:
        part.spare[me, part.tally[me, SLOTS] - part.tally[me, CLUSTERS]] = old
        part.tally[me, CLUSTERS] -= 1


def prior_cost(part: Partition, prior: PriorCosts) -> float:
    """Collective."""
    me = block()
    cost = prior.count_cost[part.tally[me, CLUSTERS]] if thread() == 0 else 0.0
    for slot in range(thread(), part.tally[me, SLOTS], threads()):
        if part.sizes[me, slot] > 0:
            cost += prior.size_cost[part.sizes[me, slot]]
    return block_sum(part.shares, cost)
