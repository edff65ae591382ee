"""The two samplers of partitions, by optimisation and by Gibbs sweeps. Each readies arrays for one kernel."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from rwf.engines.model import Scaling
from rwf.engines.partition.forms import KernelForm
from rwf.engines.weights import RowWeights
from rwf.execution.batches import Batch, Draws, Halted, Sampler, label_type, padded
from rwf.limits import require_memory
from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.cpu import descent, gibbs
from rwf_kernels.cpu.partition import Partition, PriorCosts, new_partition, prior_costs
from rwf_kernels.cpu.results import Results
from rwf_kernels.cpu.seeding import new_seeds

_COVARIANCE_DIMENSIONS = {"diagonal": ("column",), "per-cluster": ("cluster", "column", "other_column")}


@dataclass(frozen=True)
class Costs:
    """A prior's two tables."""

    count: Array
    size: Array

    @classmethod
    def exactly(cls, clusters: int, size: Array) -> "Costs":
        return cls(np.where(np.arange(len(size)) == clusters, 0.0, np.inf), size)

    @cached_property
    def allowed(self) -> tuple[int, int]:
        """The fewest and the most clusters."""
        finite = np.flatnonzero(np.isfinite(self.count[1:])) + 1
        return int(finite[0]), int(finite[-1])

    @cached_property
    def for_kernel(self) -> PriorCosts:
        return prior_costs(self.count, self.size)

    @cached_property
    def without_reward(self) -> PriorCosts:
        return self.for_kernel._replace(join=np.where(np.isfinite(self.for_kernel.join), 0.0, np.inf))


def share_costs(rows: int) -> Array:
    """−size·log(size / rows): what the clusters' shares add to the negative log-likelihood."""
    sizes = np.arange(rows + 1.0)
    return np.asarray(-sizes * np.log(np.maximum(sizes, 1) / rows))


@dataclass(frozen=True, kw_only=True)
class PartitionSampler(Sampler):
    form: KernelForm
    costs: Costs
    weights: Array
    """The fixed ones."""
    seed: int = 0
    scaling: Scaling | None = None
    bare: bool = False
    """Leave out centres and covariances, which on a wide table are most of a draw."""
    _room: list[int] = field(default_factory=lambda: [0], init=False, compare=False)
    """The room for clusters that earlier batches needed. It changes no result."""

    @property
    def dimensions(self) -> Mapping[str, tuple[str, ...]]:  # type: ignore[override]
        form = _COVARIANCE_DIMENSIONS.get(self.form.covariance or "")
        return {"covariance": form} if form else {}

    def draw(self, batch: Batch, stop: Array) -> Draws:
        most = self.costs.allowed[1]
        while True:
            room = min(most, max(self._room[0], 2 * self._clusters_at_start(batch) + 16))
            results = self._new_results(batch.count, room)
            state = self.form.module.new_state(self.form.model, room)
            done = self._run(batch, state, new_partition(self.form.rows, room, stop), results)
            if stop[0]:
                raise Halted
            if done == batch.count:
                return self.collect(results)
            self._room[0] = 4 * room

    @abstractmethod
    def _clusters_at_start(self, batch: Batch) -> int: ...

    @abstractmethod
    def _run(self, batch: Batch, state: Any, part: Partition, results: Results) -> int: ...

    def _new_results(self, count: int, room: int) -> Results:
        rows, columns, structure = self.form.rows, 0 if self.bare else self.form.columns, self.form.covariance
        matrices = room if structure == "per-cluster" else int(structure is not None)
        covariance = (matrices, 1 if structure == "diagonal" else columns, columns)
        size = 8 * ((count + 3) * (room * columns + math.prod(covariance)) + room * self.form.table_cells)
        require_memory(size, f"Room for {room:,} clusters", "Raise prior.penalty, or give --clusters.")
        return Results(
            labels=np.empty((count, rows), np.int32),
            n_clusters=np.empty(count, np.int32),
            centers=np.empty((count, room, columns)),
            covariances=np.empty((count, *covariance)),
            objective=np.empty(count),
            sweeps=np.empty(count, np.int32),
            converged=np.empty(count, np.bool_),
            learning_rate=np.empty(count),
            numbers=np.empty(room, np.int32),
        )

    def collect(self, results: Results) -> Draws:
        """The variables that are stored, in the user's units."""
        form, most = self.form, int(results.n_clusters.max())
        real = np.arange(most) < results.n_clusters[:, None]
        labels = results.labels.astype(label_type(self.costs.allowed[1]), copy=False)
        draws = {"labels": labels, "n_clusters": results.n_clusters}
        draws |= {"objective": results.objective, "sweeps": results.sweeps}
        if form.columns and not self.bare:
            centers = form.centers_back(np.where(real[..., None], results.centers[:, :most], np.nan))
            draws["centers"] = self.scaling.backward(centers) if self.scaling else centers
        if form.covariance and not self.bare:
            triangles = results.covariances[:, :most]
            if form.covariance == "per-cluster":
                triangles = np.where(real[..., None, None], triangles, np.nan)
            scale = self.scaling.scale if self.scaling else np.ones(form.columns)
            units = scale**2 if form.covariance == "diagonal" else np.outer(scale, scale)
            draws["covariance"] = form.covariances_back(triangles) * units
        return draws


def attempts(starts: int = 0, seeded: Any = (), greedy: Any = True, shuffled: Any = False) -> Array:
    """For `Optimizer`: so many from starts, then one from seeds for each number of clusters in `seeded`."""
    table = np.zeros((starts + len(seeded), 3), np.int64)
    table[starts:, descent.SEEDED], table[starts:, descent.GREEDY] = seeded, greedy
    table[starts:, descent.SHUFFLED] = shuffled
    return table


@dataclass(frozen=True, kw_only=True)
class Optimizer(PartitionSampler):
    attempts: Array
    starts: Array = field(default_factory=lambda: np.empty((0, 0), np.int32))
    """(start, row), as int32. Where they outnumber their attempts, a draw takes the best under its weights."""
    distribution: tuple[int, float] = (random.UNIT, 1.0)
    given: RowWeights | None = None
    """Weights that the kernel cannot draw itself. It takes each draw's as its fixed ones."""
    max_sweeps: int = 300

    @cached_property
    def most_at_start(self) -> int:
        return int(max(self.starts.max(initial=0) + 1, self.attempts[:, descent.SEEDED].max()))

    def _clusters_at_start(self, batch: Batch) -> int:
        return self.most_at_start

    def search(self, chain: int) -> descent.DescentPlan:
        seeded = self.attempts[:, descent.SEEDED]
        return descent.DescentPlan(
            self.seed,
            chain,
            *self.distribution,
            fixed_weights=self.weights,
            starts=self.starts,
            standings=np.empty(len(self.starts)),
            screened=len(self.starts) > int((seeded == 0).sum()),
            attempts=self.attempts,
            max_sweeps=self.max_sweeps,
            first_prior=self.costs.without_reward if (seeded == 1).any() else self.costs.for_kernel,
        )

    def _run(self, batch: Batch, state: Any, part: Partition, results: Results) -> int:
        form, seeds = self.form, new_seeds(self.form.rows, self.form.columns)
        kernel, search = form.kernel(descent.descend), self.search(batch.chain)
        descend = partial(kernel, form.model, state, part, seeds, self.costs.for_kernel)
        if self.given is None:
            return int(descend(search, batch.first, results))
        for place, draw in enumerate(range(batch.first, batch.first + batch.count)):
            one = Results(*(array[place : place + 1] for array in results))._replace(numbers=results.numbers)
            if not descend(search._replace(fixed_weights=self.given.of_draw(draw, batch.chain)), draw, one):
                return place
        return batch.count

    def collect(self, results: Results) -> Draws:
        return super().collect(results) | {"converged": results.converged}


@dataclass(frozen=True, kw_only=True)
class GibbsSampler(PartitionSampler):
    starts: Array
    """(start, row), as int32. Chains take them in turn."""
    chain: gibbs.Chain
    """But for its number."""

    @property
    def stride(self) -> int:  # type: ignore[override]
        return self.chain.stride

    def previous_labels(self, batch: Batch) -> Array:
        labels = self.starts[batch.chain % len(self.starts)] if batch.previous is None else batch.previous["labels"]
        return np.array(labels, dtype=np.int32)

    def _clusters_at_start(self, batch: Batch) -> int:
        return int(self.previous_labels(batch).max()) + 1

    def _run(self, batch: Batch, state: Any, part: Partition, results: Results) -> int:
        form, chain = self.form, self.chain._replace(number=batch.chain)
        part.weights[:] = self.weights
        arguments = (chain, self.previous_labels(batch), np.empty(form.rows), batch.first, results)
        return int(form.kernel(gibbs.sample)(form.model, state, part, self.costs.for_kernel, *arguments))

    def collect(self, results: Results) -> Draws:
        # A sweep has no end to reach, so the flag only says that the draw was made.
        made = np.ones(len(results.labels), np.bool_)
        return super().collect(results) | {"learning_rate": results.learning_rate, "converged": made}


def joined(batches: list[Draws]) -> Draws:
    """Batches as one."""
    shapes = {name: np.max([batch[name].shape for batch in batches], axis=0)[1:] for name in batches[0]}
    return {name: np.concatenate([padded(b[name], tuple(shape)) for b in batches]) for name, shape in shapes.items()}
