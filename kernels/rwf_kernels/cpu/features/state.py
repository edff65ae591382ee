"""An allocation, the arrays that work on it, and the edits that every algorithm shares.

In the symbols of Broderick, Kulis and Jordan (2013), `has` is Z and `means` is A. W holds the weights.
"""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import WIDTH, load, load_row, padded, splat, store, total
from rwf_kernels.cpu.vectors import add_scaled, set_scaled
from rwf_kernels.marks import Array, inline

COUNT, SWEEPS, CONVERGED, OUTGROWN = range(4)
"""Places in a tally. `OUTGROWN` says that a feature found no room, and so that the result is void."""


class Problem(NamedTuple):
    x: Array
    weights: Array
    count_cost: Array
    """Ends in infinity, unless the room runs out first."""
    size_cost: Array
    stop: Array


class Features(NamedTuple):
    has: Array
    """(rows, room)"""
    means: Array
    """(room, padded columns)"""
    sizes: Array
    tally: Array


class Work(NamedTuple):
    residuals: Array
    """X − ZA. Losses come from these, never from sums of squares of X, which a large offset would drown."""
    losses: Array
    """Of each row, weighted."""
    factor: Array
    """The Cholesky factor of Z'WZ."""
    inverse: Array
    """Of Z'WZ."""
    products: Array
    """AA'."""
    moments: Array
    """Scratch shaped like the means, with two rows to spare."""
    vectors: Array
    """Scratch: three values for each feature."""
    places: Array
    """Scratch: an index for each feature."""


def new_fit(rows: int, columns: int, room: int) -> Features:
    means = np.zeros((room, padded(columns)))
    return Features(np.zeros((rows, room), np.int8), means, np.zeros(room, np.int64), np.zeros(4, np.int64))


def new_work(rows: int, columns: int, room: int) -> Work:
    factor, inverse, products = np.zeros((3, room, room))
    residuals, moments = np.empty((rows, padded(columns))), np.zeros((room + 2, padded(columns)))
    return Work(
        residuals, np.empty(rows), factor, inverse, products, moments, np.zeros((3, room)), np.zeros(room, np.int64)
    )


@inline
def list_features(has: Array, row: int, count: int, places: Array) -> int:
    """Put the features of a row at the start of `places`, and return their number."""
    held = 0
    for feature in range(count):
        places[held] = feature
        held += has[row, feature]
    return held


@inline
def find_residual(x: Array, fit: Features, row: int, residuals: Array, places: Array) -> float:
    """Recompute the residual of a row, and return its squared length."""
    held, squares = list_features(fit.has, row, fit.tally[COUNT], places), splat(0.0)
    for column in range(0, residuals.shape[1], WIDTH):
        rest = load_row(x, (row, column))
        for place in range(held):
            rest = rest - load(fit.means, (places[place], column))
        store(residuals, (row, column), rest)
        squares += rest * rest
    return float(total(squares))


def measure(problem: Problem, fit: Features, work: Work) -> float:
    """Bring the residuals and the rows' losses up to date, and return the loss."""
    loss = 0.0
    for row in range(len(problem.x)):
        work.losses[row] = problem.weights[row] * find_residual(problem.x, fit, row, work.residuals, work.places)
        loss += work.losses[row]
    return loss


def prior_cost(problem: Problem, fit: Features) -> float:
    cost: float = problem.count_cost[fit.tally[COUNT]]
    for feature in range(fit.tally[COUNT]):
        cost += problem.size_cost[fit.sizes[feature]]
    return cost


@inline
def price_of_one_more(problem: Problem, count: int, size: int) -> float:
    """What the prior asks for a feature of `size` rows beside `count` others."""
    if problem.count_cost[count + 1] == np.inf:
        return np.inf
    return float(problem.count_cost[count + 1] - problem.count_cost[count] + problem.size_cost[size])


@inline
def toggle(fit: Features, row: int, feature: int) -> int:
    """Give a row a feature, or take it away. Returns 1 or −1 accordingly."""
    sign: int = 1 - 2 * fit.has[row, feature]
    fit.has[row, feature] += sign
    fit.sizes[feature] += sign
    return sign


@inline
def flip(fit: Features, residuals: Array, row: int, feature: int) -> int:
    """`toggle`, with the residual following."""
    sign = toggle(fit, row, feature)
    add_scaled(residuals, row, float(-sign), fit.means, feature)
    return sign


def append(fit: Features, factor: float, source: Array, row: int) -> bool:
    """Add a feature that no row has yet, with the mean `factor · source[row]`, if there is room."""
    feature = fit.tally[COUNT]
    if feature == len(fit.sizes):
        fit.tally[OUTGROWN] = 1
        return False
    for other in range(len(fit.has)):
        fit.has[other, feature] = 0
    set_scaled(fit.means, feature, factor, source, row)
    fit.sizes[feature] = 0
    fit.tally[COUNT] += 1
    return True


def remove(fit: Features, feature: int) -> None:
    """The last feature takes its place. The residuals do not follow."""
    last = fit.tally[COUNT] - 1
    for row in range(len(fit.has)):
        fit.has[row, feature] = fit.has[row, last]
    set_scaled(fit.means, feature, 1.0, fit.means, last)
    fit.sizes[feature] = fit.sizes[last]
    fit.tally[COUNT] = last


def copy_fit(source: Features, target: Features) -> None:
    count = target.tally[COUNT] = source.tally[COUNT]
    for row in range(len(source.has)):
        for feature in range(count):
            target.has[row, feature] = source.has[row, feature]
    for feature in range(count):
        set_scaled(target.means, feature, 1.0, source.means, feature)
        target.sizes[feature] = source.sizes[feature]


@inline
def halted(problem: Problem, fit: Features) -> bool:
    return bool(problem.stop[0] + fit.tally[OUTGROWN])
