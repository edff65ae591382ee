"""The streams of `rwf_kernels.random`, each number on its own so that any thread can make it."""

import math

from rwf_kernels.cuda.block import cuda, thread, threads
from rwf_kernels.marks import Array, as_index
from rwf_kernels.random import BOOTSTRAP, EXPONENTIAL, GAMMA, PURPOSES, Key, gamma, uniforms


def stream_of(seed: int, chain: int, step: int, purpose: int, attempt: int) -> Key:
    return seed, chain, step, purpose + PURPOSES * attempt


def uniform(stream: Key, place: int) -> float:
    a, b, c, d = uniforms(stream, place >> 2)
    if place & 2 == 0:
        return a if place & 1 == 0 else b
    return c if place & 1 == 0 else d


def fill_uniform(stream: Key, out: Array) -> None:
    """Collective."""
    for place in range(thread(), out.shape[0], threads()):
        out[place] = uniform(stream, place)
    cuda.syncthreads()


def fill_weights(stream: Key, distribution: int, shape: float, fixed: Array, out: Array) -> None:
    """Collective: random weights of mean 1, times the `fixed` ones."""
    rows = out.shape[0]
    for row in range(thread(), rows, threads()):
        weight = 0.0 if distribution == BOOTSTRAP else 1.0
        if distribution == EXPONENTIAL:
            weight = -math.log(uniform(stream, row))
        elif distribution == GAMMA:
            weight = gamma(stream, row, shape) / shape
        out[row] = weight * fixed[row]
    cuda.syncthreads()
    if distribution == BOOTSTRAP:
        for pick in range(thread(), rows, threads()):
            picked = as_index(uniform(stream, pick) * rows)
            cuda.atomic.add(out, picked, fixed[picked])  # equal terms, so their order is of no account
        cuda.syncthreads()


def shuffle(stream: Key, items: Array, count: int, scratch: Array) -> None:
    """Collective: Fisher and Yates's shuffle of the first `count` items. Only its random numbers can be shared out."""
    fill_uniform(stream, scratch)
    if thread() == 0:
        for place in range(1, count):
            other = as_index(scratch[place] * (place + 1))
            item = items[place]
            items[place] = items[other]
            items[other] = item
    cuda.syncthreads()
