"""Exact move costs for a pairwise loss: Σ Σ w·w·dissimilarity / (2·Σ w) for each cluster (Rigon et al. 2023, 5).

A table holds each row's weighted sum of dissimilarities to each cluster, so a visit is O(K) and a move O(n).
"""

from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu import moves
from rwf_kernels.cpu.arrays import fill
from rwf_kernels.cpu.lanes import WIDTH, Lanes, load
from rwf_kernels.cpu.partition import PRESENT, SLOTS, Partition
from rwf_kernels.cpu.seeding import Seeds
from rwf_kernels.marks import Array, inline, slot

dissimilarity = slot("dissimilarity")
reweigh, sweep, nearest = moves.reweigh, moves.sweep, moves.nearest
NEVER_NEGATIVE = True
_CANCELLED = 1e-9


class Model(NamedTuple):
    x: Array
    matrix: Array
    """All dissimilarities, or empty if they are to be computed as they are needed."""
    parameters: Any = ()
    """The plugin's."""


class State(NamedTuple):
    menu: moves.Menu
    masses: Array
    pair_sums: Array
    """Over each cluster's unordered pairs."""
    table: Array
    """(slot, row)"""
    line: Array
    """One row's dissimilarities, where there is no matrix."""


def new_state(model: Model, room: int) -> State:
    rows = len(model.x)
    return State(moves.new_menu(room), np.zeros(room), np.zeros(room), np.zeros((room, rows)), np.zeros((1, rows)))


def begin(model: Model, state: State, part: Partition, cold: bool) -> None:
    for place in range(part.tally[SLOTS]):
        _tabulate(model, state, part, place)


def refit(model: Model, state: State, part: Partition) -> None:
    """Sum the pairs afresh from the table, which is too dear to rebuild."""
    for place in range(part.tally[SLOTS]):
        state.masses[place] = state.pair_sums[place] = 0.0
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        state.masses[part.labels[row]] += part.weights[row]
        state.pair_sums[part.labels[row]] += 0.5 * part.weights[row] * state.table[part.labels[row], row]


@inline
def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    for place in range(part.tally[SLOTS]):
        mass, pairs, reach = state.masses[place], state.pair_sums[place], state.table[place, row]
        if place != own:
            state.menu.losses[place] = weight * (reach - pairs / mass) / (mass + weight)
        elif mass - weight > _CANCELLED * weight:
            state.menu.losses[place] = weight * (reach - pairs / mass) / (mass - weight)
        else:  # the others weigh next to nothing, and so does their loss
            state.menu.losses[place] = 0.0


@inline
def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    return 0.0


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    if old == new:
        return
    weight, table, before = part.weights[row], state.table, state.pair_sums[old]
    if part.sizes[new] == 1:
        _empty(state, new)
    state.masses[old] -= weight
    state.masses[new] += weight
    state.pair_sums[old] -= weight * table[old, row]
    state.pair_sums[new] += weight * table[new, row]
    _measure(model, state, row)
    _tally(model, state, row, old, -weight)
    _tally(model, state, row, new, weight)
    if part.sizes[old] and (state.masses[old] < _CANCELLED * weight or state.pair_sums[old] < _CANCELLED * before):
        _tabulate(model, state, part, old)


def loss(model: Model, state: State, part: Partition) -> float:
    result = 0.0
    for place in range(part.tally[SLOTS]):
        if part.sizes[place]:
            result += state.pair_sums[place] / state.masses[place]
    return max(result, 0.0)


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    """A pairwise loss has no centre, so the weighted mean stands in."""
    for place in range(part.tally[SLOTS]):
        if part.sizes[place]:
            fill(centers[numbers[place]], 0.0)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        share = part.weights[row] / state.masses[part.labels[row]]
        for column in range(centers.shape[1]):
            centers[numbers[part.labels[row]], column] += share * model.x[row, column]


def load_seeds(model: Model, seeds: Seeds) -> None:
    """The picks are all that `seed_losses` needs."""


@inline
def seed_losses(model: Model, seeds: Seeds, row: int) -> Lanes:
    for lane in range(WIDTH):
        pick = seeds.picks[lane]
        if len(model.matrix):
            seeds.tile[0, 0, lane] = model.matrix[pick, row]
        else:
            seeds.tile[0, 0, lane] = dissimilarity(model.x[pick], model.x[row], model.parameters)
    return load(seeds.tile, (0, 0, 0))


def _measure(model: Model, state: State, row: int) -> None:
    """Ready the row's dissimilarities for `_tally`."""
    if not len(model.matrix):
        for other in range(len(model.x)):
            state.line[0, other] = dissimilarity(model.x[row], model.x[other], model.parameters)


def _tally(model: Model, state: State, row: int, place: int, weight: float) -> None:
    """Add them to a cluster's line of the table."""
    source, line = (model.matrix, np.int64(row)) if len(model.matrix) else (state.line, 0)
    for other in range(len(model.x)):
        state.table[place, other] += weight * source[line, other]


def _empty(state: State, place: int) -> None:
    state.masses[place] = state.pair_sums[place] = 0.0
    fill(state.table[place], 0.0)


def _tabulate(model: Model, state: State, part: Partition, place: int) -> None:
    _empty(state, place)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        if part.labels[row] == place and not part.stop[0]:
            state.masses[place] += part.weights[row]
            state.pair_sums[place] += part.weights[row] * state.table[place, row]
            _measure(model, state, row)
            _tally(model, state, row, place, part.weights[row])
