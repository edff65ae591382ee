"""A Bregman loss from its definition."""

import numpy as np

from rwf.plugin import Array, BregmanLoss
from rwf.testing.trial import inner_values, plain_function, require, require_close


def check(loss: BregmanLoss, x: Array, rng: np.random.Generator) -> None:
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


def total(loss: BregmanLoss, x: Array, weights: Array, groups: list[Array], penalized: bool) -> float:
    return sum(_cluster(loss, x, weights, rows, penalized) for rows in groups)


def _cluster(loss: BregmanLoss, x: Array, weights: Array, rows: Array, penalized: bool) -> float:
    phi, gradient = (np.vectorize(plain_function(loss, name), [float]) for name in ("phi", "gradient"))
    strength, pseudo_row = loss.pseudo_rows(x)
    points, masses = x[rows], weights[rows]
    center = (masses @ points + strength * pseudo_row) / (masses.sum() + strength)
    if strength and penalized:
        points, masses = np.vstack([points, pseudo_row]), np.append(masses, strength)
    return float(masses @ (phi(points) - phi(center) - gradient(center) * (points - center)).sum(axis=1))
