"""The partition of least loss and prior cost: the mode that Rigon, Herring and Dunson (2023) summarise about."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from rwf.engines.model import Model
from rwf.plugin import Array
from rwf.summary.geometry import Geometry, geometry_of
from rwf.summary.labels import Labels, by_falling_size

_STARTS, _MOST_ROUNDS = 5, 200
_CLOSE_CALLS = 30
"""The rows nearest to a boundary are each tried on the other side, by the exact objective."""
_BLOCK_CELLS = 2**22


def least_loss(model: Model, fit: xr.DataTree, starts: Iterable[Array] = ()) -> Array:
    """A chain's draws all lie well above the mode, so the lowest few are only where a descent starts."""
    draws = Labels(fit)
    lowest = np.sort(np.argsort(fit["sample_stats"].dataset["objective"].values.ravel(), kind="stable")[:_STARTS])
    rate = float(draws.posterior["learning_rate"].mean()) if "learning_rate" in draws.posterior else 1.0
    descent = _LossDescent(model, rate)
    ends = [descent.run(labels) for labels in (*draws.read("labels", lowest), *starts)]
    return by_falling_size(min(ends, key=descent.objective).labels)


class _LossDescent:
    def __init__(self, model: Model, rate: float) -> None:
        self._model, self._rate = model, rate
        self._count_cost, self._size_cost = model.prior.costs(len(model.x))

    def objective(self, geometry: Geometry) -> float:
        sizes = np.bincount(geometry.labels)
        return float(self._rate * geometry.loss() + self._count_cost[len(sizes)] + self._size_cost[sizes].sum())

    def run(self, labels: Array) -> Geometry:
        """All rows move at once while that pays, and then single ones. No cluster is opened."""
        best = geometry_of(self._model, by_falling_size(labels))
        for _ in range(_MOST_ROUNDS):
            costs, before, everyone = self._costs(best), self.objective(best), np.arange(len(labels))
            if self.objective(moved := self._at(costs.argmin(axis=1))) < before:
                best = moved
                continue
            own = costs[everyone, best.labels]
            costs[everyone, best.labels] = np.inf
            for row in np.argsort(costs.min(axis=1) - own, kind="stable")[:_CLOSE_CALLS]:
                trial = np.where(everyone == row, costs[row].argmin(), best.labels)
                best = min(best, moved := self._at(trial), key=self.objective)
                if best is moved and len(best.masses) < costs.shape[1]:  # the clusters' numbers have changed
                    break
            if not self.objective(best) < before:
                break
        return best

    def _at(self, labels: Array) -> Geometry:
        return geometry_of(self._model, np.unique(labels, return_inverse=True)[1])

    def _costs(self, geometry: Geometry) -> Array:
        """(row, cluster): of joining each cluster as it is."""
        x, sizes = self._model.x, np.bincount(geometry.labels)
        blocks = np.array_split(x, min(len(x), 1 + len(x) * max(len(sizes), min(len(x), 4096)) // _BLOCK_CELLS))
        joining = self._size_cost[np.minimum(sizes + 1, len(x))] - self._size_cost[sizes]
        rises = np.concatenate([geometry.rise(block)[:, :-1] for block in blocks])
        costs: Array = self._rate * self._model.weights[:, None] * rises + joining
        return costs
