"""A Cholesky factor of some rows and columns of a Gram matrix, which gains or loses one in quadratic time."""

import math
from typing import NamedTuple

from rwf_kernels.marks import Array

DEPENDENT = 1e-12
"""A column depends on others if they leave no more than this share of its variance unexplained."""


class Factor(NamedTuple):
    """Only the first `rank` places count. Functions that change the rank return it."""

    lower: Array
    slots: Array
    """For each place, its row of the Gram matrix."""
    vector: Array
    """The right-hand side of a solve, and then its solution."""


def solve_lower(factor: Factor, rank: int) -> None:
    lower, vector = factor.lower, factor.vector
    for row in range(rank):
        rest = vector[row]
        for inner in range(row):
            rest -= lower[row, inner] * vector[inner]
        vector[row] = rest * (1.0 / lower[row, row])  # the division need not wait for the sum


def solve_upper(factor: Factor, rank: int) -> None:
    lower, vector = factor.lower, factor.vector
    for row in range(rank - 1, -1, -1):
        value = vector[row] = vector[row] * (1.0 / lower[row, row])
        for inner in range(row):
            vector[inner] -= lower[row, inner] * value


def append(factor: Factor, rank: int, gram: Array, slot: int) -> int:
    """Take in a column, unless it is dependent: then `vector` is left with its coefficients on the others."""
    for place in range(rank):
        factor.vector[place] = gram[slot, factor.slots[place]]
    solve_lower(factor, rank)
    pivot = gram[slot, slot]
    for place in range(rank):
        pivot -= factor.vector[place] * factor.vector[place]
    if rank == len(factor.slots) or pivot <= DEPENDENT * gram[slot, slot]:
        solve_upper(factor, rank)
        return rank
    for place in range(rank):
        factor.lower[rank, place] = factor.vector[place]
    factor.lower[rank, rank], factor.slots[rank] = math.sqrt(pivot), slot
    return rank + 1


def remove(factor: Factor, rank: int, place: int) -> int:
    """Delete a row, and rotate pairs of columns until the rest is a triangle again."""
    lower, rank = factor.lower, rank - 1
    for row in range(place, rank):
        factor.slots[row] = factor.slots[row + 1]
        for column in range(row + 2):
            lower[row, column] = lower[row + 1, column]
    for column in range(place, rank):
        cosine, sine = lower[column, column], lower[column, column + 1]
        length = math.sqrt(cosine * cosine + sine * sine)
        cosine, sine = cosine / length, sine / length
        for row in range(column, rank):
            left, right = lower[row, column], lower[row, column + 1]
            lower[row, column], lower[row, column + 1] = cosine * left + sine * right, cosine * right - sine * left
    return rank
