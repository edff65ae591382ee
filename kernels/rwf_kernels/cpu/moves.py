"""Greedy and Gibbs sweeps for any loss that can price one row's moves.

The loss is a module, bound to the slot `shape`, whose state has a `menu` and which defines:

    price(model, state, part, row, weight, own) fills `menu.losses`: for each cluster, the rise in loss if the row
                                                joins it; for `own`, which may be ALONE, if it rejoins it
    lone_loss(model, state, row, weight)        the loss of a cluster of that one row
    follow(model, state, part, row, old, new)   after a row is relabelled, or stays alone (old == new)
    refit(model, state, part)                   after a sweep
    NEVER_NEGATIVE                              whether a lone row's loss is never below 0
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.elementary import exp
from rwf_kernels.cpu.lanes import WIDTH, load, minimum, padded, smallest, splat, store, total, where_less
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
from rwf_kernels.marks import Array, as_index, inline, slot

shape = slot("shape")


class Menu(NamedTuple):
    """Each is padded, with one value for each slot."""

    losses: Array
    charges: Array
    """The prior's; infinite for an empty slot, whatever its loss says."""
    costs: Array


def new_menu(room: int) -> Menu:
    return Menu(*np.zeros((3, padded(room))))


def reweigh(model: Any, state: Any, part: Partition) -> None:
    """For a loss in which nothing depends on the weights alone."""


def begin(model: Any, state: Any, part: Partition, cold: bool) -> None:
    """For a loss that starts as it goes on."""
    shape.refit(model, state, part)


def sweep(model: Any, state: Any, part: Partition, prior: PriorCosts) -> int:
    """Move each row to where it costs least. Returns the number of moves."""
    menu, moved = state.menu, 0
    _charge_all(menu, part, prior)
    for step in range(part.tally[PRESENT]):
        if part.stop[0]:
            return HALTED
        row = part.order[step]
        own = as_index(part.labels[row])
        lone = part.sizes[own] == 1
        shape.price(model, state, part, row, part.weights[row], own)
        opening = prior.open[part.tally[CLUSTERS] - lone]
        hopeless = shape.NEVER_NEGATIVE and not lone and opening >= menu.losses[own] + prior.join[part.sizes[own] - 1]
        lone_loss = 0.0 if hopeless else shape.lone_loss(model, state, row, part.weights[row])
        loss, charge = (lone_loss, opening) if lone else (menu.losses[own], prior.join[part.sizes[own] - 1])
        menu.charges[own] = np.inf
        least, choice = _fill_costs(menu, part, 1.0), own
        if least <= lone_loss + opening:
            if gains(least, loss, charge):
                choice = as_index(_first_at(menu.costs, least))
        elif not lone and gains(lone_loss + opening, loss, charge):
            choice = as_index(ALONE)
        if not _carry_out(model, state, part, prior, row, own, choice):
            return HALTED
        moved += choice != own
    shape.refit(model, state, part)
    return moved


def gibbs_sweep(model: Any, state: Any, part: Partition, prior: PriorCosts, rate: float, chances: Array) -> int:
    """Draw each row's cluster in proportion to exp(−rate · loss − prior cost), by its own uniform in `chances`."""
    menu, moved = state.menu, 0
    _charge_all(menu, part, prior)
    for step in range(part.tally[PRESENT]):
        if part.stop[0]:
            return HALTED
        row = part.order[step]
        own = as_index(part.labels[row])
        lone = part.sizes[own] == 1
        opening = prior.open[part.tally[CLUSTERS] - lone]
        choice = as_index(ALONE)
        if opening > -np.inf:
            shape.price(model, state, part, row, part.weights[row], own)
            lone_cost = opening
            if opening < np.inf:
                lone_cost += rate * shape.lone_loss(model, state, row, part.weights[row])
            menu.charges[own] = prior.join[part.sizes[own] - 1]
            choice = as_index(_sample(menu, part, rate, lone_cost, chances[row]))
        choice = own if lone and choice == ALONE else choice
        if not _carry_out(model, state, part, prior, row, own, choice):
            return HALTED
        moved += choice != own
    shape.refit(model, state, part)
    return moved


def nearest(model: Any, state: Any, part: Partition, prior: PriorCosts, row: int) -> int:
    """The cluster that an absent row would join at a weight of 1."""
    _charge_all(state.menu, part, prior)
    shape.price(model, state, part, row, 1.0, as_index(ALONE))
    return _first_at(state.menu.costs, _fill_costs(state.menu, part, 1.0))


def _charge_all(menu: Menu, part: Partition, prior: PriorCosts) -> None:
    for place in range(len(menu.charges)):
        menu.charges[place] = prior.join[part.sizes[place]] if place < part.tally[SLOTS] else np.inf


@inline
def _fill_costs(menu: Menu, part: Partition, rate: float) -> float:
    """Returns the least."""
    least = splat(np.inf)
    for first in range(0, part.tally[SLOTS], WIDTH):
        charges = load(menu.charges, (first,))
        costs = where_less(charges, np.inf, rate * load(menu.losses, (first,)) + charges, np.inf)
        store(menu.costs, (first,), costs)
        least = minimum(costs, least)
    return float(smallest(least))


@inline
def _first_at(costs: Array, least: float) -> int:
    place = 0
    while costs[place] > least:
        place += 1
    return place


@inline
def _sample(menu: Menu, part: Partition, rate: float, lone_cost: float, chance: float) -> int:
    """The slots take their shares of the unit interval in order, and ALONE the last."""
    least, mass = min(lone_cost, _fill_costs(menu, part, rate)), splat(0.0)
    for first in range(0, part.tally[SLOTS], WIDTH):
        odds = exp(least - load(menu.costs, (first,)))
        store(menu.costs, (first,), odds)
        mass += odds
    threshold = chance * (total(mass) + (math.exp(least - lone_cost) if lone_cost < np.inf else 0.0))
    passed, running = 0, 0.0
    for place in range(part.tally[SLOTS]):
        running += menu.costs[place]
        passed += running <= threshold
    return passed if passed < part.tally[SLOTS] else ALONE


@inline
def _carry_out(model: Any, state: Any, part: Partition, prior: PriorCosts, row: int, own: int, choice: int) -> bool:
    """False if there is no room for a new cluster."""
    if choice == ALONE:
        if is_full(part):
            return False
        choice = claim_slot(part)
    if choice != own:
        relabel(part, row, choice)
    if choice != own or part.sizes[own] == 1:
        shape.follow(model, state, part, row, own, choice)
    state.menu.charges[own] = prior.join[part.sizes[own]]
    state.menu.charges[choice] = prior.join[part.sizes[choice]]
    return True
