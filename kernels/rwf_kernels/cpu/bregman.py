"""A Bregman loss whose centres stand still during a sweep (Banerjee, Merugu, Dhillon and Ghosh 2005).

D(x, μ) = φ(x) + [μ·φ′(μ) − φ(μ)] − x·φ′(μ), so with each centre's gradient and offset at hand it is a dot product.
"""

from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu import moves
from rwf_kernels.cpu.lanes import WIDTH, Lanes, load, padded, splat, store
from rwf_kernels.cpu.partition import PRESENT, SLOTS, Partition
from rwf_kernels.cpu.seeding import Seeds
from rwf_kernels.cpu.sums import Sums, new_sums, sum_clusters
from rwf_kernels.marks import Array, inline, slot

phi, gradient = slot("phi"), slot("gradient")
reweigh, begin, sweep, nearest = moves.reweigh, moves.begin, moves.sweep, moves.nearest
NEVER_NEGATIVE = True


class Model(NamedTuple):
    x: Array
    row_phi: Array
    """φ summed over each row."""
    strength: float
    """The weight of the pseudo-row that every cluster has."""
    pseudo_row: Array
    pseudo_phi: float
    penalized: bool
    """Whether the pseudo-row's own loss counts."""
    ranges: Array
    """(2, columns): each column's least and greatest value. Rounding must not carry a mean beyond them."""
    parameters: Any = ()
    """The plugin's."""


class State(NamedTuple):
    menu: moves.Menu
    sums: Sums
    tiles: Array
    """(tile, columns + 1, lane): each slot's gradient and offset."""


def new_state(model: Model, room: int) -> State:
    columns = model.x.shape[1]
    return State(moves.new_menu(room), new_sums(room, columns), np.zeros((padded(room) // WIDTH, columns + 1, WIDTH)))


@inline
def shrunken(model: Any, total: float, mass: float, column: int) -> float:
    """One coordinate of the centre of rows with this weighted sum and weight."""
    within = min(max(total, mass * model.ranges[0, column]), mass * model.ranges[1, column])
    return float((within + model.strength * model.pseudo_row[column]) / (mass + model.strength))


def refit(model: Model, state: State, part: Partition) -> None:
    sum_clusters(state.sums, model.x, part)
    for place in range(part.tally[SLOTS]):
        if part.sizes[place]:
            _linearize(model, state.sums.totals, place, 1.0, state.sums.masses[place], state.tiles, place)


@inline
def price(model: Model, state: State, part: Partition, row: int, weight: float, own: int) -> None:
    for first in range(0, part.tally[SLOTS], WIDTH):
        store(state.menu.losses, (first,), weight * _divergences(model, row, state.tiles, first // WIDTH))


def follow(model: Model, state: State, part: Partition, row: int, old: int, new: int) -> None:
    if part.sizes[new] == 1:
        _linearize(model, model.x, row, part.weights[row], part.weights[row], state.tiles, new)


def lone_loss(model: Model, state: State, row: int, weight: float) -> float:
    """Of a cluster of this one row."""
    if model.strength == 0.0:
        return 0.0
    return float(weight * model.row_phi[row] + excess(model, model.x, row, weight, model.x, row, 0.0, weight))


@inline
def excess(model: Model, first: Array, a: int, times: float, second: Array, b: int, more: float, mass: float) -> float:
    """A cluster's loss less Σ w·φ(x), given its weight and that its sum is times·first[a] + more·second[b]."""
    result = 0.0
    for column in range(model.x.shape[1]):
        total = times * first[a, column] + more * second[b, column]
        center = shrunken(model, total, mass, column)
        if model.penalized:
            result -= (mass + model.strength) * phi(center, model.parameters)
        else:
            result -= mass * phi(center, model.parameters) + gradient(center, model.parameters) * (
                total - mass * center
            )
    return result + (model.strength * model.pseudo_phi if model.penalized else 0.0)


def loss(model: Model, state: State, part: Partition) -> float:
    result, sums = 0.0, state.sums
    for step in range(part.tally[PRESENT]):
        result += part.weights[part.order[step]] * model.row_phi[part.order[step]]
    for place in range(part.tally[SLOTS]):
        if part.sizes[place]:
            result += excess(model, sums.totals, place, 1.0, sums.totals, place, 0.0, sums.masses[place])
    return max(result, 0.0)


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    for place in range(part.tally[SLOTS]):
        if part.sizes[place]:
            for column in range(centers.shape[1]):
                total, mass = state.sums.totals[place, column], state.sums.masses[place]
                centers[numbers[place], column] = shrunken(model, total, mass, column)


def load_seeds(model: Model, seeds: Seeds) -> None:
    for lane in range(WIDTH):
        _linearize(model, model.x, seeds.picks[lane], 1.0, 1.0, seeds.tile, lane)


@inline
def seed_losses(model: Model, seeds: Seeds, row: int) -> Lanes:
    return _divergences(model, row, seeds.tile, 0)


def _linearize(model: Model, source: Array, row: int, times: float, mass: float, tiles: Array, place: int) -> None:
    """Put the gradient and offset of the centre of a sum, times · source[row], in a place of the tiles."""
    columns, offset = model.x.shape[1], 0.0
    for column in range(columns):
        center = shrunken(model, times * source[row, column], mass, column)
        slope = tiles[place // WIDTH, column, place % WIDTH] = gradient(center, model.parameters)
        offset += center * slope - phi(center, model.parameters)
    tiles[place // WIDTH, columns, place % WIDTH] = offset


@inline
def _divergences(model: Model, row: int, tiles: Array, tile: int) -> Lanes:
    columns, products = model.x.shape[1], splat(0.0)
    for column in range(columns):
        products += model.x[row, column] * load(tiles, (tile, column, 0))
    return model.row_phi[row] + load(tiles, (tile, columns, 0)) - products
