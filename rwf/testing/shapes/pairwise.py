"""A pairwise loss from its definition."""

import numpy as np

from rwf.plugin import Array, PairwiseLoss
from rwf.testing.trial import plain_function, require, require_close


def check(loss: PairwiseLoss, x: Array, rng: np.random.Generator) -> None:
    matrix = _matrix(loss, x, np.arange(len(x)))
    rounding = 1e-12 * matrix.max()
    require(loss, matrix.min() >= -rounding and np.isfinite(matrix).all(), "a dissimilarity is negative or not finite.")
    require(loss, np.diag(matrix).max() <= rounding, "a row's dissimilarity to itself is not 0.")
    require_close(loss, matrix, matrix.T, "dissimilarity(a, b) is not dissimilarity(b, a)")


def total(loss: PairwiseLoss, x: Array, weights: Array, groups: list[Array], penalized: bool) -> float:
    return sum(weights[rows] @ _matrix(loss, x, rows) @ weights[rows] / (2 * weights[rows].sum()) for rows in groups)


def _matrix(loss: PairwiseLoss, x: Array, rows: Array) -> Array:
    if loss.takes_matrix:
        return np.asarray(x[np.ix_(rows, rows)])
    dissimilarity = plain_function(loss, "dissimilarity")
    return np.array([[dissimilarity(a, b) for b in x[rows]] for a in x[rows]])
