"""The pilot for a loss that Gaussians would misjudge: it is fitted in that loss itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rwf.engines.partition import candidates
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.pilot import PilotFit
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, sample_rows
from rwf.engines.partition.wide import ComponentStarts
from rwf.execution.threads import Threads
from rwf.numerics.rows import count_distinct
from rwf.plugin import Array

_WORK, _CANDIDATES_WORK = 2e7, 5e7
"""For one K, and for the largest K that is tried unprompted, as `affordable_tries` counts it."""


@dataclass(frozen=True)
class LossPilot:
    form: KernelForm
    x: Array
    weights: Array
    threads: Threads
    clusters: int | None
    """The only K to try."""
    most_rows: int

    @cached_property
    def sample(self) -> Array:
        return sample_rows(self.x, self.weights, max(self.most_rows, 8 * (self.clusters or 0)))

    @cached_property
    def solver(self) -> Solver:
        weights = self.weights[self.sample]
        return Solver(self.form.take(self.sample), weights / weights.mean(), self.threads.stop)

    def fit(self, score: Callable[[Solution], float], criterion: str, ceiling: int | None = None) -> PilotFit:
        """The K of the lowest score, up to any `ceiling`."""
        solver, threads, rows = self.solver, self.threads, len(self.sample)
        components = ComponentStarts(self.x[self.sample], solver)

        def solve(count: int) -> list[Solution]:
            tries = max(affordable_tries(rows, count, solver.form.effort, _WORK, 8), 2 * (1 < count <= 10))
            seeded = solver.from_seeds(Costs.exactly(count, np.zeros(rows + 1)), tries)
            return [replace(solution, objective=score(solution)) for solution in seeded + components.solutions(count)]

        most = count_distinct(self.x[self.sample], self.clusters or ceiling or candidates.most_clusters(rows))
        found: candidates.Found = {}
        if self.clusters:
            candidates.add(found, threads.call(lambda: solve(most)))
        else:
            affordable = ceiling or int(_CANDIDATES_WORK / (rows * (solver.form.center_cells + 8)))
            found = candidates.search(solve, most, affordable, threads)
            while between := _around_best(found):
                for solutions in threads.map(solve, between):
                    candidates.add(found, solutions)
        chosen = candidates.best_of(found).clusters
        return PilotFit(self.x, self.sample, solver.weights, found, chosen, criterion, threads)


def _around_best(found: candidates.Found) -> list[int]:
    """Halfway from the best K to its neighbours among those tried."""
    tried = sorted(found)
    place = tried.index(best := candidates.best_of(found).clusters)
    return sorted({(best + other) // 2 for other in tried[max(0, place - 1) : place + 2]} - set(tried))
