"""The pilot for a loss that Gaussians would misjudge: it is fitted in that loss itself."""

import math
from dataclasses import replace

import numpy as np

from rwf.compiled import dissimilarities
from rwf.engines.partition import ladder
from rwf.engines.partition.forms import Form
from rwf.engines.partition.icl import share_costs
from rwf.engines.partition.pilot import SAMPLE_ROWS, PilotFit
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, count_distinct, sample_rows
from rwf.plugin import Array, Loss, PairwiseLoss
from rwf.threads import Threads

PAIRWISE_SAMPLE_ROWS = 2000
_WORK = 2e7
_LADDER_WORK = 5e7
_FAIR, _CLEAR = 0.65, 0.05
_NO_STRUCTURE = 0.25
"""The mean silhouette below which Kaufman and Rousseeuw (1990) see no clusters; it stands as that of K = 1."""


def fit_loss_pilot(
    loss: Loss,
    form: Form,
    x: Array,
    weights: Array,
    threads: Threads,
    clusters: int | None,
    ceiling: int | None = None,
) -> PilotFit:
    """A Bregman loss is scored by ICL; a pairwise one, which has no likelihood, by its silhouette.

    With a `ceiling`, the finest structure at or below that K is chosen, since a silhouette favours coarse ones.
    """
    pairwise = isinstance(loss, PairwiseLoss)
    sample = sample_rows(x, weights, max(PAIRWISE_SAMPLE_ROWS if pairwise else SAMPLE_ROWS, 8 * (clusters or 0)))
    rows, columns = len(sample), 1 if pairwise else x.shape[1]
    solver = Solver(form.take(sample), weights[sample] / weights[sample].mean(), threads.stop)
    matrix = threads.call(lambda: matrix_of(solver.form)) if pairwise else None
    shares = share_costs(rows)

    def score(solution: Solution) -> float:
        if matrix is not None:
            return -_silhouette(matrix, solution.labels) if solution.clusters > 1 else -_NO_STRUCTURE
        misfit = solution.objective
        if not loss.log_likelihood:  # profile out the rate
            misfit = (loss.rate_shape() or 0.5) * rows * columns * math.log(max(misfit, 1e-300))
        elif not loss.domain.binary and misfit > (expected := rows * columns / 2):  # allow for overdispersion
            misfit = expected * (1 + math.log(misfit / expected))
        entropy = float(shares[np.bincount(solution.labels)].sum())
        return misfit + entropy + 0.5 * solution.clusters * (columns + 1) * math.log(rows)

    def solve(count: int) -> list[Solution]:
        tries = affordable_tries(rows, count, rows // 8 if pairwise else columns, _WORK, 8)
        solutions = solver.from_seeds(Costs.exactly(count, np.zeros(rows + 1)), max(tries, 2 * (1 < count <= 10)))
        return [replace(solution, objective=score(solution)) for solution in solutions]

    most = count_distinct(x[sample], clusters or ceiling or ladder.most_clusters(rows))
    found: ladder.Found = {}
    if clusters:
        ladder.add(found, threads.call(lambda: solve(most)))
    else:
        found = ladder.climb(solve, most, ceiling or int(_LADDER_WORK / (rows * (columns + 8))), threads)
        while between := _around_best(found):
            for solutions in threads.map(solve, between):
                ladder.add(found, solutions)
    criterion = "negative silhouette" if pairwise else "ICL"
    chosen = _finest_peak(found) if ceiling else ladder.best_of(found).clusters
    return PilotFit(x, sample, solver.weights, found, chosen, criterion, threads)


def _finest_peak(found: ladder.Found) -> int:
    """From the best K upwards, the last silhouette that rises clear of a dip and is a fair share of the best."""
    best = ladder.best_of(found)
    chosen, peak, dip = best.clusters, math.inf, math.inf
    for count in sorted(count for count in found if count > best.clusters):
        silhouette = -found[count][0].objective
        if silhouette > max(min(dip + _CLEAR, peak), -_FAIR * best.objective):
            chosen, peak, dip = count, silhouette, silhouette
        dip = min(dip, silhouette)
    while chosen - 1 in found and _only_adds_outliers(found[chosen][0], found[chosen - 1][0]):
        chosen -= 1
    return chosen


def _only_adds_outliers(solution: Solution, simpler: Solution) -> bool:
    sizes = np.bincount(solution.labels)
    return bool(sizes.min() < 0.1 * sizes.mean() and simpler.objective < solution.objective + _CLEAR)


def matrix_of(form: Form) -> Array:
    """All dissimilarities of a pairwise form."""
    assert form.loss is not None
    return form.model.matrix if len(form.model.matrix) else dissimilarities(form.loss, form.model.x, form.model.x)


def _around_best(found: ladder.Found) -> list[int]:
    """Halfway from the best K to its neighbours among those tried."""
    tried = sorted(found)
    place = tried.index(best := ladder.best_of(found).clusters)
    return sorted({(best + other) // 2 for other in tried[max(0, place - 1) : place + 2]} - set(tried))


def _silhouette(matrix: Array, labels: Array) -> float:
    sizes, rows = np.bincount(labels), np.arange(len(labels))
    sums = matrix @ np.eye(len(sizes))[labels]
    inside = sums[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    sums[rows, labels] = np.inf
    outside = (sums / sizes).min(axis=1)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return float(np.where(sizes[labels] > 1, widths, 0.0).mean())
