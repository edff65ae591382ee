"""Exact move costs for a pairwise loss, as in `rwf_kernels.cpu.pairwise`. Threads share the rows of the table."""

from typing import Any, NamedTuple

from rwf_kernels.cuda.block import block, block_sum, cuda, natural, thread, threads
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.cuda.sums import clear_partials, gather_partials, sum_clusters
from rwf_kernels.marks import Array, as_index, slot

dissimilarity = slot("dissimilarity")
_CANCELLED = 1e-9


class Model(NamedTuple):
    x: Array
    matrix: Array
    stored: bool
    """Otherwise dissimilarities are computed as they are needed."""
    sums: Array
    """During a sweep only the weights are kept up."""
    pair_sums: Array
    """(block, slot, 1): over each cluster's unordered pairs."""
    table: Array
    """(block, slot, row)"""


def fill_matrix(x: Array, matrix: Array) -> None:
    """A kernel: a block to a row of the matrix. `x` is (column, row)."""
    for other in range(thread(), matrix.shape[0], threads()):
        matrix[block(), other] = dissimilarity(x[:, block()], x[:, other])


def refit(model: Model, part: Partition, centers: Array, fresh: bool, cold: bool) -> None:
    me = block()
    slots = part.tally[me, SLOTS]
    if fresh:
        _tabulate(model, part, as_index(0), slots)
    sum_clusters(model.x, part, model.sums[me])
    clear_partials(part.menu, slots)
    for step in range(thread(), part.tally[me, PRESENT], threads()):
        row = row_at(part.order, step)
        own = natural(part.labels[me, row])
        part.menu[me, own, thread()] += 0.5 * part.weights[me, row] * model.table[me, own, row]
    gather_partials(part.menu, slots, 0, model.pair_sums[me])


def visit(model: Model, part: Partition, centers: Array, row: int) -> None:
    """The table has all that a row needs."""


def price(model: Model, part: Partition, centers: Array, row: int, weight: float, place: int, member: bool) -> Any:
    me = block()
    mass = model.sums[me, place, model.x.shape[0]]
    if member and mass - weight <= _CANCELLED * weight:  # the others weigh next to nothing, and so does their loss
        return 0.0
    rise = weight * (model.table[me, place, row] - model.pair_sums[me, place, 0] / mass)
    return rise / (mass - weight if member else mass + weight)


def lone_loss(model: Model, part: Partition, centers: Array, row: int, weight: float) -> float:
    return 0.0


def follow(model: Model, part: Partition, centers: Array, row: int, old: int, new: int) -> None:
    if old == new:
        return
    me = block()
    table, masses, pairs = model.table[me], model.sums[me, :, model.x.shape[0]], model.pair_sums[me, :, 0]
    weight, founded = part.weights[me, row], part.sizes[me, new] == 1
    old_mass, old_pairs = masses[old] - weight, pairs[old] - weight * table[old, row]
    new_mass = weight if founded else masses[new] + weight
    new_pairs = 0.0 if founded else pairs[new] + weight * table[new, row]
    cancelled = part.sizes[me, old] > 0 and (old_mass < _CANCELLED * weight or old_pairs < _CANCELLED * pairs[old])
    cuda.syncthreads()
    for other in range(thread(), table.shape[1], threads()):
        change = weight * _between(model, row, other)
        table[old, other] -= change
        table[new, other] = change if founded else table[new, other] + change
    if cancelled:
        old_mass, old_pairs = _sum_afresh(model, part, old)
    if thread() == 0:
        masses[old], pairs[old], masses[new], pairs[new] = old_mass, old_pairs, new_mass, new_pairs
    cuda.syncthreads()


def loss(model: Model, part: Partition, centers: Array) -> Any:
    me, result = block(), 0.0
    for place in range(thread(), part.tally[me, SLOTS], threads()):
        if part.sizes[me, place] > 0:
            result += model.pair_sums[me, place, 0] / model.sums[me, place, model.x.shape[0]]
    return max(block_sum(part.shares, result), 0.0)


def describe(model: Model, part: Partition, centers: Array, place: int, center: Array, matrix: Array) -> None:
    """A pairwise loss has no centre, so the weighted mean stands in."""
    for column in range(center.shape[0]):
        center[column] = model.sums[block(), place, column] / model.sums[block(), place, center.shape[0]]


def describe_shared(model: Model, part: Partition, centers: Array, matrix: Array) -> None:
    """There is no covariance."""


def load_seed(model: Model, part: Partition, centers: Array, pick: int) -> None:
    """The pick is all that `seed_loss` needs."""


def seed_loss(model: Model, part: Partition, centers: Array, pick: int, row: int) -> Any:
    return _between(model, pick, row)


def _between(model: Model, row: int, other: int) -> Any:
    if model.stored:
        return model.matrix[row, other]
    return float(dissimilarity(model.x[:, row], model.x[:, other]))


def _tabulate(model: Model, part: Partition, low: int, high: int) -> None:
    """Collective: the table of the slots from `low` up to `high`."""
    me = block()
    for other in range(thread(), model.table.shape[2], threads()):
        for place in range(low, high):
            model.table[me, place, other] = 0.0
        for step in range(part.tally[me, PRESENT]):
            row = row_at(part.order, step)
            own = natural(part.labels[me, row])
            if low <= own and own < high:
                model.table[me, own, other] += part.weights[me, row] * _between(model, row, other)
    cuda.syncthreads()


def _sum_afresh(model: Model, part: Partition, place: int) -> tuple[float, float]:
    """Collective: rebuild a cluster's table, and return its weight and its sum over pairs."""
    me, mass, pairs = block(), 0.0, 0.0
    _tabulate(model, part, place, place + 1)
    for step in range(thread(), part.tally[me, PRESENT], threads()):
        row = row_at(part.order, step)
        if part.labels[me, row] == place:
            mass += part.weights[me, row]
            pairs += 0.5 * part.weights[me, row] * model.table[me, place, row]
    return block_sum(part.shares, mass), block_sum(part.shares, pairs)
