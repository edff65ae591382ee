"""Checks of a loss's own functions and declarations, in plain Python."""

from itertools import combinations, permutations

import numpy as np

from rwf.plugin import Array, BregmanLoss, Loss, MarginalLoss, PairwiseLoss
from rwf.testing.objectives import marginal_loss, partition_loss
from rwf.testing.trial import inner_values, plain_function, require, require_close


def check_gradient(loss: BregmanLoss, rng: np.random.Generator) -> None:
    phi, gradient = (np.vectorize(plain_function(loss, name), [float]) for name in ("phi", "gradient"))
    points = np.sort(inner_values(loss, 40, rng))
    step = 1e-6 * np.ptp(points)
    slopes = (phi(points + step) - phi(points - step)) / (2 * step)
    require_close(loss, gradient(points), slopes, "gradient is not the derivative of phi", 1e-5)
    require(
        loss,
        (np.diff(gradient(points)) > 0).all(),
        "phi is not strictly convex: its gradient must rise. Declare as its domain the values where it does.",
    )


def check_dissimilarity(loss: PairwiseLoss, x: Array) -> None:
    dissimilarity = plain_function(loss, "dissimilarity")
    matrix = np.array([[dissimilarity(a, b) for b in x] for a in x])
    require(loss, (matrix >= 0).all() and np.isfinite(matrix).all(), "a dissimilarity is negative or not finite.")
    require(loss, np.diag(matrix).max() <= 1e-12 * matrix.max(), "a row's dissimilarity to itself is not 0.")
    require_close(loss, matrix, matrix.T, "dissimilarity(a, b) is not dissimilarity(b, a)")


def check_predictive(loss: MarginalLoss, x: Array) -> None:
    """A cluster's density does not depend on the order of its rows, and taking a row out undoes adding it."""
    losses = [marginal_loss(loss, x[list(order)]) for order in permutations(range(4))]
    require_close(loss, losses, losses[0], "the joint density of some rows depends on their order")
    update, log_predictive, columns = plain_function(loss, "update"), plain_function(loss, "log_predictive"), x.shape[1]
    first, second = loss.empty(columns), loss.empty(columns)
    for row in x[:3]:
        update(first, row, 1.0)
    before = log_predictive(first, x[3])
    for sign in (1.0, -1.0):
        update(first, x[4], sign)
    require_close(loss, log_predictive(first, x[3]), before, "taking a row out does not undo adding it")
    if loss.defines("merged"):
        update(second, x[4], 1.0)
        together = loss.merged(first, second, columns)
        update(first, x[4], 1.0)
        require_close(loss, log_predictive(together, x[3]), log_predictive(first, x[3]), "merged is not exact")


def check_declarations(loss: BregmanLoss | PairwiseLoss, x: Array) -> None:
    if loss.shift_invariant:
        labels = np.arange(len(x)) % 3
        shifted, as_given = (partition_loss(loss, rows, labels) for rows in (x + 1.5, x))
        require_close(loss, shifted, as_given, "it declares shift_invariant, but a shift changes the loss")
    if loss.metric:
        for triple in combinations(x[:8], 3):
            sides = sorted(_root_loss(loss, a, b) for a, b in combinations(triple, 2))
            fault = "it declares metric, but the root of the loss breaks the triangle inequality."
            require(loss, sides[2] <= (sides[0] + sides[1]) * (1 + 1e-9), fault)


def _root_loss(loss: Loss, a: Array, b: Array) -> float:
    return float(np.sqrt(max(partition_loss(loss, np.stack([a, b]), np.zeros(2, int)), 0.0)))
