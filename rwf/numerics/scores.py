"""How good a partition is. Pilots and `rwf.select` score by the same two measures."""

import math

import numpy as np

from rwf.numerics import Array


def icl(misfit: float, sizes: Array, parameters: int) -> float:
    """Biernacki, Celeux and Govaert (2000): the misfit, the cost of the labels, and ½·log n for each parameter.

    `misfit` is the negative log-likelihood of the rows given their clusters, each of which has so many `parameters`.
    """
    rows, present = sizes.sum(), sizes[sizes > 0]
    return float(misfit - present @ np.log(present / rows) + len(sizes) * (parameters + 1) * math.log(rows) / 2)


def silhouettes(sums: Array, labels: Array, weights: Array) -> Array:
    """Rousseeuw (1987), from each row's weighted sum of distances to each cluster. A row that is alone scores 0."""
    masses, alone = np.bincount(labels, weights), np.bincount(labels)[labels] == 1
    own = labels[:, None] == np.arange(len(masses))
    inside = sums[own] / np.where(alone, 1.0, masses[labels] - weights)
    outside = np.where(own, np.inf, sums / masses).min(axis=1)
    return np.where(alone, 0.0, (outside - inside) / np.maximum(np.maximum(inside, outside), np.finfo(float).tiny))
