"""Whole draws by optimisation, a block to each, with the streams and rules of `rwf_kernels.cpu.descent`."""

import math
from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.descent import GREEDY, SEEDED, SHUFFLED
from rwf_kernels.cpu.partition import HALTED, TIE
from rwf_kernels.cpu.results import Results
from rwf_kernels.cuda.block import block, cuda, thread
from rwf_kernels.cuda.moves import sweep
from rwf_kernels.cuda.partition import (
    PRESENT,
    SHARED_VALUES,
    Partition,
    PriorCosts,
    copy_labels,
    list_present,
    prior_cost,
    recount,
)
from rwf_kernels.cuda.random import fill_weights, shuffle, stream_of
from rwf_kernels.cuda.results import record
from rwf_kernels.cuda.seeding import seed
from rwf_kernels.marks import Array, as_index, slot
from rwf_kernels.random import ORDER, SEEDS, WEIGHTS

shape = slot("shape")


class DescentPlan(NamedTuple):
    """As on the CPU, but for those that are described."""

    seed: int
    chain: int
    draws: Array
    """The number of each block's draw."""
    distribution: int
    weight_shape: float
    fixed_weights: Array
    """(block, row), or one line for all blocks."""
    starts: Array
    screened: bool
    attempts: Array
    max_sweeps: int
    standings: Array
    """(block, start), scratch."""
    closest: Array
    """(block, row), scratch."""


def descend(model: Any, part: Partition, prior: PriorCosts, search: DescentPlan, out: Results) -> None:
    """A kernel. The screening of a start is an attempt of no sweeps, so that the code of an attempt is there once."""
    me = block()
    shared = cuda.shared.array(SHARED_VALUES, np.float64)
    vote = cuda.shared.array(1, np.int32)
    centers = shared if part.centers.shape[1] <= SHARED_VALUES else part.centers[me]
    stream = stream_of(search.seed, search.chain, search.draws[me], WEIGHTS, 0)
    fixed = search.fixed_weights[min(me, search.fixed_weights.shape[0] - 1)]
    fill_weights(stream, search.distribution, search.weight_shape, fixed, part.weights[me])
    best, screenings = math.inf, search.starts.shape[0] if search.screened else 0
    for trial in range(screenings + search.attempts.shape[0]):
        attempt = trial - screenings
        list_present(part, prior.fewest)
        _start(model, part, centers, search, attempt)
        cold = attempt >= 0 and search.attempts[attempt, SEEDED] == 1
        sweeps, moved = as_index(0), as_index(1)
        while True:
            opening = cold and sweeps == 0
            shape.refit(model, part, centers, sweeps == 0, opening)
            if attempt < 0 or sweeps == search.max_sweeps or (moved == 0 and not (cold and sweeps == 1)):
                break
            moved = sweep(model, part, centers, vote, prior, prior.join[1 if opening else 0], 1.0)
            sweeps += 1
            if moved == HALTED:
                if thread() == 0:
                    out.n_clusters[me] = 0
                return
        objective = shape.loss(model, part, centers) + prior_cost(part, prior)
        if attempt < 0:
            if thread() == 0:
                search.standings[me, trial] = min(objective, 1e308)
        elif best == math.inf or objective < best - TIE * abs(best):
            best = objective
            if thread() == 0:
                out.objective[me] = objective
                out.sweeps[me] = sweeps
                out.converged[me] = 1 if moved == 0 else 0
            record(model, part, centers, prior.join[0], out, me)


def _start(model: Any, part: Partition, centers: Array, search: DescentPlan, attempt: int) -> None:
    """Collective: set the labels and the order of the rows."""
    me = block()
    draw = search.draws[me]
    if attempt >= 0 and search.attempts[attempt, SEEDED] > 0:
        stream = stream_of(search.seed, search.chain, draw, SEEDS, attempt)
        clusters, greedy = search.attempts[attempt, SEEDED], search.attempts[attempt, GREEDY] > 0
        seed(model, part, centers, search.closest[me], stream, clusters, greedy)
    else:
        start = attempt + search.starts.shape[0] if attempt < 0 else _take_best(search.standings[me])
        copy_labels(search.starts[start], part.labels[me])
    recount(part)
    if attempt >= 0 and search.attempts[attempt, SHUFFLED] > 0:
        stream = stream_of(search.seed, search.chain, draw, ORDER, attempt)
        shuffle(stream, part.order[me], part.tally[me, PRESENT], part.chances[me])


def _take_best(standings: Array) -> Any:
    """Collective. Standings that no screening has set are equal, so those starts are taken in order."""
    best = as_index(0)
    for start in range(standings.shape[0]):
        if standings[start] < standings[best]:
            best = start
    cuda.syncthreads()
    if thread() == 0:
        standings[best] = math.inf
    return best
