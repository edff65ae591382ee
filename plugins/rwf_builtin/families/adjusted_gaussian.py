"""Gaussian clusters whose means all move alike with some covariates z:

    x ~ N(μ_k + B·z, Σ_k)

That is a Gaussian in (x, z) with the singular precision [I, −B]ᵀ·Σ⁻¹·[I, −B], so the E step is the plain one, with its
missing cells. The M step fits B by generalised least squares, and then the rest to the residuals.
"""

import math
from typing import Any, Self

import numpy as np

from rwf.plugin import Array, Column
from rwf_builtin.families import covariances
from rwf_builtin.families.coordinates import Margins
from rwf_builtin.families.covariances import DIAGONAL
from rwf_builtin.families.gaussian import Gaussian

_RIDGE = 1e-6


class AdjustedGaussian(Gaussian):
    """What `adjust` makes of `gaussian`: the covariates shift every cluster's mean alike. Its tails are normal."""

    name = "adjusted-gaussian"

    @classmethod
    def of(cls, plain: Gaussian, covariates: Array) -> Self:
        family, count = cls.from_state(plain.state()), covariates.shape[1]
        return family.replace(covariates=count, tails="normal", degrees=math.inf, blur=np.pad(plain.blur, (0, count)))

    @classmethod
    def takes(cls, column: Column) -> bool:
        return False

    @property
    def columns(self) -> int:
        return self._own + self.covariates

    @property
    def diagonal(self) -> bool:
        return False

    @property
    def encoding(self) -> str:
        return f"adjusted {self.coordinates.name}"

    def encode(self, x: Array, dtype: Any) -> Any:
        both, zeros = np.hstack([self.points(x[:, : -self.covariates]), x[:, -self.covariates :]]), 0 * self.blur
        unchanged = Margins("", zeros, zeros, 1 + zeros, zeros > 0, zeros, 1 + zeros)
        return Gaussian.encode(self.replace(coordinates=unchanged, covariates=0), both, dtype)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        (mean, scatter, residual), sizes = self._residuals(statistics, previous), statistics[..., 0] + 1e-9
        volume = np.ones(sizes.shape) if previous is None else previous[..., 0]
        found = covariances.estimate(self.covariance, scatter, sizes, volume, self.pooled, self.prior_rows + 1e-12)
        own = found.matrix[..., None] * np.eye(self._own) if self.covariance in DIAGONAL else found.matrix
        precision, mean = residual.swapaxes(2, 3) @ own @ residual, np.pad(mean, ((0, 0), (0, 0), (0, self.covariates)))
        scalars = found.volume[..., None], found.log_determinant[..., None] - self.covariates * math.log(math.tau)
        products = precision[:, :, *self._pairs[:2]]
        return np.concatenate([*scalars, mean, (precision @ mean[..., None])[..., 0], products], axis=-1)

    def log_prior(self, parameters: Array) -> Array:
        precision, log_determinant, volume = self.unpack(parameters)[1]
        own = precision[..., : self._own, : self._own]

        def trace_with(matrix: Array) -> Array:
            return np.asarray((own * (np.diag(matrix) if matrix.ndim == 1 else matrix)).sum(axis=(2, 3)))

        log_determinant = log_determinant + self.covariates * math.log(math.tau)
        return self.prior_rows * covariances.log_prior(
            self.covariance, trace_with, log_determinant, volume, self.pooled
        )

    def n_parameters(self, clusters: int) -> float:
        return (clusters + self.covariates) * self._own + covariances.n_parameters(self.covariance, self._own, clusters)

    def tuned(self, rows: Any, weights: Array, latent: Any, statistics: Array) -> Self:
        scatter = self.replace(blur=0 * self.blur)._residuals(statistics, None)[1]
        family = self._with_pooled(scatter.sum(axis=(0, 1)) / statistics[..., 0].sum(), rows.features.dtype)
        return family.replace(blur=np.pad(family.blur, (0, self.covariates)))

    def log_background(self, rows: Any, overall: Array) -> Array:
        squares = rows.features[1 : 1 + self._own] ** 2
        return np.asarray(-np.log1p(squares).sum(axis=0) - (rows.cells - self.covariates) * math.log(math.pi))

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array | None:
        (mean, (precision, _, _)), own = self.unpack(parameters), self._own
        effects = -np.linalg.solve(precision[0, :own, :own], precision[0, :own, own:])
        points = self._normal_points(mean[:, :own], precision[:, :own, :own], labels, rng)
        return self.coordinates.inverse(points + x[:, -self.covariates :] @ effects.T)

    @property
    def _own(self) -> int:
        return len(self.coordinates.rounding)

    def _residuals(self, statistics: Array, previous: Array | None) -> tuple[Array, Array, Array]:
        """Their means and scatter in each cluster, and [I, −B], which makes them."""
        (mean, scatter), own, count = self._scatter(statistics, self.blur), self._own, self.covariates
        spread, cross = scatter[..., own:, own:] + _RIDGE * np.eye(count), scatter[..., :own, own:]
        precision = self.unpack(previous)[1].matrix[..., :own, :own] if previous is not None else None
        if precision is not None and self.covariance == "per-cluster":
            system = np.einsum("fkab,fkcd->facbd", precision, spread).reshape(len(mean), own * count, -1)
            effects = np.linalg.solve(system, (precision @ cross).sum(axis=1).reshape(len(mean), -1, 1))
        else:  # the precisions are diagonal or in proportion, so each column can be fitted on its own
            trust = np.ones(cross.shape[:3]) if precision is None else np.diagonal(precision, axis1=2, axis2=3)
            system = np.einsum("fka,fkcd->facd", trust, spread)
            effects = np.linalg.solve(system, (trust[..., None] * cross).sum(axis=1)[..., None])
        identity = np.broadcast_to(np.eye(own), (len(mean), 1, own, own))
        residual = np.concatenate([identity, -effects.reshape(len(mean), 1, own, count)], axis=3)
        scatter = residual @ scatter @ residual.swapaxes(2, 3)
        if self.covariance in DIAGONAL:
            scatter = np.diagonal(scatter, axis1=2, axis2=3)
        return (residual @ mean[..., None])[..., 0], scatter, residual
