"""NumPy's operations on a vector, as plain loops: numba's own would allocate, or take long to compile."""

from typing import Any

from rwf_kernels.marks import Array, inline


@inline
def fill(values: Array, value: Any) -> None:
    for place in range(len(values)):
        values[place] = value


@inline
def copy(source: Array, target: Array) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def argmax(values: Array) -> int:
    best = 0
    for place in range(len(values)):
        if values[place] > values[best]:
            best = place
    return best


@inline
def argmin(values: Array) -> int:
    best = 0
    for place in range(len(values)):
        if values[place] < values[best]:
            best = place
    return best
