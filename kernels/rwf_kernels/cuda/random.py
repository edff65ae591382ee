"""The streams of `rwf_kernels.random`, each number on its own so that any thread can make it.

A stream is the plain tuple (seed, chain, step, purpose + PURPOSES · attempt).
"""

import math
from typing import TypeAlias

import numpy as np

from rwf_kernels.cuda.block import cuda, thread, threads
from rwf_kernels.marks import Array, as_index
from rwf_kernels.random import BOOTSTRAP, EXPONENTIAL, GAMMA, PURPOSES

Substream: TypeAlias = tuple[int, int, int, int]

_MASK, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_BUMP_0, _BUMP_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_UNIT = 2.0**-32


def stream_of(seed: int, chain: int, step: int, purpose: int, attempt: int) -> Substream:
    return seed, chain, step, purpose + PURPOSES * attempt


def uniforms(stream: Substream, index: int) -> tuple[float, float, float, float]:
    """Numbers 4·index to 4·index + 3 of the stream, by Philox4x32-10."""
    key_0, key_1 = np.uint64(stream[0]) & _MASK, np.uint64(stream[0]) >> _HALF
    a, b, c, d = np.uint64(index), np.uint64(stream[2]), np.uint64(stream[1]), np.uint64(stream[3])
    for _ in range(10):
        left, right = _MULTIPLIER_0 * (a & _MASK), _MULTIPLIER_1 * (c & _MASK)
        a, b, c, d = (right >> _HALF) ^ b ^ key_0, right & _MASK, (left >> _HALF) ^ d ^ key_1, left & _MASK
        key_0, key_1 = (key_0 + _BUMP_0) & _MASK, (key_1 + _BUMP_1) & _MASK
    return (float(a) + 0.5) * _UNIT, (float(b) + 0.5) * _UNIT, (float(c) + 0.5) * _UNIT, (float(d) + 0.5) * _UNIT


def uniform(stream: Substream, place: int) -> float:
    a, b, c, d = uniforms(stream, place >> 2)
    if place & 2 == 0:
        return a if place & 1 == 0 else b
    return c if place & 1 == 0 else d


def gamma(stream: Substream, index: int, shape: float) -> float:
    """A Gamma(shape, 1) variate, by Marsaglia and Tsang (2000). Rejections use later attempts of the stream."""
    offset = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    attempt = 0
    while True:
        radius, angle, accept, boost = uniforms(stream_of(stream[0], stream[1], stream[2], stream[3], attempt), index)
        normal = math.sqrt(-2.0 * math.log(radius)) * math.cos(2.0 * math.pi * angle)
        root = 1.0 + normal / math.sqrt(9.0 * offset)
        cube = root * root * root
        if cube > 0.0 and math.log(accept) < 0.5 * normal * normal + offset * (1.0 - cube + math.log(cube)):
            return offset * cube * (math.exp(math.log(boost) / shape) if shape < 1.0 else 1.0)
        attempt += 1


def fill_uniform(stream: Substream, out: Array) -> None:
    """Collective."""
    for place in range(thread(), out.shape[0], threads()):
        out[place] = uniform(stream, place)
    cuda.syncthreads()


def fill_weights(stream: Substream, distribution: int, shape: float, fixed: Array, out: Array) -> None:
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


def shuffle(stream: Substream, items: Array, count: int, scratch: Array) -> None:
    """Collective: Fisher and Yates's shuffle of the first `count` items. Only its random numbers can be shared out."""
    fill_uniform(stream, scratch)
    if thread() == 0:
        for place in range(1, count):
            other = as_index(scratch[place] * (place + 1))
            item = items[place]
            items[place] = items[other]
            items[other] = item
    cuda.syncthreads()
