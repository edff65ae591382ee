"""Scatter matrices and their whitening. A matrix is flat: its diagonal, or its rows, read as a lower triangle."""

import math
from typing import Any, NamedTuple

from rwf_kernels.cuda.block import block, cuda, natural, thread, threads
from rwf_kernels.cuda.partition import PRESENT, SLOTS, Partition, row_at
from rwf_kernels.cuda.sums import clear_partials, gather_partials, sum_clusters, team_size
from rwf_kernels.marks import Array


class Model(NamedTuple):
    """As `rwf_kernels.cpu.quadratic.Model`, where ψ₀ is `prior_rows` times the identity, and each block's state."""

    x: Array
    scale: float
    strength: float
    prior_rows: float
    log_unit: float
    estimated: bool
    """Otherwise the covariance is the identity."""
    collapsed: bool
    sums: Array
    means: Array
    """(block, slot, column)"""
    scatters: Array
    """(block, one or each slot, cell)"""
    whiteners: Array
    """Likewise: the inverse of a Cholesky factor."""
    log_determinants: Array
    points: Array
    """(block, column, thread): the row that each thread prices."""


def fit_clusters(model: Model, part: Partition, pooled: bool) -> None:
    """Collective: the sums, the means, and ψ₀ + Σ w·(x − μ)(x − μ)′ + ξ₀·μμ′ of each cluster or `pooled` over all."""
    me, x = block(), model.x
    sums, means, scatters = model.sums[me], model.means[me], model.scatters[me]
    columns, cells, slots = x.shape[0], scatters.shape[1], part.tally[me, SLOTS]
    sum_clusters(x, part, sums)
    for item in range(thread(), slots * columns, threads()):
        slot, column = item // columns, item % columns
        mass = sums[slot, columns] + model.strength
        means[slot, column] = sums[slot, column] / mass if part.sizes[me, slot] > 0 else 0.0
    cuda.syncthreads()
    team, matrices = team_size(cells), 1 if pooled else slots
    for first in range(0, cells, threads() // team):
        cell, member = first + thread() // team, thread() % team
        across = cell % columns
        down = cell if cells == columns else cell // columns
        clear_partials(part.menu, matrices)
        if cell < cells and across <= down:
            for matrix in range(member, matrices if across == down else 0, team):
                part.menu[me, matrix, thread()] = model.prior_rows
            for slot in range(member, slots, team):
                shrinkage = model.strength * means[slot, down] * means[slot, across]
                part.menu[me, 0 if pooled else slot, thread()] += shrinkage
            for step in range(member, part.tally[me, PRESENT], team):
                row = row_at(part.order, step)
                own = natural(part.labels[me, row])
                product = (x[down, row] - means[own, down]) * (x[across, row] - means[own, across])
                part.menu[me, 0 if pooled else own, thread()] += part.weights[me, row] * product
        gather_partials(part.menu, matrices, first, scatters)


def invert_factor(scatter: Array, divisor: float, columns: int, whitener: Array) -> float:
    """Write the inverse of the Cholesky factor of `scatter / divisor`, and return that matrix's log determinant."""
    result = 0.0
    if scatter.shape[0] == columns:
        for column in range(columns):
            whitener[column] = 1.0 / math.sqrt(scatter[column] / divisor)
            result += math.log(scatter[column] / divisor)
        return result
    for row in range(columns):
        for column in range(row + 1):
            entry = scatter[row * columns + column] / divisor
            rest = entry
            for inner in range(column):
                rest -= whitener[row * columns + inner] * whitener[column * columns + inner]
            if column < row:
                whitener[row * columns + column] = rest / whitener[column * columns + column]
            else:  # rounding may eat a pivot that the prior keeps positive
                whitener[row * columns + row] = math.sqrt(max(rest, 1e-15 * entry))
    for row in range(columns):  # in place: an entry needs only the earlier rows, and its own from there on
        pivot = whitener[row * columns + row]
        for column in range(row):
            rest = 0.0
            for inner in range(column, row):
                rest -= whitener[row * columns + inner] * whitener[inner * columns + column]
            whitener[row * columns + column] = rest / pivot
        whitener[row * columns + row] = 1.0 / pivot
        result += 2.0 * math.log(pivot)
    return result


def load_seed(model: Model, part: Partition, centers: Array, pick: int) -> None:
    """Squared distances need nothing ready."""


def seed_loss(model: Model, part: Partition, centers: Array, pick: int, row: int) -> Any:
    distance = 0.0
    for column in range(model.x.shape[0]):
        difference = model.x[column, row] - model.x[column, pick]
        distance += difference * difference
    return distance
