"""A quadratic loss under a fixed or a shared metric: the CPU's `quadratic`, and if `collapsed` its two exact forms.

`centers` holds each whitened centre, and then its mass with the prior's strength.
"""

from typing import Any

from rwf_kernels.cpu.sums import CANCELLED
from rwf_kernels.cuda import metric
from rwf_kernels.cuda.block import block, block_sum, cuda, thread, threads
from rwf_kernels.cuda.metric import Model, fit_clusters, invert_factor
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.cuda.sums import changed_slot, sum_of_others, transfer
from rwf_kernels.marks import Array

load_seed, seed_loss = metric.load_seed, metric.seed_loss


def refit(model: Model, part: Partition, centers: Array, fresh: bool, cold: bool) -> None:
    """On a `cold` start the covariance is at its prior mean, the identity."""
    me, columns = block(), model.x.shape[0]
    fit_clusters(model, part, True)
    whitener = model.whiteners[me, 0]
    if cold or not model.estimated:
        for cell in range(thread(), whitener.shape[0], threads()):
            whitener[cell] = 1.0 if whitener.shape[0] == columns or cell % (columns + 1) == 0 else 0.0
    elif thread() == 0:
        model.log_determinants[me, 0] = invert_factor(model.scatters[me, 0], _mass(model, part), columns, whitener)
    cuda.syncthreads()
    for item in range(thread(), part.tally[me, SLOTS] * (columns + 1), threads()):
        if part.sizes[me, item // (columns + 1)] > 0:
            _place(model, centers, item // (columns + 1), item % (columns + 1))
    cuda.syncthreads()


def visit(model: Model, part: Partition, centers: Array, row: int) -> None:
    me, columns = block(), model.x.shape[0]
    for column in range(columns):
        model.points[me, column, thread()] = _whitened(model.whiteners[me, 0], model.x[:, row], columns, column)


def price(model: Model, part: Partition, centers: Array, row: int, weight: float, slot: int, member: bool) -> Any:
    columns, point, distance = model.x.shape[0], model.points[block(), :, thread()], 0.0
    first = slot * (columns + 1)
    for column in range(columns):
        difference = point[column] - centers[first + column]
        distance += difference * difference
    scaled, mass = model.scale * weight, centers[first + columns]
    if not model.collapsed:
        return scaled * distance
    if not member:
        return scaled * mass / (mass + weight) * distance
    if mass - weight > CANCELLED * weight:  # without the row, the centre lies mass / (mass − weight) times as far
        return scaled * mass / (mass - weight) * distance
    return scaled * _price_afresh(model, part, row, weight, slot)


def lone_loss(model: Model, part: Partition, centers: Array, row: int, weight: float) -> Any:
    point, norm = model.points[block(), :, thread()], 0.0
    for column in range(point.shape[0]):
        norm += point[column] * point[column]
    return model.scale * weight * model.strength / (weight + model.strength) * norm


def follow(model: Model, part: Partition, centers: Array, row: int, old: int, new: int) -> None:
    if not model.collapsed and part.sizes[block(), new] > 1:
        return
    for side in range(thread(), 2, threads()):
        slot = changed_slot(part.sizes, model.collapsed, side, old, new)
        if slot >= 0:
            transfer(model.x, part, model.sums[block()], row, slot)
    cuda.syncthreads()
    for item in range(thread(), 2 * (model.x.shape[0] + 1), threads()):
        slot = changed_slot(part.sizes, model.collapsed, item % 2, old, new)
        if slot >= 0:
            _place(model, centers, slot, item // 2)
    cuda.syncthreads()


def loss(model: Model, part: Partition, centers: Array) -> Any:
    me, columns, result = block(), model.x.shape[0], 0.0
    if not model.estimated:
        for column in range(thread(), columns, threads()):
            result += model.scale * model.scatters[me, 0, column]
    elif thread() == 0:
        result = 0.5 * _mass(model, part) * (columns + model.log_determinants[me, 0] + model.log_unit)
    return block_sum(part.shares, result)


def describe(model: Model, part: Partition, centers: Array, slot: int, center: Array, matrix: Array) -> None:
    for column in range(center.shape[0]):
        center[column] = model.means[block(), slot, column]


def describe_shared(model: Model, part: Partition, centers: Array, matrix: Array) -> None:
    if model.estimated:
        mass = _mass(model, part)
        for cell in range(thread(), matrix.shape[0], threads()):
            matrix[cell] = model.scatters[block(), 0, cell] / mass


def _mass(model: Model, part: Partition) -> Any:
    """The divisor of the scatter."""
    mass = model.prior_rows
    for slot in range(part.tally[block(), SLOTS]):
        mass += model.sums[block(), slot, model.x.shape[0]]
    return mass


def _whitened(whitener: Array, vector: Array, columns: int, column: int) -> Any:
    if whitener.shape[0] == columns:
        return whitener[column] * vector[column]
    value = 0.0
    for inner in range(column + 1):
        value += whitener[column * columns + inner] * vector[inner]
    return value


def _place(model: Model, centers: Array, slot: int, cell: int) -> None:
    """One of a slot's values in `centers`, from its sums."""
    columns, sums = model.x.shape[0], model.sums[block(), slot]
    value = sums[columns] + model.strength
    if cell < columns:
        value = _whitened(model.whiteners[block(), 0], sums, columns, cell) / value
    centers[slot * (columns + 1) + cell] = value


def _price_afresh(model: Model, part: Partition, row: int, weight: float, slot: int) -> Any:
    """Per unit of weight, from the cluster's other rows: for a row that outweighs them by far."""
    me, columns, distance = block(), model.x.shape[0], 0.0
    mass = sum_of_others(model.x, part, slot, columns, row) + model.strength
    for column in range(columns):
        total = 0.0
        for step in range(part.tally[me, PRESENT]):
            other = row_at(part.order, step)
            if part.labels[me, other] == slot and other != row:
                total += part.weights[me, other] * _whitened(model.whiteners[me, 0], model.x[:, other], columns, column)
        difference = model.points[me, column, thread()] - total / mass
        distance += difference * difference
    return mass / (mass + weight) * distance
