"""The most probable partition of one column, among all whose clusters are runs of the sorted values (Dahl 2009)."""

from dataclasses import dataclass

import numpy as np

from rwf.engines.conjugate.base import ConjugateSampler
from rwf.engines.conjugate.clusters import objective
from rwf.execution.batches import Batch, Draws, Halted
from rwf.limits import require_memory
from rwf.plugin import Array
from rwf_kernels.cpu.conjugate.runs import best_runs


@dataclass(frozen=True)
class ExactMode(ConjugateSampler):
    def draw(self, batch: Batch, stop: Array) -> Draws:
        x, recorder = self.model.x, self.recorder(1)
        count_cost, size_cost = self.model.prior.costs(len(x))
        order, labels = np.argsort(x[:, 0], kind="stable"), np.empty(len(x), np.int64)
        labels[order] = self._runs(x[order], count_cost, size_cost, stop)
        clusters = self.likelihood.tabulate(x, labels, stop=stop)
        recorder.add(clusters, objective=objective(clusters, count_cost, size_cost), sweeps=np.int32(1), converged=True)
        return recorder.draws()

    def _runs(self, x: Array, count_cost: Array, size_cost: Array, stop: Array) -> Array:
        """Where every further cluster costs the same, that cost goes with the run, and runs need not be counted."""
        rows, most = len(x), int(np.flatnonzero(np.isfinite(count_cost))[-1])
        steps = np.diff(count_cost[1:]) if np.isfinite(count_cost[1:]).all() else np.empty(0)
        counted = 0 if len(steps) and np.allclose(steps, steps[0], rtol=1e-9, atol=1e-12) else 1
        shape, empty = (rows + 1, 1 + counted * most), self.likelihood.empty
        require_memory(16 * shape[0] * shape[1], "The exact mode under this prior", "Use the prior crp.")
        costs, starts = np.full(shape, np.inf), np.zeros(shape, np.int64)
        run_cost, costs[0, 0] = size_cost + (0.0 if counted else steps[0]), 0.0
        kernel, parameters = self.likelihood.kernel(best_runs), self.likelihood.parameters
        kernel(x, empty, parameters, empty.copy(), run_cost, counted, costs, starts, stop)
        if stop[0]:
            raise Halted
        count, end = 1 + int(np.argmin(costs[-1, 1:] + count_cost[1 : most + 1])) if counted else 0, rows
        first = np.zeros(rows, np.int64)
        while end := starts[end, count]:
            first[end], count = 1, count - counted
        return np.cumsum(first)
