"""Whole draws by optimisation: weights, several attempts from their starts, and the best of them.

The loss is a module, bound to the slot `shape`; `quadratic` shows what it must define.
"""

from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import argmin, copy
from rwf_kernels.cpu.partition import HALTED, PRESENT, TIE, Partition, PriorCosts, list_present, prior_cost, recount
from rwf_kernels.cpu.results import Results, record
from rwf_kernels.cpu.seeding import Seeds, seed
from rwf_kernels.cpu.weights import fill_weights
from rwf_kernels.marks import Array, inline, slot
from rwf_kernels.random import ORDER, SEEDS, WEIGHTS, shuffle, stream_of

shape = slot("shape")

SEEDED, GREEDY, SHUFFLED = range(3)
"""Columns of `attempts`: the clusters to seed, or 0 for the next start; how to seed; whether to shuffle rows."""


class DescentPlan(NamedTuple):
    seed: int
    chain: int
    distribution: int
    weight_shape: float
    fixed_weights: Array
    starts: Array
    """(start, row): partitions to begin from."""
    standings: Array
    """Scratch, one for each start."""
    screened: bool
    """Take the starts by their objectives under the draw's weights, lowest first. Otherwise take them in order."""
    attempts: Array
    max_sweeps: int
    first_prior: PriorCosts
    """For the first sweep from one seeded cluster, which would keep every row if size were rewarded."""


def descend(
    model: Any,
    state: Any,
    part: Partition,
    seeds: Seeds,
    prior: PriorCosts,
    search: DescentPlan,
    first: int,
    out: Results,
) -> int:
    """Fill `out` with the draws from `first` on. Returns how many were finished before any halt."""
    for place in range(len(out.objective)):
        draw = first + place
        stream = stream_of(search.seed, search.chain, draw, WEIGHTS, 0)
        fill_weights(
            stream, search.distribution, search.weight_shape, search.fixed_weights, seeds.chances, part.weights
        )
        list_present(part, prior)
        shape.reweigh(model, state, part)
        for start in range(len(search.starts)):
            search.standings[start] = start
            if search.screened:
                _take(part, search, start)
                shape.begin(model, state, part, False)
                search.standings[start] = min(shape.loss(model, state, part) + prior_cost(part, prior), 1e308)
        best = np.inf
        for attempt in range(len(search.attempts)):
            _start(model, part, seeds, prior, search, draw, attempt)
            cold = search.attempts[attempt, SEEDED] == 1
            shape.begin(model, state, part, cold)
            sweeps, moved = 0, 1
            while sweeps < search.max_sweeps and (moved or (cold and sweeps == 1)):
                moved = shape.sweep(model, state, part, search.first_prior if cold and sweeps == 0 else prior)
                sweeps += 1
                if moved == HALTED or part.stop[0]:
                    return place
            objective = shape.loss(model, state, part) + prior_cost(part, prior)
            if best == np.inf or objective < best - TIE * abs(best):
                best = out.objective[place] = objective
                out.sweeps[place], out.converged[place] = sweeps, moved == 0
                record(model, state, part, prior, out, place)
    return len(out.objective)


def _take(part: Partition, search: DescentPlan, start: int) -> None:
    copy(search.starts[start], part.labels)
    recount(part)


@inline
def _start(
    model: Any, part: Partition, seeds: Seeds, prior: PriorCosts, search: DescentPlan, draw: int, attempt: int
) -> None:
    """Set the labels and the order of the rows."""
    if attempt and search.attempts[attempt - 1, SHUFFLED]:
        list_present(part, prior)
    if search.attempts[attempt, SEEDED]:
        stream = stream_of(search.seed, search.chain, draw, SEEDS, attempt)
        seed(model, part, seeds, stream, search.attempts[attempt, SEEDED], search.attempts[attempt, GREEDY] > 0)
        recount(part)
    else:
        best = argmin(search.standings)
        search.standings[best] = np.inf
        _take(part, search, best)
    if search.attempts[attempt, SHUFFLED]:
        stream = stream_of(search.seed, search.chain, draw, ORDER, attempt)
        shuffle(stream, part.order[: part.tally[PRESENT]], seeds.chances)
