"""Exact move costs for a Bregman loss, from each cluster's running sums (Rigon et al. 2023, Theorem 1)."""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import bregman, moves
from rwf_kernels.cpu.bregman import Model, excess, gradient, phi, shrunken
from rwf_kernels.cpu.partition import SLOTS, Partition
from rwf_kernels.cpu.sums import Sums, new_sums, sum_clusters, transfer, without
from rwf_kernels.marks import Array, inline

reweigh, begin, sweep, nearest = moves.reweigh, moves.begin, moves.sweep, moves.nearest
lone_loss, loss, describe = bregman.lone_loss, bregman.loss, bregman.describe
load_seeds, seed_losses = bregman.load_seeds, bregman.seed_losses
NEVER_NEGATIVE = True
SLIGHT = 1e-8
"""A row with less than this share of a cluster's weight hardly moves its centre, and would vanish in a difference."""


class State(NamedTuple):
    menu: moves.Menu
    sums: Sums
    excesses: Array
    """Each cluster's loss less Σ w·φ(x)."""


def new_state(model: Model, room: int) -> State:
    return State(moves.new_menu(room), new_sums(room, model.x.shape[1]), np.zeros(room + 1))


def refit(model: Model, state: State, part: Partition) -> None:
    sum_clusters(state.sums, model.x, part)
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            _evaluate(model, state, slot)


@inline
def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    sums, own_term = state.sums, weight * model.row_phi[row]
    for slot in range(part.tally[SLOTS]):
        if model.penalized and weight < SLIGHT * sums.masses[slot] and part.sizes[slot]:
            state.menu.losses[slot] = weight * _divergence(model, sums, row, slot)
        elif slot == own and part.sizes[slot] > 1:
            rest = _evaluate(model, state, without(sums, model.x, part, row))
            state.menu.losses[slot] = own_term + (state.excesses[slot] - rest)
        elif slot != own and part.sizes[slot]:
            joined = excess(model, sums.totals, slot, 1.0, model.x, row, weight, sums.masses[slot] + weight)
            state.menu.losses[slot] = own_term + (joined - state.excesses[slot])


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    if transfer(state.sums, model.x, part, row, old, new):
        refit(model, state, part)
    if part.sizes[old]:
        _evaluate(model, state, old)
    _evaluate(model, state, new)


def _divergence(model: Model, sums: Sums, row: int, slot: int) -> float:
    result = model.row_phi[row]
    for column in range(model.x.shape[1]):
        center = shrunken(model, sums.totals[slot, column], sums.masses[slot], column)
        result -= phi(center, model.parameters) + gradient(center, model.parameters) * (model.x[row, column] - center)
    return float(result)


def _evaluate(model: Model, state: State, place: int) -> float:
    sums = state.sums
    result = state.excesses[place] = excess(model, sums.totals, place, 1.0, sums.totals, place, 0.0, sums.masses[place])
    return result
