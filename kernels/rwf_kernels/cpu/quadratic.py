"""Sweeps for a quadratic loss, with a fixed or a re-estimated metric (Ng 2022, Algorithms 3 and 4).

Centres stand still during a sweep. Each row keeps an upper bound on the distance to its own centre and a lower
bound on that to any other (Hamerly 2010). It is passed over when these prove that it stays, even against the most
attractive charge that the prior makes for any cluster. Bounds loosen as centres move; when searching the rows that
they let through would cost more than renewing them all, they are renewed.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu import bounds as bounding
from rwf_kernels.cpu import tiles as tiling
from rwf_kernels.cpu.lanes import padded
from rwf_kernels.cpu.metric import (
    FIXED,
    Whitening,
    add_outer,
    adopt,
    diagonal,
    log_determinant,
    new_metric,
    trace,
    whiten,
)
from rwf_kernels.cpu.partition import (
    ALONE,
    CLUSTERS,
    HALTED,
    PRESENT,
    SLOTS,
    Partition,
    PriorCosts,
    claim_slot,
    gains,
    is_full,
    relabel,
)
from rwf_kernels.cpu.seeding import distances_to_points, load_points
from rwf_kernels.cpu.sums import CANCELLED, Sums, new_sums, sum_clusters, transfer
from rwf_kernels.cpu.vectors import add_scaled, clear, set_scaled, squared_distance, squared_norm
from rwf_kernels.marks import Array, as_index, inline

load_seeds, seed_losses = load_points, distances_to_points

_MASS, _STRETCH, _SHRINK, _SEARCHES, _BLUNT = range(5)
"""Places in `State.scalars`. The last two: the searches that old bounds would cost, and whether fresh ones failed."""
_OWN, _OTHERS, _TOUCHED = range(3)
_FAR = 1e140
"""In place of an infinite bound, which times 0 would be NaN."""
_SEARCHES_A_MOVE = 12
"""About how many rows the next sweep searches, for each that moved, if its bounds are one sweep old."""
_WIDER = 6.0
"""A search reaches at least this multiple of the row's own squared distance, so that its bound lasts."""


class Model(NamedTuple):
    x: Array
    """The rows, measured from the point that centres shrink towards."""
    scale: float
    """The loss of a squared distance of 1."""
    strength: float
    """ξ₀"""
    structure: int
    prior_scale: Array
    """ψ₀, laid out as `Whitening.scatter`; 0 for a fixed metric."""
    prior_rows: float
    """ν₀ − d − 1"""
    log_unit: float
    """What a log determinant gains from the units of `x` to the user's."""
    blocks: Array
    """`bounding.blocks_of(x)`"""


class State(NamedTuple):
    metric: Whitening
    tiles: tiling.Tiles
    sums: Sums
    centers: Array
    white: Array
    """The whitened centres."""
    drifts: Array
    """Of each slot: how far the last refit moved its centre, and any other; whether its rows have changed since."""
    bounds: Array
    """(2, row): upper and lower."""
    point: Array
    """Two rows of scratch."""
    scalars: Array
    singles: bounding.Singles


def new_state(model: Model, room: int) -> State:
    rows, columns = model.x.shape
    centers, white = np.zeros((2, room, padded(columns)))
    metric, tiles = new_metric(model.structure, columns), tiling.new_tiles(room, columns)
    drifts, bounds, point = np.zeros((room, 4)), np.zeros((2, rows)), np.zeros((2, padded(columns)))
    singles = bounding.new_scratch(model.blocks, metric.whitener, room)
    return State(metric, tiles, new_sums(room, columns), centers, white, drifts, bounds, point, np.zeros(5), singles)


def reweigh(model: Model, state: State, part: Partition) -> None:
    for row in range(len(state.metric.total)):
        clear(state.metric.total, row)
    mass = model.prior_rows
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        add_outer(state.metric.total, part.weights[row], model.x, row)
        mass += part.weights[row]
    state.scalars[_MASS] = mass


def begin(model: Model, state: State, part: Partition, cold: bool) -> None:
    """On a `cold` start the covariance is at its prior mean."""
    sum_clusters(state.sums, model.x, part)
    _refit(model, state, part, cold)
    state.scalars[_STRETCH], state.scalars[_SHRINK] = 1.0, 0.0
    state.scalars[_SEARCHES], state.scalars[_BLUNT] = part.tally[PRESENT], 0.0
    for slot in range(part.tally[SLOTS]):
        state.drifts[slot, _OWN] = _FAR


def sweep(model: Model, state: State, part: Partition, prior: PriorCosts) -> int:
    labels, sizes, bounds, drifts, point = part.labels, part.sizes, state.bounds, state.drifts, state.point
    renewed, searches = _renew_bounds(model, state, part), 0
    stretch, shrink = state.scalars[_STRETCH], state.scalars[_SHRINK]
    least_charge = tiling.lay_out(state.tiles, state.white, part, prior)
    opening = prior.open[part.tally[CLUSTERS]]
    moved, born, cancelled = 0, False, False
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        own, weight = labels[row], part.weights[row]
        scaled, charge = model.scale * weight, prior.join[sizes[own] - 1]
        upper = bounds[0, row] = min(_FAR, bounds[0, row] * stretch + drifts[own, _OWN])
        lower = bounds[1, row] = max(0.0, bounds[1, row] * shrink - drifts[own, _OTHERS])
        least_elsewhere = min(scaled * lower * lower + least_charge, opening)
        if scaled * upper * upper + charge <= least_elsewhere:
            continue

        whiten(state.metric.whitener, model.x, row, point, 0)
        distance = squared_distance(point, 0, state.white, own)
        bounds[0, row] = math.sqrt(distance)
        loss = scaled * distance
        if loss + charge <= least_elsewhere:
            continue
        if part.stop[0]:
            return HALTED

        lone, searches = sizes[own] == 1, searches + 1
        choice, cost = as_index(own), loss + charge
        if lone or opening < cost:
            lone_loss = scaled * model.strength / (weight + model.strength) * squared_norm(point, 0)
            if lone:
                loss, charge = lone_loss, prior.open[part.tally[CLUSTERS] - 1]
                cost = loss + charge
            elif gains(lone_loss + opening, loss, charge):
                choice, cost = as_index(ALONE), lone_loss + opening
        reach = max((cost - least_charge) / scaled, _WIDER * distance if choice == own else 0.0)
        other_cost, other, nearest = tiling.search(state.tiles, point, scaled, own, reach)
        if other_cost <= cost and gains(other_cost, loss, charge):
            choice = as_index(other)
        # A row that the others have just left takes the centre to itself, as if it founded the cluster.
        if choice == own and not (lone and drifts[own, _TOUCHED]):
            bounds[1, row] = min(_FAR, math.sqrt(nearest))
            continue

        if choice == ALONE:
            if is_full(part):
                return HALTED
            choice = as_index(claim_slot(part))
        if choice != own:
            relabel(part, row, choice)
            moved += 1
        cancelled |= _follow(model, state, part, prior, row, own, choice)
        if sizes[choice] == 1:  # no bound knows of the new centre
            born, shrink = True, 0.0
        least_charge = min(least_charge, prior.join[sizes[own]], prior.join[sizes[choice]])
        opening = prior.open[part.tally[CLUSTERS]]
        bounds[0, row] = math.sqrt(squared_distance(point, 0, state.white, choice))
        bounds[1, row] = math.sqrt(min(nearest, distance))
    if cancelled:
        sum_clusters(state.sums, model.x, part)
    _refit(model, state, part, False)
    state.scalars[_SEARCHES] = _SEARCHES_A_MOVE * moved if renewed else searches - moved
    if born:
        state.scalars[_SHRINK], state.scalars[_SEARCHES] = 0.0, part.tally[PRESENT]
    elif renewed and 2 * (searches - moved) > part.tally[PRESENT]:
        state.scalars[_BLUNT] = 1.0
    return moved


def loss(model: Model, state: State, part: Partition) -> float:
    columns, mass = model.x.shape[1], state.scalars[_MASS]
    _update_scatter(model, state, part)
    if model.structure == FIXED:
        return model.scale * trace(state.metric.scatter, columns)
    return float(0.5 * mass * (columns + log_determinant(state.metric.factor, columns) + model.log_unit))


def nearest(model: Model, state: State, part: Partition, prior: PriorCosts, row: int) -> int:
    """The cluster that an absent row would join at a weight of 1."""
    whiten(state.metric.whitener, model.x, row, state.point, 0)
    choice, least = 0, np.inf
    for slot in range(part.tally[SLOTS]):
        cost = model.scale * squared_distance(state.point, 0, state.white, slot) + prior.join[part.sizes[slot]]
        if cost < least:
            choice, least = slot, cost
    return choice


def describe(model: Model, state: State, part: Partition, numbers: Array, centers: Array, covariances: Array) -> None:
    """A covariance is written as its lower triangle."""
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            for column in range(centers.shape[1]):
                centers[numbers[slot], column] = state.centers[slot, column]
    if model.structure != FIXED:
        for row in range(covariances.shape[1]):
            for column in range(covariances.shape[2]):
                covariances[0, row, column] = state.metric.scatter[row, column] / state.scalars[_MASS]


@inline
def _renew_bounds(model: Model, state: State, part: Partition) -> bool:
    """If that pays."""
    scalars, whitener = state.scalars, state.metric.whitener
    if scalars[_BLUNT] or not bounding.pays(model.blocks, whitener, part, scalars[_SEARCHES]):
        return False
    if not bounding.refresh(model.blocks, whitener, state.white, part, state.singles, state.bounds):
        return False
    scalars[_STRETCH] = scalars[_SHRINK] = 1.0
    for slot in range(part.tally[SLOTS]):
        state.drifts[slot, _OWN] = state.drifts[slot, _OTHERS] = 0.0
    return True


@inline
def _follow(model: Model, state: State, part: Partition, prior: PriorCosts, row: int, old: int, new: int) -> bool:
    """Bring sums and tiles up to date with a move of the row in `point[0]`. True if a sum lost its precision."""
    cancelled = transfer(state.sums, model.x, part, row, old, new)
    state.drifts[old, _TOUCHED] = state.drifts[new, _TOUCHED] = 1.0
    tiling.reprice(state.tiles, part, prior, old)
    if part.sizes[old] == 0 or old == new:
        tiling.withdraw(state.tiles, old)
    if part.sizes[new] == 1:
        weight = part.weights[row]
        set_scaled(state.white, new, weight / (weight + model.strength), state.point, 0)
        set_scaled(state.centers, new, weight / (weight + model.strength), model.x, row)
        tiling.append(state.tiles, state.white, part, prior, new)
    else:
        tiling.reprice(state.tiles, part, prior, new)
    return cancelled


def _refit(model: Model, state: State, part: Partition, cold: bool) -> None:
    """New centres and covariance, and how far they have moved every row's distances."""
    sums, drifts, point, change = state.sums, state.drifts, state.point, 0.0
    if model.structure != FIXED:
        scatter, divisor = model.prior_scale, model.prior_rows
        if not cold:
            _update_scatter(model, state, part)
            scatter, divisor = state.metric.scatter, state.scalars[_MASS]
        change = adopt(state.metric, scatter, divisor, model.x.shape[1])
    state.scalars[_STRETCH], state.scalars[_SHRINK] = 1.0 + change, max(0.0, 1.0 - change)
    farthest, second = 0.0, 0.0
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            whiten(state.metric.whitener, state.centers, slot, point, 0)
            set_scaled(state.centers, slot, 1.0 / (sums.masses[slot] + model.strength), sums.totals, slot)
            whiten(state.metric.whitener, state.centers, slot, state.white, slot)
            drift = drifts[slot, _OWN] = math.sqrt(squared_distance(point, 0, state.white, slot))
            farthest, second = max(farthest, drift), max(second, min(farthest, drift))
    for slot in range(part.tally[SLOTS]):
        drifts[slot, _OTHERS], drifts[slot, _TOUCHED] = second if drifts[slot, _OWN] == farthest else farthest, 0.0


def _update_scatter(model: Model, state: State, part: Partition) -> None:
    """ψ₀ + Σ w·(x − μ)(x − μ)′ + ξ₀·Σ μμ′: from the running sums, unless that cancels too many digits."""
    scatter, total, sums, columns = state.metric.scatter, state.metric.total, state.sums, model.x.shape[1]
    for row in range(len(scatter)):
        set_scaled(scatter, row, 1.0, model.prior_scale, row)
        add_scaled(scatter, row, 1.0, total, row)
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            add_outer(scatter, -1.0 / (sums.masses[slot] + model.strength), sums.totals, slot)
    precise = True
    for column in range(columns):
        precise &= diagonal(scatter, column) >= CANCELLED * diagonal(total, column)
    if precise:
        return
    for row in range(len(scatter)):
        set_scaled(scatter, row, 1.0, model.prior_scale, row)
    for step in range(part.tally[PRESENT]):
        row = part.order[step]
        slot = part.labels[row]
        set_scaled(state.point, 1, -1.0 / (sums.masses[slot] + model.strength), sums.totals, slot)
        add_scaled(state.point, 1, 1.0, model.x, row)
        add_outer(scatter, part.weights[row], state.point, 1)
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            add_outer(scatter, model.strength / (sums.masses[slot] + model.strength) ** 2, sums.totals, slot)
