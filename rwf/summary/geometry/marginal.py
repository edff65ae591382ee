"""Marginal losses: a row costs its negative log predictive density in a cluster."""

from functools import cached_property

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.conjugate import predictive
from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf.engines.model import Model, config_of
from rwf.numerics.scores import icl
from rwf.plugin import Array
from rwf.summary.geometry.base import BLOCK_CELLS, Allocation, Geometry
from rwf.summary.geometry.plain import PlainGeometry
from rwf.summary.labels import Labels


class MarginalGeometry(Geometry):
    density_from_labels = True

    @classmethod
    def is_error_rate(cls, fit: xr.DataTree) -> bool:
        """Only the exact posterior's: a single pass and a variational fit are too sure."""
        return bool(config_of(fit)["engine"]["name"] == "gibbs")

    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        return predictive.log_predictive_density(model, fit, model.see(new_rows))

    @cached_property
    def centers(self) -> Array:
        return predictive.posterior_centers(self.model, self.labels)

    def remoteness(self) -> Array:
        everyone = np.arange(len(self.labels))
        blocks = np.array_split(everyone, 1 + len(everyone) * len(self.masses) // BLOCK_CELLS)
        return np.concatenate(
            [self.rise(self.model.x[rows])[np.arange(len(rows)), self.labels[rows]] for rows in blocks]
        )

    def distances(self, rows: Array, others: Array) -> Array:
        return self._plain.distances(rows, others)

    def loss(self) -> float:
        """The negative log marginal likelihood."""
        clusters = MarginalLikelihood.of(self.model.loss, self.model.x.shape[1]).tabulate(self.model.x, self.labels)
        return -float(clusters.evidence[: len(self.masses)].sum())

    def icl(self) -> float:
        """The clusters' parameters are integrated out of the loss already."""
        return icl(self.loss(), self.masses, 0)

    def rise(self, new_x: Array) -> Array:
        rises: Array = -predictive.log_predictive(self.model, self.labels, new_x)
        return rises

    def _allocation(self, draws: Labels) -> Allocation:
        prior = self.model.prior
        if "concentration" in draws.posterior:
            prior = prior.replace(concentration=float(draws.posterior["concentration"].mean()))
        return self._against_estimate(prior)

    @cached_property
    def _plain(self) -> PlainGeometry:
        return PlainGeometry(self.model, self.labels)
