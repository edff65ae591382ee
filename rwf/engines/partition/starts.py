"""The partitions that draws and chains begin from, under `start = pilot`."""

import numpy as np

from rwf.engines.partition.context import RunContext
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, competing

_MOST = 6
_MOST_LABELS = 2_000_000


def starts_at(context: RunContext, clusters: int, size_cost: np.ndarray) -> list[Solution]:
    """The best few distinct partitions of all rows into `clusters`. One alone would hide the others."""
    threads, sample, rows = context.job.threads, context.sample, len(context.x)
    threads.progress.stage("Choosing starts")
    piloted = context.pilot.found.get(clusters) if context.shape.starts_from_pilot else None
    guides = (piloted or context.solutions(clusters))[: 2 * _MOST]
    costs = Costs.exactly(clusters, size_cost[: len(sample) + 1])
    solver, row_loss = context.solver, context.row_loss
    if piloted:  # at a weak reward the objective would rather halve a wide cluster than keep a small one
        guides = competing(guides, row_loss, _MOST)
        guides += threads.call(lambda: context.components.solutions(clusters))
    solutions = threads.map(lambda guide: solver.from_labels(guide.labels, costs), guides)
    solutions = competing(solutions, row_loss, max(2, min(_MOST, _MOST_LABELS // rows)))
    if len(sample) == rows:
        return solutions
    form, weights, costs = context.form, context.job.model.weights, Costs.exactly(clusters, size_cost)

    def extended(solution: Solution) -> Solution:
        labels, sampled = np.zeros(rows, np.int32), np.zeros(rows)
        labels[sample], sampled[sample] = solution.labels, weights[sample]
        labels = Solver(form, sampled, threads.stop, 1).from_labels(labels, costs).labels
        return Solver(form, weights, threads.stop).from_labels(labels, costs)

    return competing(threads.map(extended, solutions), row_loss, _MOST)


def clusters_to_start(context: RunContext, costs: Costs, rate: float = 1.0) -> int:
    """Under a prior whose costs are set: the K, no more than the pilot's, at which they and the loss are least.

    Sweeps add clusters readily but seldom merge them. More than the pilot's would be found for the wrong reason:
    at the usual size reward, the best partition halves a single Gaussian.
    """
    fewest, most = costs.allowed
    if fewest == most or context.wanted:
        return context.distinct_rows(min(most, context.wanted or most))
    pilot, solver, rows = context.pilot, context.solver, len(context.x)
    if most < pilot.clusters and most not in pilot.found:
        return most
    counts = [count for count in sorted(pilot.found) if fewest <= count <= min(most, pilot.clusters)]
    growth = rows / len(pilot.sample)

    def objective(count: int) -> float:
        solution = solver.from_labels(
            pilot.found[count][0].labels, Costs.exactly(count, np.zeros(solver.form.rows + 1))
        )
        sizes = np.minimum(np.round(np.bincount(solution.labels) * growth).astype(int), rows)
        return float(rate * growth * solution.objective + costs.count[count] + costs.size[sizes].sum())

    return counts[int(np.argmin(context.job.threads.map(objective, counts)))] if counts else fewest
