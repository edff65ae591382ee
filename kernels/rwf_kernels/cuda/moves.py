"""Greedy and Gibbs sweeps that move the rows one after another, as the CPU does, though threads price them at once.

Each thread takes one row of a window and chooses as if its row came next. That holds for all rows up to the first
that acts, so that one acts, and the later ones price the two clusters that it changed and choose again.

The loss is a module, bound to the slot `shape`. Its functions begin with (model, part, centers):

    refit(…, fresh, cold)               collective: before each sweep and after the last; `fresh` if labels were set
    visit(…, row)                       before this thread prices the row
    price(…, row, weight, slot, member) the rise in loss if the row joins the cluster, or rejoins it as a `member`
    lone_loss(…, row, weight)           the loss of a cluster of that one row
    follow(…, row, old, new)            collective: after a row is relabelled, or stays alone (old == new)
    loss(…)                             collective: after `refit`
    describe(…, slot, center, matrix)   write a cluster's centre, and its covariance if it has its own
    describe_shared(…, matrix)          write this thread's part of a covariance that all clusters share
    load_seed(…, pick)                  collective, for `seed_loss(…, pick, row)`
"""

import math
from typing import Any

from rwf_kernels.cpu.partition import ALONE, HALTED, gains
from rwf_kernels.cuda.block import block, cuda, first_thread, natural, thread, threads
from rwf_kernels.cuda.partition import (
    CLUSTERS,
    NEW,
    OLD,
    PRESENT,
    SLOTS,
    Partition,
    PriorCosts,
    claim_slot,
    relabel,
    row_at,
)
from rwf_kernels.marks import Array, as_index, slot

shape = slot("shape")
choose = slot("choose")
"""`cheapest` or `sampled`."""


def sweep(model: Any, part: Partition, centers: Array, vote: Array, prior: PriorCosts, join: Array, rate: float) -> Any:
    """Collective; `vote` is one shared integer. Returns the number of moves, or HALTED for lack of room."""
    me, moved = block(), as_index(0)
    present = part.tally[me, PRESENT]
    for first in range(0, present, threads()):
        waiting = first + thread() < present
        row = row_at(part.order, min(first + thread(), present - 1))
        own, weight, lone_loss = natural(part.labels[me, row]), part.weights[me, row], 0.0
        if waiting:
            shape.visit(model, part, centers, row)
            if prior.fewest < prior.most:
                lone_loss = shape.lone_loss(model, part, centers, row, weight)
        old, new, repricing = own, own, False
        while True:
            choice, acts = own, False
            if waiting:
                for turn in range(2 if repricing else part.tally[me, SLOTS]):
                    stale = (old if turn == 0 else new) if repricing else turn
                    if part.sizes[me, stale] > (1 if stale == own else 0):
                        price = shape.price(model, part, centers, row, weight, stale, stale == own)
                        part.menu[me, stale, thread()] = price
                lone = part.sizes[me, own] == 1
                opening = prior.open[part.tally[me, CLUSTERS] - (1 if lone else 0)]
                choice = choose(part, join, rate, row, own, lone_loss, opening)
                acts = lone or choice != own
            actor = first_thread(vote, acts)
            if actor == threads():
                break
            if thread() == actor:
                _carry_out(part, row, own, choice)
            waiting = waiting and thread() > actor
            cuda.syncthreads()
            if part.tally[me, NEW] == ALONE:
                return as_index(HALTED)
            old, new, repricing = natural(part.tally[me, OLD]), natural(part.tally[me, NEW]), True
            if old != new:
                moved += 1
            shape.follow(model, part, centers, row_at(part.order, first + actor), old, new)
    return moved


def cheapest(part: Partition, join: Array, rate: float, row: int, own: int, lone_loss: float, opening: float) -> Any:
    """Where the row costs least: the lowest slot among equals, and its own unless it gains more than a tie."""
    me, least, rival = block(), math.inf, own
    for place in range(part.tally[me, SLOTS]):
        if place != own:
            cost = _cost(part.menu, part.sizes, join, 1.0, own, place)
            if cost < least:
                least, rival = cost, place
    size, loss, charge = part.sizes[me, own], lone_loss, opening
    if size > 1:
        loss, charge = part.menu[me, own, thread()], join[size - 1]
    if least <= lone_loss + opening:
        return rival if gains(least, loss, charge) else own
    return as_index(ALONE) if size > 1 and gains(lone_loss + opening, loss, charge) else own


def sampled(part: Partition, join: Array, rate: float, row: int, own: int, lone_loss: float, opening: float) -> Any:
    """By the row's uniform in `chances`: the slots take their shares of the unit interval in order, ALONE the last."""
    me = block()
    slots = part.tally[me, SLOTS]
    if opening > -math.inf:
        lone_cost = opening + rate * lone_loss
        least = lone_cost
        for place in range(slots):
            least = min(least, _cost(part.menu, part.sizes, join, rate, own, place))
        mass = 0.0
        for place in range(slots):
            mass += math.exp(least - _cost(part.menu, part.sizes, join, rate, own, place))
        if lone_cost < math.inf:
            mass += math.exp(least - lone_cost)
        threshold, running = part.chances[me, row] * mass, 0.0
        for place in range(slots):
            running += math.exp(least - _cost(part.menu, part.sizes, join, rate, own, place))
            if running > threshold:
                return place
    return own if part.sizes[me, own] == 1 else as_index(ALONE)


def _cost(menu: Array, sizes: Array, join: Array, rate: float, own: int, place: int) -> Any:
    me = block()
    others = sizes[me, place] - (1 if place == own else 0)
    return rate * menu[me, place, thread()] + join[others] if others > 0 else math.inf


def _carry_out(part: Partition, row: int, own: int, choice: int) -> None:
    """Tell the block of the move in the tally. Its new slot stays ALONE if there is no room."""
    tally, new = part.tally[block()], choice
    if choice == ALONE and tally[CLUSTERS] < part.sizes.shape[1]:
        new = claim_slot(tally, part.spare[block()])
    if new != own and new != ALONE:
        relabel(part, row, own, new)
    tally[OLD] = own
    tally[NEW] = new
