"""A Gibbs sampler on exp(−rate · loss − prior cost), with the centres collapsed (Rigon, Herring and Dunson 2023)."""

from typing import Any, NamedTuple

from rwf_kernels.cpu.arrays import copy
from rwf_kernels.cpu.moves import gibbs_sweep
from rwf_kernels.cpu.partition import HALTED, Partition, PriorCosts, list_present, recount
from rwf_kernels.cpu.results import Results, record
from rwf_kernels.marks import Array, slot
from rwf_kernels.random import MOVES, RATE, fill_uniform, gamma, stream_of

shape = slot("shape")


class Chain(NamedTuple):
    seed: int
    number: int
    burn_in: int
    thin: int
    stride: int
    """At each multiple of this the state is rebuilt from the labels alone, so a chain can be resumed there."""
    rate: float
    """0 to sample it."""
    rate_shape: float
    """Of the rate's Gamma distribution given the partition."""
    rate_offset: float
    """That distribution's inverse scale is this plus the tempered loss."""
    tempering: float


def sample(
    model: Any,
    state: Any,
    part: Partition,
    prior: PriorCosts,
    chain: Chain,
    previous: Array,
    chances: Array,
    first: int,
    out: Results,
) -> int:
    """Go on from the labels `previous`, at the weights in `part`. Returns the draws finished before any halt."""
    list_present(part, prior)
    loss = 0.0
    for place in range(len(out.objective)):
        draw = first + place
        if place == 0 or draw % chain.stride == 0:
            copy(out.labels[place - 1] if place else previous, part.labels)
            recount(part)
            shape.begin(model, state, part, False)
            loss = shape.loss(model, state, part) if chain.rate == 0.0 else 0.0
        rate, end = chain.rate, chain.burn_in + (draw + 1) * chain.thin
        for sweep in range(end - chain.thin if draw else 0, end):
            if chain.rate == 0.0:
                variate = gamma(stream_of(chain.seed, chain.number, sweep, RATE, 0), 0, chain.rate_shape)
                rate = variate / max(chain.rate_offset + chain.tempering * loss, 1e-290)
            fill_uniform(stream_of(chain.seed, chain.number, sweep, MOVES, 0), chances)
            if gibbs_sweep(model, state, part, prior, chain.tempering * rate, chances) == HALTED:
                return place
            if chain.rate == 0.0 or sweep == end - 1:
                loss = shape.loss(model, state, part)
        out.objective[place], out.learning_rate[place] = loss, rate
        out.sweeps[place] = chain.thin if draw else end
        record(model, state, part, prior, out, place)
    return len(out.objective)
