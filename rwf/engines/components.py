"""Leading eigenvectors: the principal components of a table, and the classical scaling of dissimilarities."""

import numpy as np

from rwf.plugin import Array

_OVERSAMPLING, _POWER_STEPS = 10, 4


def principal_components(x: Array, count: int) -> Array:
    """The rows' scores on up to `count` of them, by Halko, Martinsson and Tropp (2011): linear in rows and columns."""
    centred = x - x.mean(axis=0)
    centred /= np.abs(centred).max() or 1.0
    span = centred @ np.random.default_rng(0).standard_normal((x.shape[1], count + _OVERSAMPLING))
    for _ in range(_POWER_STEPS):
        span = centred @ (centred.T @ np.linalg.qr(span)[0])
    span = np.linalg.qr(span)[0]
    left, values, _ = np.linalg.svd(span.T @ centred, full_matrices=False)
    return np.asarray(span @ (left * values)[:, :count])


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
