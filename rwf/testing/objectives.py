"""The loss of a partition, straight from its definition: slow, and independent of the kernels."""

import numpy as np

from rwf.plugin import Array, BregmanLoss, CovariancePrior, Loss, MarginalLoss, PairwiseLoss, ScaledLoss
from rwf.testing.trial import plain_function


def partition_loss(loss: Loss, x: Array, labels: Array, weights: Array | None = None, penalized: bool = True) -> float:
    """Of a resolved loss, at the best centres and covariances. `x` holds the rows as the loss sees them.

    A Bregman loss includes its shrinkage penalty if `penalized`, as it does when optimised.
    """
    weights = np.ones(len(x)) if weights is None else weights
    groups = [np.flatnonzero((labels == label) & (weights > 0)) for label in np.unique(labels[weights > 0])]
    if isinstance(loss, ScaledLoss):
        return _scaled(loss.covariance_prior(x.shape[1]), x, weights, groups)
    if isinstance(loss, PairwiseLoss):
        return sum(_pairwise(loss, x, weights, rows) for rows in groups)
    if isinstance(loss, MarginalLoss):
        return sum(marginal_loss(loss, x[rows]) for rows in groups)
    assert isinstance(loss, BregmanLoss)
    return sum(_bregman(loss, x, weights, rows, penalized) for rows in groups)


def marginal_loss(loss: MarginalLoss, rows: Array) -> float:
    """Minus the log density of one cluster's rows, taken in this order."""
    statistics, total = loss.empty(rows.shape[1]), 0.0
    for row in rows:
        total -= plain_function(loss, "log_predictive")(statistics, row)
        plain_function(loss, "update")(statistics, row, 1.0)
    return total


def _bregman(loss: BregmanLoss, x: Array, weights: Array, rows: Array, penalized: bool) -> float:
    phi, gradient = (np.vectorize(plain_function(loss, name), [float]) for name in ("phi", "gradient"))
    strength, pseudo_row = loss.pseudo_rows(x)
    points, masses = x[rows], weights[rows]
    center = (masses @ points + strength * pseudo_row) / (masses.sum() + strength)
    if strength and penalized:
        points, masses = np.vstack([points, pseudo_row]), np.append(masses, strength)
    return float(masses @ (phi(points) - phi(center) - gradient(center) * (points - center)).sum(axis=1))


def _pairwise(loss: PairwiseLoss, x: Array, weights: Array, rows: Array) -> float:
    if loss.takes_matrix:
        matrix = x[np.ix_(rows, rows)]
    else:
        dissimilarity = plain_function(loss, "dissimilarity")
        matrix = np.array([[dissimilarity(a, b) for b in x[rows]] for a in x[rows]])
    return float(weights[rows] @ matrix @ weights[rows] / (2 * weights[rows].sum()))


def _scaled(prior: CovariancePrior, x: Array, weights: Array, groups: list[Array]) -> float:
    columns, scatters = x.shape[1], []
    for rows in groups:
        points, masses = np.vstack([x[rows], prior.mean]), np.append(weights[rows], prior.strength)
        gaps = points - masses @ points / masses.sum()
        scatters.append(gaps.T * masses @ gaps)
    if prior.structure == "fixed":
        return float(np.trace(np.linalg.solve(prior.scale, np.sum(scatters, axis=0))) / 2)

    def at_best_covariance(scatter: Array, mass: float) -> float:
        divisor = mass + prior.dof - columns - 1
        covariance = (scatter + prior.scale) / divisor
        kept = np.diag(np.diag(covariance)) if prior.structure == "diagonal" else covariance
        return float(divisor * (columns + np.linalg.slogdet(kept)[1]) / 2)

    if prior.structure != "per-cluster":
        return at_best_covariance(np.sum(scatters, axis=0), weights.sum())
    own = sum(at_best_covariance(scatter, weights[rows].sum()) for scatter, rows in zip(scatters, groups, strict=True))
    return own - len(groups) * at_best_covariance(0 * prior.scale, 0.0)
