"""Bregman losses: a cluster's loss is the sum of its rows' divergences from its centre."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from rwf.engines.compiled import elementwise
from rwf.engines.model import Model
from rwf.numerics.scores import icl
from rwf.plugin import Array, BregmanLoss
from rwf.summary.geometry.base import Geometry, Rule


class BregmanGeometry(Geometry):
    def __init__(self, model: Model, labels: Array) -> None:
        super().__init__(model, labels)
        self._strength, self._toward = cast(BregmanLoss, model.loss).pseudo_rows(model.x)
        # Far from the origin, the terms of a divergence would cancel to noise.
        self._origin = model.x.mean(axis=0) if model.loss.shift_invariant else np.zeros(model.x.shape[1])

    @cached_property
    def centers(self) -> Array:
        return self.means(self._strength, self._toward)

    def remoteness(self) -> Array:
        x, (slopes, offsets) = self.model.x - self._origin, self._tangents(self.centers - self._origin)
        divergences: Array = self._phi(x) - offsets[self.labels] - np.einsum("ij,ij->i", x, slopes[self.labels])
        return divergences

    def distances(self, rows: Array, others: Array) -> Array:
        """The root of Jensen's gap, which is symmetric and finite on the domain's edge. For x² it is Euclid's."""
        a, b = self.model.x[rows] - self._origin, self.model.x[others] - self._origin
        jensen = self._phi(a)[:, None] + self._phi(b) - 2 * self._phi((a[:, None] + b) / 2)
        roots: Array = np.sqrt(np.maximum(2 * jensen, 0.0))
        return roots

    def loss(self) -> float:
        return float(self.model.weights @ self.remoteness())

    def icl(self) -> float:
        """With the imagined rows' loss, as the optimiser and the pilot have it."""
        toward, (slopes, offsets) = self._toward - self._origin, self._tangents(self.centers - self._origin)
        shrinkage = self._strength and self._strength * (self._phi(toward) - offsets - slopes @ toward).sum()
        misfit = self.model.loss.misfit(self.loss() + shrinkage, self.masses.sum() * len(toward))
        return icl(misfit, self.masses, len(toward))

    def rise(self, new_x: Array) -> Array:
        """The loss alone, as the Gibbs sampler has it: the imagined row moves the centres, and adds nothing."""
        x, toward = new_x - self._origin, self._strength * (self._toward - self._origin)
        sums = (self.centers - self._origin) * (self.masses + self._strength)[:, None] - toward

        def explained(total: Array, mass: float) -> Array:
            """A cluster's loss is Σ φ(row) less this."""
            if mass == 0:
                return np.zeros(1)
            slopes, offsets = self._tangents((total + toward) / (mass + self._strength))
            amount: Array = mass * offsets + (slopes * total).sum(axis=-1)
            return amount

        clusters = zip([*sums, np.zeros(x.shape[1])], [*self.masses, 0.0], strict=True)
        changes = [explained(total, mass) - explained(total + x, mass + 1) for total, mass in clusters]
        rises: Array = self._phi(x)[:, None] + np.column_stack(changes)
        return rises

    def prepare(self, new_x: Array) -> tuple[Array, Array]:
        return new_x - self._origin, self._phi(new_x - self._origin)

    def rule(self, draw: Mapping[str, Any]) -> Rule:
        slopes, offsets = self._tangents(self.model.scaling.forward(draw["centers"].values) - self._origin)
        strength, toward = self._strength, self._toward - self._origin

        def costs(prepared: tuple[Array, Array], weight: float) -> Array:
            x, phi = prepared
            alone = np.zeros(len(x))
            if strength:
                center = (weight * x + strength * toward) / (weight + strength)
                alone = weight * phi + strength * self._phi(toward) - (weight + strength) * self._phi(center)
            return np.column_stack([weight * (phi[:, None] - offsets - x @ slopes.T), alone])

        return costs

    def _phi(self, x: Array) -> Array:
        total: Array = elementwise(self.model.loss, "phi", x).sum(axis=-1)
        return total

    def _tangents(self, centers: Array) -> tuple[Array, Array]:
        """The divergence of x from a centre is φ(x) − offset − slope·x."""
        slopes = elementwise(self.model.loss, "gradient", centers)
        return slopes, self._phi(centers) - (slopes * centers).sum(axis=-1)
