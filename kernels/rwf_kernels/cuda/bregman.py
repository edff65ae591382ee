"""A Bregman loss: the CPU's `bregman`, or if `collapsed` its `bregman_collapsed`.

`centers` holds each centre's gradient and offset; if `collapsed`, each cluster's sums.
"""

from typing import Any, NamedTuple

from rwf_kernels.cpu.bregman import shrunken
from rwf_kernels.cpu.bregman_collapsed import SLIGHT
from rwf_kernels.cpu.sums import CANCELLED
from rwf_kernels.cuda.block import block, block_sum, cuda, thread, threads
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.cuda.sums import changed_slot, sum_clusters, sum_of_others, transfer
from rwf_kernels.marks import Array, slot

phi, gradient = slot("phi"), slot("gradient")


class Model(NamedTuple):
    """As `rwf_kernels.cpu.bregman.Model`, and each block's state."""

    x: Array
    row_phi: Array
    strength: float
    pseudo_row: Array
    pseudo_phi: float
    penalized: bool
    ranges: Array
    collapsed: bool
    sums: Array
    excesses: Array
    """(block, slot): each cluster's loss less Σ w·φ(x)."""


def refit(model: Model, part: Partition, centers: Array, fresh: bool, cold: bool) -> None:
    sum_clusters(model.x, part, model.sums[block()])
    for place in range(thread(), part.tally[block(), SLOTS], threads()):
        if part.sizes[block(), place] > 0:
            _place(model, centers, place)
    cuda.syncthreads()


def visit(model: Model, part: Partition, centers: Array, row: int) -> None:
    """A row is priced as it stands."""


def price(model: Model, part: Partition, centers: Array, row: int, weight: float, place: int, member: bool) -> Any:
    if not model.collapsed:
        return weight * _divergence(model, centers, place, row)
    columns, sign = model.x.shape[0], -1.0 if member else 1.0
    first = place * (columns + 1)
    if model.penalized and weight < SLIGHT * centers[first + columns]:
        divergence = model.row_phi[row]
        for column in range(columns):
            center = shrunken(model, centers[first + column], centers[first + columns], column)
            divergence -= phi(center) + gradient(center) * (model.x[column, row] - center)
        return weight * divergence
    mass = centers[first + columns] + sign * weight
    cancelled = member and mass < CANCELLED * weight
    if cancelled:
        mass = sum_of_others(model.x, part, place, columns, row)
    changed = _pseudo_excess(model)
    for column in range(columns):
        total = centers[first + column] + sign * weight * model.x[column, row]
        if cancelled:
            total = sum_of_others(model.x, part, place, column, row)
        changed += _excess(model, total, mass, column)
    return weight * model.row_phi[row] + sign * (changed - model.excesses[block(), place])


def lone_loss(model: Model, part: Partition, centers: Array, row: int, weight: float) -> Any:
    if model.strength == 0.0:
        return 0.0
    excess = _pseudo_excess(model)
    for column in range(model.x.shape[0]):
        excess += _excess(model, weight * model.x[column, row], weight, column)
    return weight * model.row_phi[row] + excess


def follow(model: Model, part: Partition, centers: Array, row: int, old: int, new: int) -> None:
    if not model.collapsed and part.sizes[block(), new] > 1:
        return
    for side in range(thread(), 2, threads()):
        place = changed_slot(part.sizes, model.collapsed, side, old, new)
        if place >= 0:
            transfer(model.x, part, model.sums[block()], row, place)
            _place(model, centers, place)
    cuda.syncthreads()


def loss(model: Model, part: Partition, centers: Array) -> Any:
    me, result = block(), 0.0
    for step in range(thread(), part.tally[me, PRESENT], threads()):
        row = row_at(part.order, step)
        result += part.weights[me, row] * model.row_phi[row]
    for place in range(thread(), part.tally[me, SLOTS], threads()):
        if part.sizes[me, place] > 0:
            result += model.excesses[me, place]
    return max(block_sum(part.shares, result), 0.0)


def describe(model: Model, part: Partition, centers: Array, place: int, center: Array, matrix: Array) -> None:
    sums = model.sums[block(), place]
    for column in range(center.shape[0]):
        center[column] = shrunken(model, sums[column], sums[center.shape[0]], column)


def describe_shared(model: Model, part: Partition, centers: Array, matrix: Array) -> None:
    """There is no covariance."""


def load_seed(model: Model, part: Partition, centers: Array, pick: int) -> None:
    """The seed borrows the first slot."""
    if thread() == 0:
        _linearize(model, model.x[:, pick], 1.0, centers, 0)
    cuda.syncthreads()


def seed_loss(model: Model, part: Partition, centers: Array, pick: int, row: int) -> Any:
    return _divergence(model, centers, 0, row)


def _excess(model: Model, total: float, mass: float, column: int) -> Any:
    """One column's part of a cluster's excess."""
    center = shrunken(model, total, mass, column)
    value = phi(center)
    if model.penalized:
        return -(mass + model.strength) * value
    return -(mass * value + gradient(center) * (total - mass * center))


def _pseudo_excess(model: Model) -> float:
    return model.strength * model.pseudo_phi if model.penalized else 0.0


def _place(model: Model, centers: Array, place: int) -> None:
    columns, sums, excess = model.x.shape[0], model.sums[block(), place], _pseudo_excess(model)
    for column in range(columns):
        excess += _excess(model, sums[column], sums[columns], column)
    model.excesses[block(), place] = excess
    if model.collapsed:
        for cell in range(columns + 1):
            centers[place * (columns + 1) + cell] = sums[cell]
    else:
        _linearize(model, sums, sums[columns], centers, place)


def _linearize(model: Model, totals: Array, mass: float, centers: Array, place: int) -> None:
    columns, offset = model.x.shape[0], 0.0
    for column in range(columns):
        center = shrunken(model, totals[column], mass, column)
        slope = gradient(center)
        centers[place * (columns + 1) + column] = slope
        offset += center * slope - phi(center)
    centers[place * (columns + 1) + columns] = offset


def _divergence(model: Model, centers: Array, place: int, row: int) -> Any:
    columns, product = model.x.shape[0], 0.0
    for column in range(columns):
        product += model.x[column, row] * centers[place * (columns + 1) + column]
    return model.row_phi[row] + centers[place * (columns + 1) + columns] - product
