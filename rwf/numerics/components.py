"""Leading eigenvectors: the principal components of a table, and the classical scaling of dissimilarities."""

from typing import Any

import numpy as np

from rwf.numerics import Array

_OVERSAMPLING, _POWER_STEPS = 10, 5


def principal_axes(x: Any, center: Array, count: int) -> tuple[Array, Array]:
    """The sums of squares and the axes (column, component) of `x − center`, which is never formed: `x` may be sparse.

    By subspace iteration (Halko, Martinsson and Tropp 2011), so linear in rows and columns. Up to ten more than `count`
    are given, and those are rough. scipy's `svds` would take longer to import than this takes to run.
    """
    center = center.astype(x.dtype)
    scores = np.random.default_rng(0).normal(size=(x.shape[0], min(count + _OVERSAMPLING, *x.shape))).astype(x.dtype)
    for _ in range(_POWER_STEPS):
        axes = np.linalg.qr(x.T @ scores - np.outer(center, scores.sum(axis=0)))[0]
        scores = x @ axes - center @ axes
    _, singular, turn = np.linalg.svd(scores.astype(float), full_matrices=False)
    return singular**2, axes @ turn.T


def principal_components(x: Array, count: int) -> Array:
    """The rows' scores on up to `count` of them, in the units of `x`."""
    centred = x - x.mean(axis=0)
    axes = principal_axes(centred / (np.abs(centred).max() or 1.0), np.zeros(x.shape[1]), count)[1]
    return np.asarray(centred @ axes[:, :count])


def classical_scaling(matrix: Array, count: int) -> Array:
    """Torgerson (1952): the points in `count` columns whose distances are nearest to these dissimilarities.

    Each column has its largest entry positive. One that the dissimilarities cannot fill is 0.
    """
    from scipy.linalg import eigh

    unit, rows = matrix.max() or 1.0, len(matrix)
    squares = (matrix / unit) ** 2
    products = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    values, vectors = eigh(products, subset_by_index=(max(0, rows - count), rows - 1))
    points = (vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0.0)))[:, ::-1]
    points *= np.sign(points[np.abs(points).argmax(axis=0), np.arange(points.shape[1])])
    return np.pad(unit * points, ((0, 0), (0, count - points.shape[1])))
