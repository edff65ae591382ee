"""A marginal loss from its definition."""

from itertools import permutations

import numpy as np

from rwf.plugin import Array, MarginalLoss
from rwf.testing.trial import plain_function, require_close


def check(loss: MarginalLoss, x: Array, rng: np.random.Generator) -> None:
    """A cluster's density does not depend on the order of its rows, and taking a row out undoes adding it."""
    losses = [_cluster(loss, x[list(order)]) for order in permutations(range(4))]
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


def total(loss: MarginalLoss, x: Array, weights: Array, groups: list[Array], penalized: bool) -> float:
    return sum(_cluster(loss, x[rows]) for rows in groups)


def _cluster(loss: MarginalLoss, rows: Array) -> float:
    """Minus the log density of one cluster's rows, taken in this order."""
    statistics, result = loss.empty(rows.shape[1]), 0.0
    for row in rows:
        result -= plain_function(loss, "log_predictive")(statistics, row)
        plain_function(loss, "update")(statistics, row, 1.0)
    return result
