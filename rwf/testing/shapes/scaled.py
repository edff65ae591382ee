"""A scaled loss from its definition."""

import numpy as np

from rwf.plugin import Array, ScaledLoss


def check(loss: ScaledLoss, x: Array, rng: np.random.Generator) -> None:
    """It has no functions of its own."""


def total(loss: ScaledLoss, x: Array, weights: Array, groups: list[Array], penalized: bool) -> float:
    prior, columns, scatters = loss.covariance_prior(x.shape[1]), x.shape[1], []
    scale = np.diag(prior.scale) if prior.scale.ndim == 1 else prior.scale
    for rows in groups:
        center = (weights[rows] @ x[rows] + prior.strength * prior.mean) / (weights[rows].sum() + prior.strength)
        residuals = np.vstack(
            [(x[rows] - center) * np.sqrt(weights[rows, None]), (prior.mean - center) * prior.strength**0.5]
        )
        scatters.append(residuals.T @ residuals)
    if prior.structure == "fixed":
        return float(np.trace(np.linalg.solve(scale, np.sum(scatters, axis=0))) / 2)

    def at_best_covariance(scatter: Array, mass: float) -> float:
        divisor = mass + prior.dof - columns - 1
        if prior.structure == "diagonal":
            return float(np.sum(divisor * (1 + np.log(np.diag(scatter + scale) / divisor))) / 2)
        return float(divisor * (columns + np.linalg.slogdet((scatter + scale) / divisor)[1]) / 2)

    if prior.structure != "per-cluster":
        return at_best_covariance(np.sum(scatters, axis=0), weights.sum())
    own = sum(at_best_covariance(scatter, weights[rows].sum()) for scatter, rows in zip(scatters, groups, strict=True))
    return own - len(groups) * at_best_covariance(0 * scale, 0.0)
