"""Exact move costs under a shared covariance that stands still during a sweep: the fixed metric's, on whitened rows."""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import moves, quadratic, quadratic_collapsed
from rwf_kernels.cpu.metric import whiten
from rwf_kernels.cpu.partition import Partition
from rwf_kernels.cpu.quadratic import Model
from rwf_kernels.cpu.seeding import distances_to_points, load_points
from rwf_kernels.marks import Array

load_seeds, seed_losses, sweep, nearest = load_points, distances_to_points, moves.sweep, moves.nearest
NEVER_NEGATIVE = True


class State(NamedTuple):
    menu: moves.Menu
    scaled: quadratic.State
    white: Model
    fixed: quadratic_collapsed.State


def new_state(model: Model, room: int) -> State:
    fixed = quadratic_collapsed.new_state(model, room)
    return State(fixed.menu, quadratic.new_state(model, room), model._replace(x=np.zeros_like(model.x)), fixed)


def reweigh(model: Model, state: State, part: Partition) -> None:
    quadratic.reweigh(model, state.scaled, part)


def begin(model: Model, state: State, part: Partition, cold: bool) -> None:
    quadratic.begin(model, state.scaled, part, cold)
    for row in range(len(model.x)):
        whiten(state.scaled.metric.whitener, model.x, row, state.scaled.point, 0)
        for column in range(model.x.shape[1]):
            state.white.x[row, column] = state.scaled.point[0, column]
    quadratic_collapsed.refit(state.white, state.fixed, part)


def refit(model: Model, state: State, part: Partition) -> None:
    begin(model, state, part, False)


def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    quadratic_collapsed.price(state.white, state.fixed, part, row, weight, own)


def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    return quadratic_collapsed.lone_loss(state.white, state.fixed, row, weight)


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    quadratic_collapsed.follow(state.white, state.fixed, part, row, old, new)


def loss(model: Model, state: State, part: Partition) -> float:
    return quadratic.loss(model, state.scaled, part)


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    quadratic.describe(model, state.scaled, part, numbers, centers, covariances)
