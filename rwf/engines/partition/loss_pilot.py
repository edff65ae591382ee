"""The pilot for a loss that Gaussians would misjudge: it is fitted in that loss itself."""

import math
from dataclasses import replace

import numpy as np

from rwf.engines.compiled import dissimilarities
from rwf.engines.partition import ladder
from rwf.engines.partition.forms import Form
from rwf.engines.partition.icl import share_costs
from rwf.engines.partition.pilot import SAMPLE_ROWS, PilotFit
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, count_distinct, sample_rows
from rwf.execution.threads import Threads
from rwf.plugin import Array, Loss, PairwiseLoss

PAIRWISE_SAMPLE_ROWS = 2000
_WORK = 2e7
_LADDER_WORK = 5e7
_FAIR, _CLEAR = 0.6, 0.05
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
    # Many columns thin out the silhouette, even of groups that the Gaussians saw clearly.
    unclustered = min(_NO_STRUCTURE, 1.5 / x.shape[1]) if ceiling else _NO_STRUCTURE

    def score(solution: Solution) -> float:
        if matrix is not None:
            return -float(_silhouettes(matrix, solution.labels).mean()) if solution.clusters > 1 else -unclustered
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
    chosen = _finest_structure(found, matrix) if ceiling and matrix is not None else ladder.best_of(found).clusters
    return PilotFit(x, sample, solver.weights, found, chosen, criterion, threads)


def _finest_structure(found: ladder.Found, matrix: Array) -> int:
    """The most groups that all stand apart. Cutting a true group in two leaves a part with a poor silhouette."""
    if ladder.best_of(found).clusters == 1:
        return 1
    groups = {count: _group_silhouettes(matrix, found[count][0].labels) for count in found if count > 1}
    weakest = {count: float(widths.min()) for count, widths in groups.items()}
    bar = max((weakest[count] for count in groups if len(groups[count]) > 1), default=min(weakest.values()))
    apart = [count for count in groups if weakest[count] >= min(bar, _FAIR * bar)]
    most = max(len(groups[count]) for count in apart)
    scores = {count: found[count][0].objective for count in apart if len(groups[count]) == most}
    # These differ only in clusters of outliers, which must clearly fit better to be kept.
    return min(count for count, score in scores.items() if score < min(scores.values()) + _CLEAR)


def _group_silhouettes(matrix: Array, labels: Array) -> Array:
    """The mean silhouette of each cluster that is more than a few outliers."""
    sizes = np.bincount(labels)
    means: Array = np.bincount(labels, _silhouettes(matrix, labels)) / sizes
    return np.compress(sizes >= 0.1 * sizes.mean(), means)


def matrix_of(form: Form) -> Array:
    """All dissimilarities of a pairwise form."""
    assert form.loss is not None
    return form.model.matrix if len(form.model.matrix) else dissimilarities(form.loss, form.model.x, form.model.x)


def _around_best(found: ladder.Found) -> list[int]:
    """Halfway from the best K to its neighbours among those tried."""
    tried = sorted(found)
    place = tried.index(best := ladder.best_of(found).clusters)
    return sorted({(best + other) // 2 for other in tried[max(0, place - 1) : place + 2]} - set(tried))


def _silhouettes(matrix: Array, labels: Array) -> Array:
    sizes, rows = np.bincount(labels), np.arange(len(labels))
    sums = matrix @ np.eye(len(sizes))[labels]
    inside = sums[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    sums[rows, labels] = np.inf
    outside = (sums / sizes).min(axis=1)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return np.where(sizes[labels] > 1, widths, 0.0)
