"""The five covariances of Celeux and Govaert (1995), each estimated from the clusters' scatter.

Scatter is (fit, cluster, column, column), or (fit, cluster, column) where it is diagonal. Every prior is some rows'
worth of scatter like `pooled`, the covariance within clusters that the search found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array

DIAGONAL = ("diagonal", "per-cluster-diagonal")
COVARIANCES = (*DIAGONAL, "full", "proportional", "per-cluster")
IN_WORDS = {
    "diagonal": "no correlations and the same variances in all clusters",
    "per-cluster-diagonal": "no correlations and each cluster's own variances",
    "full": "the same covariance matrix in all clusters",
    "proportional": "covariance matrices in proportion to one another",
    "per-cluster": "each cluster's own covariance matrix",
}

_OWN_SPREAD_ROWS = 3.0
_MANY_MATRICES, _FEW_COLUMNS = 20, 16
"""So many matrices are inverted side by side: by elimination if they are this small, and otherwise by substitution."""


class Precision(NamedTuple):
    """Σ⁻¹, log|Σ| and, under `proportional`, the factor of the shared matrix. Each is by fit and cluster."""

    matrix: Array
    log_determinant: Array
    volume: Array


def n_parameters(covariance: str, columns: int, clusters: int) -> float:
    one = columns if covariance in DIAGONAL else columns * (columns + 1) // 2
    return one * (clusters if covariance.startswith("per-cluster") else 1) + (covariance == "proportional") * (
        clusters - 1
    )


def estimate(covariance: str, scatter: Array, sizes: Array, volume: Array, pooled: Array, prior: float) -> Precision:
    """`prior` is 1, or 0 for maximum likelihood. Under `proportional` this is one step up from `volume`."""
    columns, each = scatter.shape[-1], (..., *[None] * pooled.ndim)
    rows, target = _prior(covariance, pooled)
    rows *= prior
    if covariance.startswith("per-cluster"):
        return Precision(*_inverse((scatter + rows * target) / (sizes + rows)[each], pooled.ndim), volume)
    weight = (sizes.sum(axis=1, keepdims=True) + rows)[each]
    if covariance != "proportional":
        matrix, log_determinant = _inverse((scatter.sum(axis=1, keepdims=True) + rows * target) / weight, pooled.ndim)
        return Precision(matrix * volume[each], log_determinant * volume, volume)  # all volumes are 1
    own = prior * _OWN_SPREAD_ROWS
    matrix, log_determinant = _inverse(((scatter / volume[each]).sum(1, keepdims=True) + rows * target) / weight, 2)
    volume = (np.einsum("fij,fkij->fk", matrix[:, 0], scatter) / columns + own) / (sizes + own)
    # Only the priors tell a larger shared matrix from larger volumes. Left to EM, that balance would take ages.
    pull, excess = _OWN_SPREAD_ROWS * (1 / volume).sum(axis=1, keepdims=True), _OWN_SPREAD_ROWS * len(volume[0]) - 1
    shift = (excess + np.sqrt(excess**2 + 4 * pull * (matrix * target).sum(axis=(2, 3)) / columns)) / (2 * pull)
    return Precision(matrix / volume[each], log_determinant + columns * np.log(volume), volume / shift)


def log_prior(
    covariance: str, trace_with: Callable[[Array], Array], log_determinant: Array, volume: Array, pooled: Array
) -> Array:
    """For each fit; 0 at the prior's mode. `trace_with` gives the trace of each precision times a matrix."""
    (rows, target), columns = _prior(covariance, pooled), len(pooled)
    trace = trace_with(target) * volume
    each = -rows / 2 * (trace - columns + log_determinant - columns * np.log(volume) - _log_determinant(target))
    if covariance.startswith("per-cluster"):
        return np.asarray(each.sum(axis=1))
    return np.asarray(each[:, 0] - _OWN_SPREAD_ROWS * columns / 2 * (1 / volume + np.log(volume) - 1).sum(axis=1))


def _prior(covariance: str, pooled: Array) -> tuple[float, Array]:
    """Its worth in rows, and its mode."""
    if covariance == "per-cluster":
        return len(pooled) + 2.0, pooled
    if covariance == "per-cluster-diagonal":
        return _OWN_SPREAD_ROWS, pooled
    return 1.0, pooled if pooled.ndim == 1 else np.diag(np.diag(pooled))


def _log_determinant(covariance: Array) -> float:
    return float(np.log(covariance).sum() if covariance.ndim == 1 else np.linalg.slogdet(covariance)[1])


def _inverse(covariance: Array, axes: int) -> tuple[Array, Array]:
    if axes == 1:
        return 1 / covariance, np.log(covariance).sum(axis=-1)
    many = covariance[..., 0, 0].size >= _MANY_MATRICES
    if many and covariance.shape[-1] <= _FEW_COLUMNS:
        inverse, log_determinant = inverses(covariance.transpose(2, 3, 0, 1).copy())
        return inverse.transpose(2, 3, 0, 1).copy(), log_determinant
    lower = np.linalg.cholesky(covariance)
    log_determinant = 2 * np.log(lower.diagonal(0, -2, -1)).sum(axis=-1)
    half = _lower_inverse(lower) if many else np.linalg.inv(lower)
    return half.swapaxes(-1, -2) @ half, log_determinant


def inverses(matrices: Array) -> tuple[Array, Array]:
    """And the log-determinants, by Gauss–Jordan elimination in place. The first two axes are those of each matrix."""
    pivots = np.empty(matrices.shape[1:], matrices.dtype)
    for place in range(len(matrices)):
        pivots[place], column = matrices[place, place], matrices[:, place].copy()
        matrices[:, place], matrices[place, place], column[place] = 0, 1, 0
        matrices[place] /= pivots[place]
        matrices -= column[:, None] * matrices[place]
    return matrices, np.log(pivots).sum(axis=0)


def _lower_inverse(lower: Array) -> Array:
    """Forward substitution in all the matrices at once."""
    inverse, reciprocals = np.zeros_like(lower), 1 / np.diagonal(lower, axis1=-2, axis2=-1)
    np.einsum("...ii->...i", inverse)[...] = reciprocals
    scaled = lower * -reciprocals[..., None]
    for row in range(1, lower.shape[-1]):
        np.matmul(scaled[..., row : row + 1, :row], inverse[..., :row, :row], out=inverse[..., row : row + 1, :row])
    return inverse
