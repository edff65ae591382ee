"""Scaled losses: half a squared Mahalanobis distance, under a covariance that is estimated with the centres."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.model import Model
from rwf.numerics.scores import icl
from rwf.plugin import Array, CovariancePrior, Metric, ScaledLoss
from rwf.summary.geometry.base import Geometry, Rule
from rwf.summary.geometry.draws import affordable, stored
from rwf.summary.labels import Labels


class ScaledGeometry(Geometry):
    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        draws, x = Labels(fit), model.see(new_rows)
        geometry, total = cls(model, np.zeros(draws.rows, int)), np.full(len(x), -np.inf)
        for draw in stored(draws, picked := affordable(draws, cls.most_rules)):
            total = np.logaddexp(total, geometry.log_density(draw, x))
        return np.asarray(total - math.log(len(picked)) - np.log(model.scaling.scale).sum())

    @cached_property
    def prior(self) -> CovariancePrior:
        return cast(ScaledLoss, self.model.loss).covariance_prior(self.model.x.shape[1])

    @cached_property
    def centers(self) -> Array:
        return self.means(self.prior.strength, self.prior.mean)

    @cached_property
    def pooled(self) -> Metric:
        """One covariance for all the clusters: Ng (2022), equation 4.15."""
        prior, weights = self.prior, self.model.weights
        if prior.structure == "fixed":
            return Metric(prior.scale)
        within = (self.model.x - self.centers[self.labels]) * np.sqrt(weights)[:, None]
        deviations = np.concatenate([within, (self.centers - prior.mean) * np.sqrt(prior.strength)])
        scatter = (
            prior.variances + (deviations**2).sum(0)
            if prior.structure == "diagonal"
            else prior.scale + deviations.T @ deviations
        )
        return Metric(scatter / (weights.sum() + prior.dof - deviations.shape[1] - 1))

    def remoteness(self) -> Array:
        halves: Array = (self.pooled.whiten(self.model.x - self.centers[self.labels]) ** 2).sum(axis=1) / 2
        return halves

    def distances(self, rows: Array, others: Array) -> Array:
        return np.sqrt(self.pooled.squares(self.model.x[rows], self.model.x[others]))

    def loss(self) -> float:
        """With the covariance's own term, unless it is fixed."""
        spread = 0.0 if self.prior.structure == "fixed" else self.pooled.log_determinant / 2
        return float(self.model.weights @ (self.remoteness() + spread))

    def icl(self) -> float:
        fixed = self.prior.structure == "fixed"
        return super().icl() if fixed else icl(self.loss(), self.masses, self.model.x.shape[1])

    def rise(self, new_x: Array) -> Array:
        masses = np.append(self.masses, 0.0) + self.prior.strength
        rises: Array = (
            self.pooled.squares(new_x, np.vstack([self.centers, self.prior.mean])) * masses / (masses + 1) / 2
        )
        return rises

    def rule(self, draw: Mapping[str, Any]) -> Rule:
        prior, (centers, metrics) = self.prior, self._parameters(draw)
        own = prior.structure == "per-cluster"
        lone = Metric(prior.scale) if own else metrics[0]

        def costs(x: Array, weight: float) -> Array:
            alone = (weight * prior.strength / (weight + prior.strength) * lone.whiten(x - prior.mean) ** 2).sum(axis=1)
            if own:  # a new cluster's covariance follows its one row; an empty cluster's value is the zero
                columns = x.shape[1]
                dof = prior.dof - columns - 1
                level = lone.log_determinant + columns * (1 - math.log(dof + weight))
                alone = (dof + weight) * np.log1p(alone) + weight * level - dof * columns * math.log1p(weight / dof)
            joined = _squares(x, centers, metrics) + own * np.array([metric.log_determinant for metric in metrics])
            halves: Array = np.column_stack([weight * joined, alone]) / 2
            return halves

        return costs

    def log_density(self, draw: Mapping[str, Any], new_x: Array) -> Array:
        """Of the mixture of normals that a draw stands for, each cluster weighed by its size."""
        centers, metrics = self._parameters(draw)
        masses = np.bincount(draw["labels"].values, self.model.weights)
        rate = float(draw["learning_rate"]) if "learning_rate" in draw else 1.0
        spreads = np.array([metric.log_determinant for metric in metrics]) + new_x.shape[1] * math.log(math.tau / rate)
        with np.errstate(divide="ignore"):
            terms = np.log(masses / masses.sum()) - (rate * _squares(new_x, centers, metrics) + spreads) / 2
        density: Array = np.logaddexp.reduce(terms, axis=1)
        return density

    def _parameters(self, draw: Mapping[str, Any]) -> tuple[Array, list[Metric]]:
        """The centres, and one metric for all of them or one for each."""
        scaling = self.model.scaling
        centers = scaling.forward(draw["centers"].values)
        if self.prior.structure == "fixed":
            return centers, [self.pooled]
        stored = draw["covariance"]
        scaled = stored.values / (
            np.outer(scaling.scale, scaling.scale) if "other_column" in stored.dims else scaling.scale**2
        )
        return centers, [Metric(covariance) for covariance in (scaled if "cluster" in stored.dims else [scaled])]


def _squares(x: Array, centers: Array, metrics: list[Metric]) -> Array:
    if len(metrics) == 1:
        return metrics[0].squares(x, centers)
    return np.hstack([metric.squares(x, center[None]) for center, metric in zip(centers, metrics, strict=True)])
