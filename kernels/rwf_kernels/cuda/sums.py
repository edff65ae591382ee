"""Sums over each cluster's rows. `x` is (column, row), so that neighbouring threads read neighbouring values.

The sums of a block are (slot, columns + 1): the weighted sum of each column, and last the weight.
"""

from typing import Any

from rwf_kernels.cpu.sums import CANCELLED
from rwf_kernels.cuda.block import block, cuda, natural, thread, threads
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.marks import Array


def team_size(cells: int) -> Any:
    """How many threads share the rows for each of the cells that are summed at a time."""
    return threads() // min(cells, threads())


def clear_partials(menu: Array, slots: int) -> None:
    for slot in range(slots):
        menu[block(), slot, thread()] = 0.0


def gather_partials(menu: Array, slots: int, first: int, out: Array) -> None:
    """Collective: add up each team's partial sums, into `out[slot, cell]` for the cells from `first` on."""
    cuda.syncthreads()
    team = team_size(out.shape[1])
    teams = min(threads() // team, out.shape[1] - first)
    for item in range(thread(), slots * teams, threads()):
        slot, number, total = item // teams, item % teams, 0.0
        for member in range(team):
            total += menu[block(), slot, number * team + member]
        out[slot, first + number] = total
    cuda.syncthreads()


def sum_clusters(x: Array, part: Partition, sums: Array) -> None:
    """Collective."""
    me, team = block(), team_size(x.shape[0] + 1)
    slots = part.tally[me, SLOTS]
    for first in range(0, x.shape[0] + 1, threads() // team):
        cell = first + thread() // team
        clear_partials(part.menu, slots)
        if cell <= x.shape[0]:
            for step in range(thread() % team, part.tally[me, PRESENT], team):
                row = row_at(part.order, step)
                part.menu[me, natural(part.labels[me, row]), thread()] += part.weights[me, row] * _value(x, cell, row)
        gather_partials(part.menu, slots, first, sums)


def sum_of_others(x: Array, part: Partition, slot: int, cell: int, left_out: int) -> float:
    """One of a cluster's sums taken afresh, for when a row outweighs the rest so far that subtraction fails."""
    me, total = block(), 0.0
    for step in range(part.tally[me, PRESENT]):
        row = row_at(part.order, step)
        if part.labels[me, row] == slot and row != left_out:
            total += part.weights[me, row] * _value(x, cell, row)
    return total


def changed_slot(sizes: Array, collapsed: bool, side: int, old: int, new: int) -> Any:
    """The new (side 0) or old slot of a move, or −1 if its centre stays, as all but a lone row's may."""
    if side == 0:
        return new if collapsed or sizes[block(), new] == 1 else -1
    return old if collapsed and old != new and sizes[block(), old] > 0 else -1


def transfer(x: Array, part: Partition, sums: Array, row: int, slot: int) -> None:
    """Follow a row that has just joined or left the cluster."""
    me = block()
    weight = part.weights[me, row]
    if part.labels[me, row] == slot:
        for cell in range(x.shape[0] + 1):
            sums[slot, cell] = (sums[slot, cell] if part.sizes[me, slot] > 1 else 0.0) + weight * _value(x, cell, row)
        return
    before, after = 0.0, 0.0
    for column in range(x.shape[0]):
        before += sums[slot, column] * sums[slot, column]
        sums[slot, column] -= weight * x[column, row]
        after += sums[slot, column] * sums[slot, column]
    sums[slot, x.shape[0]] -= weight
    if sums[slot, x.shape[0]] < CANCELLED * weight or after < CANCELLED * CANCELLED * before:
        for cell in range(x.shape[0] + 1):
            sums[slot, cell] = sum_of_others(x, part, slot, cell, row)


def _value(x: Array, cell: int, row: int) -> Any:
    return x[cell, row] if cell < x.shape[0] else 1.0
