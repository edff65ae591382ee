"""The best partitions into K Gaussians that share a covariance. A diagonal covariance is kept as its diagonal."""

from collections.abc import Iterable

import numpy as np

from rwf.engines.partition.forms import KernelForm, euclidean_form, scaled_form
from rwf.engines.partition.samplers import Costs, share_costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, distinct
from rwf.engines.partition.wide import ComponentStarts
from rwf.plugin import Array, CovariancePrior, Metric, lumpiness

_WORK = 2e7
_LUMPY = 1.3
"""Lumpiness below this, beside the usual column's, stretches too little to give another start."""


class SharedGaussians:
    """`reference` is the covariance whose K^(−2/d) share each fit shrinks to, by one row's worth.

    `rounding` is the variance that rounding hides in each column. Without it, a column of few values would seem to
    hold infinitely tight clusters.
    """

    def __init__(self, x: Array, weights: Array, reference: Array, rounding: Array, stop: Array, seed: int) -> None:
        self._x, self._weights, self._stop, self._seed = x, weights, stop, seed
        self._reference, self._rounding, self._diagonal = reference, rounding, reference.ndim == 1
        prior = CovariancePrior("diagonal" if self._diagonal else "full", x[0], 0.0, x.shape[1] + 2, reference)
        self._scaled, self._standard = scaled_form(x, prior), x / np.sqrt(prior.variances)

    def solutions(self, clusters: int, guides: Iterable[Array] = ()) -> list[Solution]:
        """Refined from k-means in several views of the rows, and from the `guides`."""
        (rows, columns), starts = self._x.shape, list(guides)
        tries = affordable_tries(rows, clusters, columns, _WORK, 8 if clusters <= 10 else 2)
        costs, found = Costs.exactly(clusters, np.zeros(rows + 1)), list[Solution]()
        for form in self._views(sphered=tries > 1 or 1 < clusters <= 10):
            found += distinct(Solver(form, self._weights, self._stop, 15, self._seed).from_seeds(costs, tries))[:4]
        plain = Solver(euclidean_form(self._standard), self._weights, self._stop, 15)
        found += ComponentStarts(self._standard, plain).solutions(clusters)
        return [self._refined(labels) for labels in (*(solution.labels for solution in distinct(found)), *starts)]

    def _views(self, sphered: bool) -> list[KernelForm]:
        """Standardised, sphered and stretched by lumpiness; and the lightest-tailed column, which may hold all."""
        standard = self._standard
        views = [standard]
        if sphered and not self._diagonal and standard.shape[1] > 1:
            views.append(Metric(self._reference).whiten(self._x))
        if (lumps := lumpiness(standard)).max() > _LUMPY * np.median(lumps):
            views.append(standard * lumps)
        views.append(standard[:, [int(np.argmin((np.square(standard - standard.mean(axis=0)) ** 2).mean(axis=0)))]])
        return [euclidean_form(view) for view in views]

    def _refined(self, labels: Array) -> Solution:
        (rows, columns), clusters, basis = self._x.shape, int(labels.max()) + 1, np.asarray(self._scaled.basis)
        prior_scale, floor = np.zeros_like(self._scaled.model.prior_scale), clusters ** (-2 / columns) * self._reference
        if self._diagonal:
            prior_scale[0, :columns] = (floor + rows * self._rounding) / basis**2
        else:
            inverse = np.linalg.inv(basis)
            prior_scale[:, :columns] = inverse.T @ (floor + rows * np.diag(self._rounding)) @ inverse
        solver = Solver(self._scaled.with_model(prior_scale=prior_scale), self._weights, self._stop, 40)
        return solver.from_labels(labels, Costs.exactly(clusters, share_costs(rows)))
