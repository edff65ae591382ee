"""A marginal loss bound to its kernels, and partitions on their way to becoming draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rwf.engines.compiled import bindings_of, parameters_of, run_plugin
from rwf.engines.model import Model, Scaling
from rwf.errors import PluginError
from rwf.execution.batches import Draws, Halted, label_type
from rwf.plugin import Array, Loss, MarginalLoss
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.conjugate import clusters as kernels

MOST_COVARIANCE_VALUES = 100
"""Of one cluster. Larger covariances would dwarf the rest of a store, and are left out of the draws."""


@dataclass(frozen=True)
class MarginalLikelihood:
    """A resolved marginal loss on a number of columns."""

    loss: MarginalLoss
    columns: int

    @classmethod
    def of(cls, loss: Loss, columns: int) -> "MarginalLikelihood":
        assert isinstance(loss, MarginalLoss)
        for method in ("empty", "centers"):
            if not loss.defines(method):
                raise PluginError(f"The loss {loss.name!r} lacks the method {method}. See rwf.plugin.MarginalLoss.")
        return cls(loss, columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return MarginalLikelihood, (self.loss, self.columns)  # compiled code stays behind

    @cached_property
    def empty(self) -> Array:
        return np.array(self.loss.empty(self.columns), dtype=np.float64).ravel()

    @cached_property
    def parameters(self) -> tuple[Any, ...]:
        return parameters_of(self.loss)

    @cached_property
    def _kernels(self) -> dict[Any, Any]:
        return {}

    def kernel(self, entry: Callable[..., Any]) -> Any:
        if entry not in self._kernels:
            functions = bindings_of(self.loss)
            if not self._kernels:  # so that a fault in the plugin's code is reported under its name
                nothing = kernels.new_clusters(0, 0, self.empty, self.parameters, np.zeros(1, np.uint8))
                run_plugin(self.loss, kernels.settle, functions, np.empty((0, self.columns)), nothing)
            self._kernels[entry] = compile_kernel(entry, **functions)
        return self._kernels[entry]

    def log_densities(self, statistics: Array, x: Array) -> Array:
        """Of each row in each cluster and, last, in a new one."""
        out = np.empty((len(x), len(statistics) + 1))
        rows = np.require(x, float, ["C", "W"])
        self.kernel(kernels.densities)(np.vstack([statistics, self.empty]), rows, self.parameters, out)
        return out

    def reaches(self, x: Array) -> Array:
        """Whether each row is near enough to the prior for doubles to hold its density, with room to spare."""
        with np.errstate(over="ignore"):
            return np.isfinite(self.log_densities(np.empty((0, len(self.empty))), x)[:, 0])

    def tabulate(self, x: Array, labels: Array, room: int = 0, stop: Array | None = None) -> kernels.Clusters:
        """The clusters of some labels, numbered by their first rows, in at least `room` slots."""
        stop = np.zeros(1, np.uint8) if stop is None else stop
        clusters = kernels.new_clusters(len(x), max(room, int(labels.max()) + 1), self.empty, self.parameters, stop)
        clusters.labels[:] = labels
        self.kernel(kernels.settle)(x, clusters)
        if stop[0]:
            raise Halted
        return clusters

    def centers(self, statistics: Array) -> Array:
        return np.array(self.loss.centers(statistics, self.columns), dtype=float)

    def covariances(self, statistics: Array, scaling: Scaling) -> Array | None:
        """In the user's units."""
        if (covariances := self.loss.covariances(statistics, self.columns)) is None:
            return None
        scale = scaling.scale
        with np.errstate(over="ignore"):
            return np.asarray(covariances * scale * (scale[:, None] if covariances.ndim == 3 else scale))

    def covariance_dimensions(self, most: float = MOST_COVARIANCE_VALUES) -> tuple[str, ...]:
        """Empty if there is no covariance, or one of more than `most` values."""
        sample = self.loss.covariances(self.empty[None], self.columns)
        return () if sample is None or sample.size > most else ("cluster", "column", "other_column")[: sample.ndim]


class Recorder:
    """Gathers the draws of one batch."""

    def __init__(self, model: Model, likelihood: MarginalLikelihood, count: int) -> None:
        self._model, self._likelihood = model, likelihood
        rows = len(model.x)
        self._labels = np.empty((count, rows), label_type(min(rows, model.prior.setting("clusters") or rows)))
        self._with_covariances = bool(likelihood.covariance_dimensions())
        self._statistics: list[Array] = []
        self._centers: list[Array] = []
        self._scalars: list[dict[str, Any]] = []

    def add(self, clusters: kernels.Clusters, **scalars: Any) -> None:
        count = np.count_nonzero(clusters.sizes)
        self._labels[len(self._scalars)] = clusters.labels
        self._scalars.append(scalars | {"n_clusters": np.int32(count)})
        self._centers.append(self._likelihood.centers(clusters.statistics[:count]))
        if self._with_covariances:
            self._statistics.append(clusters.statistics[:count].copy())

    def draws(self) -> Draws:
        draws = {name: np.array([scalars[name] for scalars in self._scalars]) for name in self._scalars[0]}
        ragged = {"centers": self._model.scaling.backward(np.concatenate(self._centers))}
        if self._with_covariances:
            covariances = self._likelihood.covariances(np.concatenate(self._statistics), self._model.scaling)
            ragged["covariance"] = np.asarray(covariances)
        present = np.arange(draws["n_clusters"].max()) < draws["n_clusters"][:, None]
        for name, values in ragged.items():
            draws[name] = np.full((*present.shape, *values.shape[1:]), np.nan)
            draws[name][present] = values
        return draws | {"labels": self._labels}


def objective(clusters: kernels.Clusters, count_cost: Array, size_cost: Array) -> float:
    """Minus the log posterior of settled clusters, up to a constant."""
    count = np.count_nonzero(clusters.sizes)
    return float(count_cost[count] + (size_cost[clusters.sizes[:count]] - clusters.evidence[:count]).sum())
