"""Exact move costs for a quadratic loss with a fixed metric (Hartigan 1975; Rigon et al. 2023, Theorem 1).

A row of weight w adds w·M / (M + w)·|x − μ|² to a cluster of mass M, which includes the prior's strength.
"""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import moves
from rwf_kernels.cpu.lanes import WIDTH, load, padded, store
from rwf_kernels.cpu.partition import ALONE, PRESENT, SLOTS, Partition
from rwf_kernels.cpu.quadratic import Model
from rwf_kernels.cpu.seeding import distances_to_points, load_points
from rwf_kernels.cpu.sums import Sums, new_sums, sum_clusters, transfer, without
from rwf_kernels.cpu.vectors import add_scaled, set_scaled, squared_distances, squared_norm
from rwf_kernels.marks import Array, inline

load_seeds, seed_losses = load_points, distances_to_points
reweigh, sweep, nearest = moves.reweigh, moves.sweep, moves.nearest
NEVER_NEGATIVE = True


class State(NamedTuple):
    menu: moves.Menu
    sums: Sums
    tiles: Array
    """(tile, column, lane): the centre of slot tile · width + lane."""
    point: Array


def new_state(model: Model, room: int) -> State:
    columns = model.x.shape[1]
    tiles = np.zeros((padded(room) // WIDTH, columns, WIDTH))
    return State(moves.new_menu(room), new_sums(room, columns), tiles, np.zeros((1, padded(columns))))


def begin(model: Model, state: State, part: Partition, cold: bool) -> None:
    """Not `moves.begin`, which goes through the slot: `scaled_collapsed` would then reach its own `begin` from here."""
    refit(model, state, part)


def refit(model: Model, state: State, part: Partition) -> None:
    sum_clusters(state.sums, model.x, part)
    for slot in range(part.tally[SLOTS]):
        _place(model, state, part, slot)


@inline
def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    scaled, sums = model.scale * weight, state.sums
    for first in range(0, part.tally[SLOTS], WIDTH):
        masses = load(sums.masses, (first,)) + model.strength
        distances = squared_distances(model.x, row, model.x.shape[1], state.tiles, first // WIDTH)
        store(state.menu.losses, (first,), scaled * masses / (masses + weight) * distances)
    if own != ALONE and part.sizes[own] > 1:
        mass = sums.masses[own] + model.strength
        if mass > 1.01 * weight:  # without the row, the centre lies mass / (mass − weight) times as far
            state.menu.losses[own] *= (mass + weight) / (mass - weight)
        else:
            rest = without(sums, model.x, part, row)
            mass = sums.masses[rest] + model.strength
            state.menu.losses[own] = scaled * mass / (mass + weight) * _squared_distance(model, state, row, rest)


@inline
def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    if model.strength == 0.0:
        return 0.0
    set_scaled(state.point, 0, 1.0, model.x, row)
    return model.scale * weight * model.strength / (model.strength + weight) * squared_norm(state.point, 0)


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    if transfer(state.sums, model.x, part, row, old, new):
        refit(model, state, part)
    _place(model, state, part, old)
    _place(model, state, part, new)


def loss(model: Model, state: State, part: Partition) -> float:
    result = 0.0
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        result += part.weights[row] * _squared_distance(model, state, row, part.labels[row])
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            mass = state.sums.masses[slot] + model.strength
            result += model.strength * squared_norm(state.sums.totals, slot) / mass / mass
    return model.scale * result


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            for column in range(centers.shape[1]):
                centers[numbers[slot], column] = state.tiles[slot // WIDTH, column, slot % WIDTH]


@inline
def _squared_distance(model: Model, state: State, row: int, place: int) -> float:
    """The squared distance from a row to the centre of the sums in `place`."""
    set_scaled(state.point, 0, -1.0 / (state.sums.masses[place] + model.strength), state.sums.totals, place)
    add_scaled(state.point, 0, 1.0, model.x, row)
    return squared_norm(state.point, 0)


@inline
def _place(model: Model, state: State, part: Partition, slot: int) -> None:
    if part.sizes[slot]:
        share = 1.0 / (state.sums.masses[slot] + model.strength)
        for column in range(model.x.shape[1]):
            state.tiles[slot // WIDTH, column, slot % WIDTH] = share * state.sums.totals[slot, column]
