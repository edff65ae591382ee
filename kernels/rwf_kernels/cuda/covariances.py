"""Exact move costs where each cluster has its own covariance, as in `rwf_kernels.cpu.covariances`.

`centers` holds each mean, and then the cluster's weight. After the slots, the model's arrays have a place for each
thread, for a cluster without that thread's row.
"""

import math
from typing import Any

from rwf_kernels.cpu.sums import CANCELLED
from rwf_kernels.cuda import metric
from rwf_kernels.cuda.block import block, block_sum, cuda, thread, threads
from rwf_kernels.cuda.metric import Model, fit_clusters, invert_factor
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.cuda.sums import changed_slot
from rwf_kernels.marks import Array

load_seed, seed_loss = metric.load_seed, metric.seed_loss


def refit(model: Model, part: Partition, centers: Array, fresh: bool, cold: bool) -> None:
    fit_clusters(model, part, False)
    for slot in range(thread(), part.tally[block(), SLOTS], threads()):
        _place(model, centers, slot)
    cuda.syncthreads()


def visit(model: Model, part: Partition, centers: Array, row: int) -> None:
    for column in range(model.x.shape[0]):
        model.points[block(), column, thread()] = model.x[column, row]


def price(model: Model, part: Partition, centers: Array, row: int, weight: float, slot: int, member: bool) -> Any:
    me, columns, sign = block(), model.x.shape[0], -1.0 if member else 1.0
    mass, log_now = centers[slot * (columns + 1) + columns], model.log_determinants[me, slot]
    growth = _growth(model, centers, model.points[me, :, thread()], slot, sign * weight)
    if growth > CANCELLED:
        changed_mass, changed_log = mass + sign * weight, log_now + math.log(growth)
    else:
        spare = part.sizes.shape[1] + thread()
        _rebuild(model, part, slot, row, spare)
        changed_mass = model.sums[me, spare, columns]
        changed_log = invert_factor(model.scatters[me, spare], 1.0, columns, model.whiteners[me, spare])
    changed = _cluster_loss(columns, model.prior_rows, changed_mass, changed_log)
    return sign * (changed - _cluster_loss(columns, model.prior_rows, mass, log_now))


def lone_loss(model: Model, part: Partition, centers: Array, row: int, weight: float) -> Any:
    columns, point, norm = model.x.shape[0], model.points[block(), :, thread()], 0.0
    for column in range(columns):
        norm += point[column] * point[column]
    growth = weight * model.strength / (weight + model.strength) * norm / model.prior_rows
    return _cluster_loss(columns, model.prior_rows, weight, columns * math.log(model.prior_rows) + math.log1p(growth))


def follow(model: Model, part: Partition, centers: Array, row: int, old: int, new: int) -> None:
    for side in range(thread(), 2, threads()):
        slot = changed_slot(part.sizes, True, side, old, new)
        if slot >= 0:
            weight = part.weights[block(), row] * (1.0 if slot == new else -1.0)
            if slot == new and part.sizes[block(), new] == 1:
                _empty(model, new)
            if slot == new or _growth(model, centers, model.x[:, row], old, weight) > CANCELLED:
                _absorb(model, slot, row, weight)
            else:
                _rebuild(model, part, old, row, old)
            _place(model, centers, slot)
    cuda.syncthreads()


def loss(model: Model, part: Partition, centers: Array) -> Any:
    me, columns, result = block(), model.x.shape[0], 0.0
    for slot in range(thread(), part.tally[me, SLOTS], threads()):
        if part.sizes[me, slot] > 0:
            mass = model.sums[me, slot, columns]
            result += _cluster_loss(columns, model.prior_rows, mass, model.log_determinants[me, slot])
            result += 0.5 * mass * model.log_unit
    return block_sum(part.shares, result)


def describe(model: Model, part: Partition, centers: Array, slot: int, center: Array, matrix: Array) -> None:
    me = block()
    for column in range(center.shape[0]):
        center[column] = model.means[me, slot, column]
    for cell in range(matrix.shape[0]):
        matrix[cell] = model.scatters[me, slot, cell] / (model.sums[me, slot, center.shape[0]] + model.prior_rows)


def describe_shared(model: Model, part: Partition, centers: Array, matrix: Array) -> None:
    """No covariance is shared."""


def _cluster_loss(columns: int, prior_rows: float, mass: float, log_scatter: float) -> float:
    rows = mass + prior_rows
    return 0.5 * (columns * mass + rows * (log_scatter - columns * math.log(rows)))


def _growth(model: Model, centers: Array, point: Array, slot: int, weight: float) -> Any:
    """The factor by which |S| grows if the point is added at this weight, of either sign; 0 if there is no telling."""
    columns, whitener, distance = point.shape[0], model.whiteners[block(), slot], 0.0
    first = slot * (columns + 1)
    if centers[first + columns] + weight < -CANCELLED * weight:
        return 0.0
    for column in range(columns):
        value = 0.0
        for inner in range(column + 1):
            value += whitener[column * columns + inner] * (point[inner] - centers[first + inner])
        distance += value * value
    mass = centers[first + columns] + model.strength
    return 1.0 + weight * mass / (mass + weight) * distance


def _empty(model: Model, place: int) -> None:
    me, columns = block(), model.x.shape[0]
    model.sums[me, place, columns] = 0.0
    for column in range(columns):
        model.means[me, place, column] = 0.0
        for other in range(column + 1):
            model.scatters[me, place, column * columns + other] = model.prior_rows if other == column else 0.0


def _absorb(model: Model, place: int, row: int, weight: float) -> None:
    """Welford's update."""
    me, columns, x = block(), model.x.shape[0], model.x
    mean, mass = model.means[me, place], model.sums[me, place, columns] + model.strength
    share = weight / (mass + weight)
    for column in range(columns):
        difference = share * mass * (x[column, row] - mean[column])
        for other in range(column + 1):
            model.scatters[me, place, column * columns + other] += difference * (x[other, row] - mean[other])
    for column in range(columns):
        mean[column] += share * (x[column, row] - mean[column])
    model.sums[me, place, columns] += weight


def _rebuild(model: Model, part: Partition, slot: int, left_out: int, place: int) -> None:
    me = block()
    _empty(model, place)
    for step in range(part.tally[me, PRESENT]):
        row = row_at(part.order, step)
        if part.labels[me, row] == slot and row != left_out:
            _absorb(model, place, row, part.weights[me, row])


def _place(model: Model, centers: Array, slot: int) -> None:
    me, columns = block(), model.x.shape[0]
    model.log_determinants[me, slot] = invert_factor(model.scatters[me, slot], 1.0, columns, model.whiteners[me, slot])
    for column in range(columns):
        centers[slot * (columns + 1) + column] = model.means[me, slot, column]
    centers[slot * (columns + 1) + columns] = model.sums[me, slot, columns]
