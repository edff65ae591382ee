"""Pairwise losses: a cluster's loss is Σ w·w′·dissimilarity over its ordered pairs, over twice its weight."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rwf.engines.compiled import dissimilarities
from rwf.engines.model import Model
from rwf.numerics.components import classical_scaling
from rwf.plugin import Array
from rwf.summary.geometry.base import BLOCK_CELLS, Geometry, Rule


class PairwiseGeometry(Geometry):
    def __init__(self, model: Model, labels: Array) -> None:
        super().__init__(model, labels)
        self._is_matrix = model.loss.needs().matrix
        self.most_rules = min(1000, max(20, 2**30 // len(labels) ** 2))

    @cached_property
    def centers(self) -> Array | None:
        """The loss has no centre of its own, so the mean describes a cluster."""
        return None if self._is_matrix else self.means()

    def coordinates(self, rows: Array) -> Array | None:
        return classical_scaling(self.distances(rows, rows), 2) if self._is_matrix else None

    def remoteness(self) -> Array:
        """The weighted sum of a row's dissimilarities to its cluster."""
        sums = np.empty(len(self.labels))
        for rows in self.members:
            for block in np.array_split(rows, min(len(rows), 1 + len(rows) ** 2 // BLOCK_CELLS)):
                sums[block] = self.distances(block, rows) @ self.model.weights[rows]
        return sums

    def distances(self, rows: Array, others: Array) -> Array:
        x, loss = self.model.x, self.model.loss
        return x[np.ix_(rows, others)] if self._is_matrix else dissimilarities(loss, x[rows], x[others])

    def loss(self) -> float:
        return float(self._losses.sum())

    def rise(self, new_x: Array) -> Array:
        return self._costs(self.prepare(new_x), 1.0)

    def prepare(self, new_x: Array) -> Array:
        """Under a matrix, a new row is its dissimilarities to the old ones already."""
        distances = new_x if self._is_matrix else dissimilarities(self.model.loss, new_x, self.model.x)
        weighted: Array = distances * self.model.weights
        return weighted

    def rule(self, draw: Mapping[str, Any]) -> Rule:
        return PairwiseGeometry(self.model, draw["labels"].values)._costs

    @property
    def _cells_of_a_new_row(self) -> int:
        return len(self.labels)

    @cached_property
    def _losses(self) -> Array:
        totals = np.bincount(self.labels, self.model.weights * self.remoteness()) / 2
        losses: Array = totals / np.where(self.masses > 0, self.masses, 1.0)
        return losses

    def _costs(self, prepared: Array, weight: float) -> Array:
        sums = prepared @ (self.labels[:, None] == np.arange(len(self.masses))).astype(float)
        return np.column_stack([weight * (sums - self._losses) / (self.masses + weight), np.zeros(len(sums))])
