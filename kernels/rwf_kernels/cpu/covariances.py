"""Exact move costs where each cluster has its own covariance.

With scatter S = ψ₀ + Σ w·(x − μ)(x − μ)′ + ξ₀·μμ′ and m = Σ w + ν₀ − d − 1, a cluster's loss at its best centre and
covariance is ½·m·(d + log|S / m|), less that of an empty one. A move changes S by rank one. Here ψ₀ = (ν₀ − d − 1)·I.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import moves
from rwf_kernels.cpu.lanes import padded
from rwf_kernels.cpu.metric import add_outer, factorize, invert, log_determinant, whiten
from rwf_kernels.cpu.partition import PRESENT, SLOTS, Partition
from rwf_kernels.cpu.quadratic import Model
from rwf_kernels.cpu.seeding import distances_to_points, load_points
from rwf_kernels.cpu.vectors import add_scaled, clear, set_scaled, squared_norm
from rwf_kernels.marks import Array, as_index, inline

load_seeds, seed_losses = load_points, distances_to_points
reweigh, begin, sweep, nearest = moves.reweigh, moves.begin, moves.sweep, moves.nearest
NEVER_NEGATIVE = False
_CANCELLED = 1e-6


class State(NamedTuple):
    """The arrays by slot have one place more, for a cluster without one of its rows."""

    menu: moves.Menu
    factor: Array
    """Scratch."""
    masses: Array
    centers: Array
    scatters: Array
    whiteners: Array
    log_determinants: Array
    point: Array


def new_state(model: Model, room: int) -> State:
    columns = model.x.shape[1]
    scatters, whiteners = np.zeros((2, room + 1, columns, padded(columns)))
    masses, logs = np.zeros((2, room + 1))
    centers, point = np.zeros((room + 1, padded(columns))), np.zeros((2, padded(columns)))
    return State(moves.new_menu(room), np.zeros_like(scatters[0]), masses, centers, scatters, whiteners, logs, point)


def refit(model: Model, state: State, part: Partition) -> None:
    for slot in range(part.tally[SLOTS]):
        _empty(model, state, slot)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        _absorb(model, state, as_index(part.labels[row]), row, part.weights[row])
    for slot in range(part.tally[SLOTS]):
        _factorize(model, state, slot)


def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot] > (slot == own):
            sign = -1.0 if slot == own else 1.0
            mass, log_now = state.masses[slot], state.log_determinants[slot]
            growth = _growth(model, state, slot, row, sign * weight)
            if growth > _CANCELLED:
                changed = _cluster_loss(model, mass + sign * weight, log_now + math.log(growth))
            else:
                spare = len(state.masses) - 1
                _rebuild(model, state, part, slot, row, spare)
                changed = _cluster_loss(model, state.masses[spare], state.log_determinants[spare])
            state.menu.losses[slot] = sign * (changed - _cluster_loss(model, mass, log_now))


def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    set_scaled(state.point, 0, 1.0, model.x, row)
    growth = weight * model.strength / (weight + model.strength) * squared_norm(state.point, 0) / model.prior_rows
    return _cluster_loss(model, weight, model.x.shape[1] * math.log(model.prior_rows) + math.log1p(growth))


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    if part.sizes[old] and old != new:
        if _growth(model, state, old, row, -part.weights[row]) > _CANCELLED:
            _absorb(model, state, old, row, -part.weights[row])
            _factorize(model, state, old)
        else:
            _rebuild(model, state, part, old, row, old)
    if part.sizes[new] == 1:
        _empty(model, state, new)
    _absorb(model, state, new, row, part.weights[row])
    _factorize(model, state, new)


def loss(model: Model, state: State, part: Partition) -> float:
    result = 0.0
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            mass = state.masses[slot]
            result += _cluster_loss(model, mass, state.log_determinants[slot]) + 0.5 * mass * model.log_unit
    return result


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            divisor = state.masses[slot] + model.prior_rows
            for column in range(centers.shape[1]):
                centers[numbers[slot], column] = state.centers[slot, column]
                for other in range(centers.shape[1]):
                    covariances[numbers[slot], column, other] = state.scatters[slot, column, other] / divisor


@inline
def _cluster_loss(model: Model, mass: float, log_scatter: float) -> float:
    columns, rows = model.x.shape[1], mass + model.prior_rows
    return float(0.5 * (columns * mass + rows * (log_scatter - columns * math.log(rows))))


def _growth(model: Model, state: State, slot: int, row: int, weight: float) -> float:
    """The factor by which |S| grows if the row is added at this weight, of either sign; 0 if there is no telling."""
    mass = state.masses[slot] + model.strength
    if state.masses[slot] + weight < -_CANCELLED * weight:
        return 0.0
    set_scaled(state.point, 0, -1.0, state.centers, slot)
    add_scaled(state.point, 0, 1.0, model.x, row)
    whiten(state.whiteners[slot], state.point, 0, state.point, 1)
    return float(1.0 + weight * mass / (mass + weight) * squared_norm(state.point, 1))


def _empty(model: Model, state: State, place: int) -> None:
    state.masses[place] = 0.0
    clear(state.centers, place)
    for column in range(model.x.shape[1]):
        set_scaled(state.scatters[place], column, 1.0, model.prior_scale, column)


def _absorb(model: Model, state: State, place: int, row: int, weight: float) -> None:
    """Welford's update."""
    mass = state.masses[place] + model.strength
    set_scaled(state.point, 0, -1.0, state.centers, place)
    add_scaled(state.point, 0, 1.0, model.x, row)
    add_outer(state.scatters[place], weight * mass / (mass + weight), state.point, 0)
    add_scaled(state.centers, place, weight / (mass + weight), state.point, 0)
    state.masses[place] += weight


def _factorize(model: Model, state: State, place: int) -> None:
    factorize(state.scatters[place], 1.0, state.factor)
    invert(state.factor, state.whiteners[place])
    state.log_determinants[place] = log_determinant(state.factor, model.x.shape[1])


def _rebuild(model: Model, state: State, part: Partition, slot: int, left_out: int, place: int) -> None:
    _empty(model, state, place)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        if part.labels[row] == slot and row != left_out:
            _absorb(model, state, place, row, part.weights[row])
    _factorize(model, state, place)
