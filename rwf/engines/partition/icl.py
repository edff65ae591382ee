"""The search for the partition with the least ICL under Gaussians that share a covariance.

ICL (Biernacki, Celeux and Govaert 2000) is here the negative classification log-likelihood plus ½·K·(d + 1)·log n.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rwf.engines.partition import ladder
from rwf.engines.partition.columns import lumpiness
from rwf.engines.partition.forms import Form, euclidean_form, scaled_form
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, distinct
from rwf.execution.threads import Threads
from rwf.plugin import Array, CovariancePrior

_WORK = 2e7
_LADDER_WORK = 3e8
_ROUNDS = 30
_LUMPY = 1.3


def share_costs(rows: int) -> Array:
    """−size·log(size / rows): what the clusters' shares add to the negative log-likelihood."""
    sizes = np.arange(rows + 1.0)
    return np.asarray(-sizes * np.log(np.maximum(sizes, 1) / rows))


def cluster_means(x: Array, labels: Array, weights: Array) -> Array:
    sums = np.stack([np.bincount(labels, weights * column) for column in x.T], axis=1)
    return np.asarray(sums / np.maximum(np.bincount(labels, weights), 1e-300)[:, None])


class IclSearch:
    """`reference` is the covariance whose K^(−2/d) share each fit shrinks to, by one row's worth.

    `grain` is the variance that rounding hides in each column. Without it, a column of few values would seem to
    hold infinitely tight clusters.
    """

    def __init__(
        self, x: Array, weights: Array, reference: Array, grain: Array, diagonal: bool, threads: Threads, seed: int
    ):
        self.x, self.weights, self.threads = x, weights, threads
        self.rows, self.columns = x.shape
        self.cluster_cost = 0.5 * (self.columns + 1) * math.log(self.rows)
        self._shares, self._diagonal, self._seed = share_costs(self.rows), diagonal, seed
        self._reference, self._grain = reference, grain
        standard = x / np.sqrt(np.diag(reference))
        views = [standard] if diagonal or self.columns == 1 else [standard, _whitened(x, reference)]
        self._forms = [euclidean_form(view) for view in views]
        lumpy = lumpiness(standard)
        self._lumpy = [euclidean_form(standard * lumpy)] if lumpy.max() > _LUMPY * np.median(lumpy) else []
        flattest = int(np.argmin((np.square(standard - standard.mean(axis=0)) ** 2).mean(axis=0)))
        self._flattest = euclidean_form(standard[:, [flattest]])
        prior = CovariancePrior("diagonal" if diagonal else "full", x[0], 0.0, self.columns + 2, reference)
        self._scaled = scaled_form(x, prior)

    def floor(self, clusters: int) -> Array:
        """What is added to the scatter within clusters."""
        return np.asarray(clusters ** (-2 / self.columns) * self._reference + self.rows * np.diag(self._grain))

    def run(self, most: int) -> ladder.Found:
        affordable = int(_LADDER_WORK / (self.rows * (self.columns + 8)))
        found = ladder.climb(self.solve, most, affordable, self.threads)
        if ladder.best_of(found).clusters == 1 and self.columns > 1:
            for solutions in ladder.climb(self.solve_on_one_column, most, 0, self.threads).values():
                ladder.add(found, solutions)
        # The best rung may be a coarse fit that hides a better fine one, so the best dip of the others is tried too.
        scores = [found[clusters][0] for clusters in sorted(found)]
        triples = zip(scores, scores[1:], [*scores[2:], scores[-1]], strict=False)
        dips = [fit for before, fit, after in triples if before.objective > fit.objective <= after.objective]
        promising = distinct([ladder.best_of(found), *dips])[:2]
        for solutions in self.threads.map(lambda start: list(self._polish(start, most)), promising):
            ladder.add(found, solutions)
        return found

    def solve(self, clusters: int) -> list[Solution]:
        """k-means on standardised columns, on sphered ones and on ones stretched by their lumpiness; then refined."""
        tries = affordable_tries(self.rows, clusters, self.columns, _WORK, 8 if clusters <= 10 else 2)
        forms = self._forms if tries > 1 or 1 < clusters <= 10 else self._forms[:1]
        return self._refined_k_means([*forms, *self._lumpy], clusters, tries)

    def solve_on_one_column(self, clusters: int) -> list[Solution]:
        """The same on the column with the lightest tails. Standardising hides groups that one column alone holds."""
        return self._refined_k_means([self._flattest], clusters, 1)

    def _refined_k_means(self, forms: list[Form], clusters: int, tries: int) -> list[Solution]:
        costs, found = Costs.exactly(clusters, np.zeros(self.rows + 1)), []
        for form in forms:
            solver = Solver(form, self.weights, self.threads.stop, 15, self._seed)
            found += distinct(solver.from_seeds(costs, tries))[:4]
        return [self.refine(solution.labels) for solution in distinct(found)]

    def refine(self, labels: Array) -> Solution:
        clusters, model, basis = int(labels.max()) + 1, self._scaled.model, np.asarray(self._scaled.basis)
        prior_scale = np.zeros_like(model.prior_scale)
        if self._diagonal:
            prior_scale[0, : self.columns] = np.diag(self.floor(clusters)) / basis**2
        else:
            inverse = np.linalg.inv(basis)
            prior_scale[:, : self.columns] = inverse.T @ self.floor(clusters) @ inverse
        solver = Solver(self._scaled.with_model(prior_scale=prior_scale), self.weights, self.threads.stop, 40)
        solution = solver.from_labels(labels, Costs.exactly(clusters, self._shares))
        return replace(solution, objective=solution.objective + clusters * self.cluster_cost)

    def least_separation(self, solution: Solution) -> float:
        """Over each cluster and its nearest: how much likelier they are as two Gaussians than as one wider one.

        It is a log-likelihood ratio on the line through their centres.
        """
        labels, (white, centers) = solution.labels, self._white(solution)
        sizes = np.bincount(labels)
        members = np.split(np.argsort(labels), np.cumsum(sizes)[:-1])
        least = math.inf
        for cluster, center in enumerate(centers):
            squares = ((centers - center) ** 2).sum(axis=1)
            squares[cluster] = np.inf
            pair = [cluster, int(squares.argmin())]
            rows = np.concatenate([members[place] for place in pair])
            line, squared_gap = centers[pair[1]] - center, max(squares[pair[1]], 1e-300)
            along = (white[rows] - centers[labels[rows]]) @ line
            mass = self.weights[rows].sum()
            within = (self.weights[rows] @ along**2 / squared_gap + 2) / (mass + 2)  # two rows' worth of the shared 1
            between = sizes[pair].prod() / len(rows) ** 2 * squared_gap
            entropy = self._parting_cost(*sizes[pair]) - self.cluster_cost
            least = min(least, float(0.5 * mass * math.log1p(between / within) - entropy))
        return least

    def _polish(self, best: Solution, most: int) -> Iterator[Solution]:
        """Merge and split while the score falls. Yields all that it tries."""
        for _ in range(_ROUNDS):
            before = best
            for propose in (self._merged, self._split):
                labels = propose(best)
                if labels.max() + 1 != best.clusters and labels.max() < most:
                    yield (solution := self.refine(labels))
                    best = min(best, solution, key=lambda fit: fit.objective)
            if best is before:
                return

    def _white(self, solution: Solution) -> tuple[Array, Array]:
        assert solution.covariance is not None
        white = _whitened(self.x, np.diag(solution.covariance) if self._diagonal else solution.covariance)
        return white, cluster_means(white, solution.labels, self.weights)

    def _merged(self, solution: Solution) -> Array:
        """Join each pair of neighbours that the score would rather have as one, and at least the likeliest pair."""
        labels, centers = solution.labels, self._white(solution)[1]
        sizes, masses = np.bincount(labels), np.bincount(labels, self.weights)
        pairs = []
        for cluster in range(solution.clusters - 1):
            rest = slice(cluster + 1, None)
            reduced = masses[cluster] * masses[rest] / (masses[cluster] + masses[rest])
            rise = 0.5 * reduced * ((centers[rest] - centers[cluster]) ** 2).sum(axis=1)
            rise -= self._parting_cost(sizes[cluster], sizes[rest])
            pairs.append((rise.min(), cluster, cluster + 1 + int(rise.argmin())))
        target, taken = np.arange(solution.clusters), set[int]()
        for rise, cluster, other in sorted(pairs):
            if not taken or (rise < 0 and not taken & {cluster, other}):
                target[other] = cluster
                taken |= {cluster, other}
        return np.asarray(np.unique(target, return_inverse=True)[1][labels])

    def _split(self, solution: Solution) -> Array:
        """Halve each cluster that the score would rather have as two, and at least the likeliest one."""
        labels, (white, centers) = solution.labels, self._white(solution)
        gaps = white - centers[labels]
        farthest = np.lexsort(((gaps**2).sum(axis=1), labels))[np.cumsum(np.bincount(labels)) - 1]
        axes = gaps[farthest]
        for _ in range(6):  # the power method, on all clusters at once
            axes = axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
            along = (gaps * axes[labels]).sum(axis=1)
            axes = cluster_means(gaps * along[:, None], labels, self.weights)
            axes /= np.maximum(np.abs(axes).max(axis=1, keepdims=True), 1e-300)
        cuts = np.zeros(solution.clusters)
        for _ in range(6):  # 2-means along each axis
            halves = 2 * labels + (along > cuts[labels])
            sizes, masses, sums = (
                np.bincount(halves, values, 2 * solution.clusters).reshape(-1, 2)
                for values in (None, self.weights, self.weights * along)
            )
            means = sums / np.maximum(masses, 1e-300)
            cuts = means.mean(axis=1)
        gain = 0.5 * (sums * means).sum(axis=1) - self._parting_cost(sizes[:, 0], sizes[:, 1])
        gain[sizes.min(axis=1) == 0] = -np.inf
        chosen = (gain > 0) | ((gain == gain.max()) & np.isfinite(gain))
        return np.asarray(np.unique(np.where(chosen[labels], halves, 2 * labels), return_inverse=True)[1])

    def _parting_cost(self, sizes: Array, others: Array) -> Array:
        return np.asarray(self.cluster_cost + self._shares[sizes] + self._shares[others] - self._shares[sizes + others])


def _whitened(x: Array, covariance: Array) -> Array:
    spread = np.sqrt(np.diag(covariance))
    return np.asarray(x / spread @ np.linalg.inv(np.linalg.cholesky(covariance / spread / spread[:, None])).T)
