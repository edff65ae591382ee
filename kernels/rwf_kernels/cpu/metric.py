"""A covariance that all clusters share, and the whitening that turns its distances into Euclid's.

A full matrix keeps its lower triangle; a diagonal or fixed one is a single row. Last axes are padded with zeros.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import WIDTH, load, load_row, padded, splat, store
from rwf_kernels.marks import Array, inline

FIXED, DIAGONAL, FULL = range(3)
"""Structures. A fixed covariance is the identity."""


class Whitening(NamedTuple):
    total: Array
    """Σ w·x·x' over all rows."""
    scatter: Array
    """The numerator of the covariance."""
    factor: Array
    """The covariance's Cholesky factor."""
    whitener: Array
    """The transposed inverse of `factor`."""


def new_metric(structure: int, columns: int) -> Whitening:
    total, scatter, factor, whitener = np.zeros((4, columns if structure == FULL else 1, padded(columns)))
    whitener[0, :columns] = structure == FIXED
    return Whitening(total, scatter, factor, whitener)


@inline
def whiten(whitener: Array, source: Array, row: int, target: Array, place: int) -> None:
    for first in range(0, whitener.shape[1], WIDTH):
        if len(whitener) == 1:
            values = load_row(source, (row, first)) * load(whitener, (0, first))
        else:
            values = splat(0.0)
            for column in range(min(first + WIDTH, len(whitener))):
                values += source[row, column] * load(whitener, (column, first))
        store(target, (place, first), values)


@inline
def add_outer(matrix: Array, weight: float, source: Array, row: int) -> None:
    """matrix += weight · x·x', for x = source[row]."""
    for first in range(0, matrix.shape[1], WIDTH):
        values = load_row(source, (row, first))
        weighted = weight * values
        if len(matrix) == 1:
            store(matrix, (0, first), load(matrix, (0, first)) + weighted * values)
        else:
            for column in range(first, len(matrix)):
                store(matrix, (column, first), load(matrix, (column, first)) + source[row, column] * weighted)


@inline
def diagonal(matrix: Array, column: int) -> float:
    return float(matrix[0 if len(matrix) == 1 else column, column])


def trace(matrix: Array, columns: int) -> float:
    result = 0.0
    for column in range(columns):
        result += diagonal(matrix, column)
    return result


def log_determinant(factor: Array, columns: int) -> float:
    """Of the matrix that has this Cholesky factor."""
    result = 0.0
    for column in range(columns):
        result += 2.0 * math.log(diagonal(factor, column))
    return result


def factorize(matrix: Array, divisor: float, factor: Array) -> None:
    """The Cholesky factor of `matrix / divisor`, from its lower triangle."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column] / divisor
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:  # rounding may eat a pivot that the prior keeps positive
                factor[row, row] = math.sqrt(max(rest, 1e-15 * matrix[row, row] / divisor))


def invert(factor: Array, whitener: Array) -> None:
    """The transposed inverse of a lower triangle."""
    for column in range(len(factor)):
        for row in range(column, len(factor)):
            rest = 1.0 if row == column else 0.0
            for inner in range(column, row):
                rest -= factor[row, inner] * whitener[column, inner]
            whitener[column, row] = rest / factor[row, row]


def adopt(metric: Whitening, scatter: Array, divisor: float, columns: int) -> float:
    """Take the covariance `scatter / divisor`. No distance changes by more than the share that is returned."""
    factor, whitener, change = metric.factor, metric.whitener, 0.0
    if len(factor) == 1:
        for column in range(columns):
            factor[0, column] = math.sqrt(scatter[0, column] / divisor)
            change = max(change, abs(1.0 / (factor[0, column] * whitener[0, column]) - 1.0))
            whitener[0, column] = 1.0 / factor[0, column]
        return change
    factorize(scatter, divisor, factor)
    # The old whitening is (old whitener · new factor) times the new one. That matrix is within `distortion` of the
    # identity in Frobenius norm, so new distances are within a factor of 1 / (1 ± distortion) of the old.
    for row in range(columns):
        for column in range(row + 1):
            entry = -1.0 if row == column else 0.0
            for inner in range(column, row + 1):
                entry += whitener[inner, row] * factor[inner, column]
            change += entry * entry
    invert(factor, whitener)
    distortion = math.sqrt(change)
    return distortion / (1.0 - distortion) if distortion < 0.5 else 1e100
