"""Marginal losses: a row costs its negative log predictive density in a cluster."""

from functools import cached_property

import numpy as np

from rwf.engines.conjugate import predictive
from rwf.engines.conjugate.clusters import Likelihood
from rwf.plugin import Array
from rwf.summary.geometry.base import Geometry
from rwf.summary.geometry.plain import Plain

_BLOCK_CELLS = 2**22


class Marginal(Geometry):
    @cached_property
    def centers(self) -> Array:
        return predictive.posterior_centers(self.model, self.labels)

    def remoteness(self) -> Array:
        everyone = np.arange(len(self.labels))
        blocks = np.array_split(everyone, 1 + len(everyone) * len(self.masses) // _BLOCK_CELLS)
        return np.concatenate(
            [self.rise(self.model.x[rows])[np.arange(len(rows)), self.labels[rows]] for rows in blocks]
        )

    def distances(self, rows: Array, others: Array) -> Array:
        return self._plain.distances(rows, others)

    def loss(self) -> float:
        """The negative log marginal likelihood."""
        clusters = Likelihood.of(self.model.loss, self.model.x.shape[1]).tabulate(self.model.x, self.labels)
        return -float(clusters.evidence[: len(self.masses)].sum())

    def misfit(self) -> float:
        return self.loss()

    @property
    def center_parameters(self) -> int:
        """They are integrated out of the loss already."""
        return 0

    def rise(self, new_x: Array) -> Array:
        rises: Array = -predictive.log_predictive(self.model, self.labels, new_x)
        return rises

    @cached_property
    def _plain(self) -> Plain:
        return Plain(self.model, self.labels)
