"""Gibbs chains, a block to each, with the streams and rules of `rwf_kernels.cpu.gibbs`."""

from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.gibbs import Chain
from rwf_kernels.cpu.partition import HALTED
from rwf_kernels.cpu.results import Results
from rwf_kernels.cuda.block import block, cuda, thread
from rwf_kernels.cuda.moves import sweep
from rwf_kernels.cuda.partition import SHARED_VALUES, Partition, PriorCosts, copy_labels, list_present, recount
from rwf_kernels.cuda.random import fill_uniform, stream_of
from rwf_kernels.cuda.results import record
from rwf_kernels.marks import Array, slot
from rwf_kernels.random import MOVES, RATE, gamma

shape = slot("shape")


class Stretches(NamedTuple):
    """For each block: its chain, its first draw, how many it makes, and where in the results they begin."""

    chains: Array
    firsts: Array
    counts: Array
    places: Array


def sample(model: Any, part: Partition, prior: PriorCosts, chain: Chain, work: Stretches, out: Results) -> None:
    """A kernel. Each chain goes on from the labels in `part`, at the weights there."""
    me = block()
    shared = cuda.shared.array(SHARED_VALUES, np.float64)
    vote = cuda.shared.array(1, np.int32)
    centers = shared if part.centers.shape[1] <= SHARED_VALUES else part.centers[me]
    list_present(part, prior.fewest)
    for made in range(work.counts[me]):
        draw, place = work.firsts[me] + made, work.places[me] + made
        fresh = made == 0 or draw % chain.stride == 0
        if fresh:
            if made > 0:
                copy_labels(out.labels[place - 1], part.labels[me])
            recount(part)
        end = chain.burn_in + (draw + 1) * chain.thin
        step, rate, loss = end - chain.thin if draw > 0 else 0, chain.rate, 0.0
        while True:
            shape.refit(model, part, centers, fresh, False)
            if chain.rate == 0.0 or step == end:
                loss = shape.loss(model, part, centers)
            if step == end:
                break
            if chain.rate == 0.0:
                variate = gamma(stream_of(chain.seed, work.chains[me], step, RATE, 0), 0, chain.rate_shape)
                rate = variate / max(chain.rate_offset + chain.tempering * loss, 1e-290)
            fill_uniform(stream_of(chain.seed, work.chains[me], step, MOVES, 0), part.chances[me])
            if sweep(model, part, centers, vote, prior, prior.join[0], chain.tempering * rate) == HALTED:
                return
            step, fresh = step + 1, False
        if thread() == 0:
            out.objective[place] = loss
            out.learning_rate[place] = rate
            out.sweeps[place] = chain.thin if draw > 0 else end
        record(model, part, centers, prior.join[0], out, place)
