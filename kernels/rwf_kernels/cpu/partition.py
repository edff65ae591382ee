"""A partition as it is being changed, and what its prior charges for a change.

A cluster lives in a slot. An emptied slot is reused, so that no row is relabelled during a sweep.
"""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import fill
from rwf_kernels.marks import Array, inline

CLUSTERS, SLOTS, PRESENT = range(3)
"""Places in `Partition.tally`: clusters, slots used so far, and rows that take part."""
ALONE = -1
"""In place of a slot: a cluster of the row's own."""
HALTED = -1
"""In place of a number of moves: the clusters outgrew their room, or the caller asked to stop."""
TIE = 1e-12
"""A row moves only to gain more than this share of its cost, so that rounding cannot make it dither."""


class Partition(NamedTuple):
    labels: Array
    """The slot of each row."""
    weights: Array
    order: Array
    """Begins with the rows that take part, in the order of a sweep. Rows of weight 0 do not."""
    sizes: Array
    """Of each slot. Its length is the room for clusters."""
    spare: Array
    """A stack of the emptied slots."""
    tally: Array
    stop: Array
    """Another thread sets its one value to ask for a halt."""


class PriorCosts(NamedTuple):
    count_cost: Array
    size_cost: Array
    join: Array
    """join[m]: what one more row adds to a cluster of m. Infinite at 0, so that no row joins an empty slot."""
    open: Array
    """open[K]: what a lone row adds beside K clusters. ∞ if K + 1 are too many, −∞ if K are too few."""


def new_partition(rows: int, room: int, stop: Array) -> Partition:
    labels, order = np.zeros(rows, np.uint32), np.zeros(rows, np.uint32)
    sizes, spare = np.zeros(room, np.uint32), np.zeros(room, np.uint32)
    return Partition(labels, np.zeros(rows), order, sizes, spare, np.zeros(3, np.int64), stop)


def prior_costs(count: Array, size: Array) -> PriorCosts:
    """From a prior's two tables."""
    with np.errstate(invalid="ignore"):
        opening = np.append(np.diff(count), np.inf) + size[1]
    allowed = np.flatnonzero(np.isfinite(count[1:])) + 1
    opening[: allowed[0]], opening[allowed[-1] :] = -np.inf, np.inf
    return PriorCosts(count, size, np.concatenate([[np.inf], np.diff(size[1:]), [np.inf]]), opening)


def list_present(part: Partition, prior: PriorCosts) -> None:
    """List the rows of positive weight in `order`. Others join them, all but weightless, if the prior needs more."""
    lacking = 0
    while prior.open[lacking] == -np.inf:
        lacking += 1
    for weight in part.weights:
        lacking -= weight > 0.0
    present = 0
    for row in range(len(part.weights)):
        if lacking > 0 and part.weights[row] == 0.0:
            part.weights[row] = 1e-100
            lacking -= 1
        part.order[present] = row
        present += part.weights[row] > 0.0
    part.tally[PRESENT] = present


def recount(part: Partition) -> None:
    """Count the clusters from the labels of the rows that take part."""
    fill(part.sizes, 0)
    for step in range(part.tally[PRESENT]):
        part.sizes[part.labels[part.order[step]]] += 1
    slots = len(part.sizes)
    while part.sizes[slots - 1] == 0:
        slots -= 1
    emptied = 0
    for slot in range(slots):
        part.spare[emptied] = slot
        emptied += part.sizes[slot] == 0
    part.tally[SLOTS], part.tally[CLUSTERS] = slots, slots - emptied


@inline
def is_full(part: Partition) -> bool:
    return bool(part.tally[CLUSTERS] == len(part.sizes))


@inline
def claim_slot(part: Partition) -> int:
    emptied = part.tally[SLOTS] - part.tally[CLUSTERS]
    part.tally[CLUSTERS] += 1
    if emptied:
        return int(part.spare[emptied - 1])
    part.tally[SLOTS] += 1
    return int(part.tally[SLOTS] - 1)


@inline
def relabel(part: Partition, row: int, slot: int) -> None:
    """Move a row, and free its old slot if that leaves it empty."""
    old = part.labels[row]
    part.labels[row] = slot
    part.sizes[slot] += 1
    part.sizes[old] -= 1
    if part.sizes[old] == 0:
        part.spare[part.tally[SLOTS] - part.tally[CLUSTERS]] = old
        part.tally[CLUSTERS] -= 1


@inline
def gains(cost: float, loss: float, charge: float) -> bool:
    """Whether `cost` beats the row's present `loss` plus the prior's `charge` by more than a tie."""
    return cost < loss + charge - TIE * (abs(loss) + abs(charge))


def prior_cost(part: Partition, prior: PriorCosts) -> float:
    cost = prior.count_cost[part.tally[CLUSTERS]]
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            cost += prior.size_cost[part.sizes[slot]]
    return float(cost)


def number_clusters(part: Partition, numbers: Array, labels: Array) -> None:
    """Number the slots 0 to K − 1 by their first rows, and write each row's number to `labels`."""
    fill(numbers, -1)
    found = 0
    for row in range(len(labels)):
        slot = part.labels[row]
        if numbers[slot] < 0:
            numbers[slot] = found
            found += 1
        labels[row] = numbers[slot]
