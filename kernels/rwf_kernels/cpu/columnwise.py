"""A diagonal covariance whose prior differs by column (Ng 2022, equation 4.16). Centres stand still during a sweep."""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import moves
from rwf_kernels.cpu.arrays import fill
from rwf_kernels.cpu.partition import PRESENT, SLOTS, Partition
from rwf_kernels.cpu.seeding import distances_to_points, load_points
from rwf_kernels.cpu.sums import Sums, new_sums, sum_clusters
from rwf_kernels.marks import Array

load_seeds, seed_losses, sweep, nearest = load_points, distances_to_points, moves.sweep, moves.nearest
NEVER_NEGATIVE = True


class Model(NamedTuple):
    x: Array
    """The rows, measured from the prior's mean in units of its standard deviations."""
    strengths: Array
    """ξ₀ of each column."""
    prior_rows: Array
    """2a₀ − 2 of each column. In these units it is 2b₀ as well."""
    log_units: Array
    """What each log variance gains from the units of `x` to the user's."""


class State(NamedTuple):
    menu: moves.Menu
    sums: Sums
    centers: Array
    variances: Array
    divisors: Array
    """Of the variances: the weight of the rows and the prior's."""


def new_state(model: Model, room: int) -> State:
    columns = model.x.shape[1]
    return State(moves.new_menu(room), new_sums(room, columns), np.zeros((room, columns)), *np.ones((2, columns)))


def reweigh(model: Model, state: State, part: Partition) -> None:
    mass = 0.0
    for step in range(part.tally[PRESENT]):
        mass += part.weights[part.order[step]]
    for column in range(len(state.divisors)):
        state.divisors[column] = mass + model.prior_rows[column]


def begin(model: Model, state: State, part: Partition, cold: bool) -> None:
    """On a `cold` start the variances are at their prior means."""
    refit(model, state, part)
    if cold:
        fill(state.variances, 1.0)


def refit(model: Model, state: State, part: Partition) -> None:
    sum_clusters(state.sums, model.x, part)
    for column in range(len(state.variances)):
        scatter, strength = model.prior_rows[column], model.strengths[column]
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                center = state.sums.totals[slot, column] / (state.sums.masses[slot] + strength)
                state.centers[slot, column] = center
                scatter += strength * center * center
        for step in range(part.tally[PRESENT]):
            row = part.order[step]
            difference = model.x[row, column] - state.centers[part.labels[row], column]
            scatter += part.weights[row] * difference * difference
        state.variances[column] = scatter / state.divisors[column]


def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    for slot in range(part.tally[SLOTS]):
        square = 0.0
        for column in range(len(state.variances)):
            difference = model.x[row, column] - state.centers[slot, column]
            square += difference * difference / state.variances[column]
        state.menu.losses[slot] = 0.5 * weight * square


def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    square = 0.0
    for column in range(len(state.variances)):
        value, strength = model.x[row, column], model.strengths[column]
        square += strength / (weight + strength) * value * value / state.variances[column]
    return 0.5 * weight * square


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    weight = part.weights[row]
    for column in range(len(state.variances) if part.sizes[new] == 1 else 0):
        state.centers[new, column] = weight / (weight + model.strengths[column]) * model.x[row, column]


def loss(model: Model, state: State, part: Partition) -> float:
    result = 0.0
    for column in range(len(state.variances)):
        result += 0.5 * state.divisors[column] * (1.0 + math.log(state.variances[column]) + model.log_units[column])
    return result


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    for column in range(centers.shape[1]):
        covariances[0, 0, column] = state.variances[column]
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                centers[numbers[slot], column] = state.centers[slot, column]
