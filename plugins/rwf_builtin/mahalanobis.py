"""The scaled loss of Ng (2022), equations 4.11 and 4.16:

    ½·[Σ w·(x − μ)′Σ⁻¹(x − μ) + ξ₀·Σ (μ − μ₀)′Σ⁻¹(μ − μ₀) + tr(ψ₀Σ⁻¹)] + ½·(Σ w + ν₀ − d − 1)·log|Σ|

A fixed Σ keeps the first two terms. With `per-cluster`, each cluster has all the terms, less an empty cluster's.
"""

from typing import Literal, Self

import numpy as np

from rwf.plugin import (
    Context,
    CovariancePrior,
    InputError,
    NormalInverseWishart,
    ScaledLoss,
    as_diagonal,
    as_matrix,
    diagonal_by_default,
)

_COARSE = 0.05


class Mahalanobis(ScaledLoss, NormalInverseWishart):
    """The squared distance to the centre, under a covariance that is learned with the clusters."""

    name = "mahalanobis"

    covariance: Literal["full", "diagonal", "per-cluster"] | float | list[float] | list[list[float]] | None = None
    """Its form, or a fixed matrix. By default `full`; `diagonal` on a wide table; the pilot's under `gibbs`."""

    def resolve(self, context: Context) -> Self:
        columns, loss = context.x.shape[1], self
        if context.sampling and isinstance(self.covariance, str):
            raise InputError(
                f"Under gibbs, loss.covariance is a fixed matrix, not {self.covariance!r}. "
                "Leave it out for the pilot's."
            )
        if context.sampling and self.covariance is None:
            pilot = context.pilot
            loss = loss.replace(covariance=pilot.variances if pilot.diagonal else pilot.covariance)
        elif self.covariance is None:
            loss = loss.replace(covariance="diagonal" if diagonal_by_default(*context.x.shape) else "full")
        loss = loss.with_defaults(prior_mean=self.default_mean(context.x))
        if not isinstance(loss.covariance, str):
            if loss.prior_dof is not None or loss.prior_scale is not None:
                raise InputError("A fixed loss.covariance has no prior. Leave out loss.prior_dof and loss.prior_scale.")
            return loss.with_defaults(prior_strength=0.0)
        if loss.prior_dof is None:
            loss = loss.replace(prior_dof=columns + 1 + max(context.weight, 1e-12) * loss._prior_rows(context))
        if loss.prior_strength is None:
            loss = loss.replace(prior_strength=context.weight * context.pilot.strength)
        if loss.prior_scale is None:
            diagonal = loss.covariance == "diagonal"
            usual = context.pilot.variances if diagonal else context.pilot.covariance
            loss = loss.replace(prior_scale=(loss.checked_dof(columns, diagonal) - columns - 1) * usual)
        return loss

    def _prior_rows(self, context: Context) -> float:
        """How many rows the default prior of the covariance is worth."""
        rows, columns = context.x.shape
        usual = columns + 2.0 if self.covariance == "per-cluster" else 2.0
        if self.prior_scale is not None or context.pilot.coarseness < _COARSE:
            return usual
        # A split along a column of few values would take its variance to 0, and so outbid any real cluster.
        sharing = context.pilot.clusters if self.covariance == "per-cluster" else 1
        return max(usual, context.pilot.coarseness * int(rows) / sharing)

    def covariance_prior(self, columns: int) -> CovariancePrior:
        diagonal = self.covariance == "diagonal"
        mean, strength = self.checked_mean(columns), self.checked_strength(columns, diagonal)
        if not isinstance(self.covariance, str):
            fixed = as_matrix if _is_matrix(self.covariance) else as_diagonal
            return CovariancePrior("fixed", mean, strength, np.inf, fixed(self.covariance, columns, "loss.covariance"))
        checked = as_diagonal if diagonal and not _is_matrix(self.prior_scale) else as_matrix
        scale = checked(self.prior_scale, columns, "loss.prior_scale")
        return CovariancePrior(self.covariance, mean, strength, self.checked_dof(columns, diagonal), scale)

    def rate_shape(self) -> float:
        return 0.5


def _is_matrix(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(line, list) for line in value)
