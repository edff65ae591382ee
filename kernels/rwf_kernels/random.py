"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011).

A number depends only on its stream and its index, so no result depends on threads, chunks or devices.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rwf_kernels.marks import Array, inline

_MASK, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_BUMP_0, _BUMP_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)

WEIGHTS, ORDER, SEEDS, MOVES, RATE = range(5)
"""Purposes. Each attempt at one purpose is a stream of its own."""
PURPOSES = 16

UNIT, EXPONENTIAL, GAMMA, BOOTSTRAP = range(4)
"""Distributions of the weights."""


class Substream(NamedTuple):
    """`seed` is below 2⁶³, the rest below 2³². `step` is a draw or a sweep."""

    seed: int
    chain: int
    step: int
    purpose: int


Key: TypeAlias = tuple[int, int, int, int]
"""A `Substream`, or its fields as a plain tuple: device code can build no other."""


@inline
def stream_of(seed: int, chain: int, step: int, purpose: int, attempt: int) -> Substream:
    return Substream(seed, chain, step, purpose + PURPOSES * attempt)


@inline
def at_attempt(stream: Key, attempt: int) -> Key:
    return stream[0], stream[1], stream[2], stream[3] + PURPOSES * attempt


@inline
def philox(stream: Key, index: int) -> tuple[Any, Any, Any, Any]:
    """Four 32-bit words. Every operand is a uint64: mixed with a signed one, numba would make it a float."""
    seed, chain, step, purpose = stream
    key_0, key_1 = np.uint64(seed) & _MASK, np.uint64(seed) >> _HALF
    a, b, c, d = np.uint64(index), np.uint64(step), np.uint64(chain), np.uint64(purpose)
    for _ in range(10):
        left, right = _MULTIPLIER_0 * (a & _MASK), _MULTIPLIER_1 * (c & _MASK)
        a, b, c, d = (right >> _HALF) ^ b ^ key_0, right & _MASK, (left >> _HALF) ^ d ^ key_1, left & _MASK
        key_0, key_1 = (key_0 + _BUMP_0) & _MASK, (key_1 + _BUMP_1) & _MASK
    return a, b, c, d


@inline
def to_unit(word: Any) -> float:
    """A word as a number strictly between 0 and 1."""
    return (float(np.int64(word)) + 0.5) * 2.0**-32


@inline
def uniforms(stream: Key, index: int) -> tuple[float, float, float, float]:
    """Numbers 4·index to 4·index + 3 of the stream."""
    a, b, c, d = philox(stream, index)
    return to_unit(a), to_unit(b), to_unit(c), to_unit(d)


def fill_uniform(stream: Substream, out: Array) -> None:
    """The first `len(out)` numbers of the stream."""
    whole = len(out) // 4
    for index in range(whole):
        out[4 * index], out[4 * index + 1], out[4 * index + 2], out[4 * index + 3] = uniforms(stream, index)
    last = uniforms(stream, whole)
    for place in range(4 * whole, len(out)):
        out[place] = last[place - 4 * whole]


def gamma(stream: Key, index: int, shape: float) -> float:
    """A Gamma(shape, 1) variate, by Marsaglia and Tsang (2000). Rejections use later attempts of the stream."""
    offset = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    attempt = 0
    while True:
        radius, angle, accept, boost = uniforms(at_attempt(stream, attempt), index)
        normal = math.sqrt(-2.0 * math.log(radius)) * math.cos(2.0 * math.pi * angle)
        root = 1.0 + normal / math.sqrt(9.0 * offset)
        cube = root * root * root
        if cube > 0.0 and math.log(accept) < 0.5 * normal * normal + offset * (1.0 - cube + math.log(cube)):
            return offset * cube * (math.exp(math.log(boost) / shape) if shape < 1.0 else 1.0)
        attempt += 1


def shuffle(stream: Substream, items: Array, scratch: Array) -> None:
    """Fisher and Yates's shuffle. `scratch` is at least as long as `items`."""
    fill_uniform(stream, scratch[: len(items)])
    for place in range(1, len(items)):
        other = int(scratch[place] * (place + 1))
        items[place], items[other] = items[other], items[place]
