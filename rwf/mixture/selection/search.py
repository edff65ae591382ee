"""The search: every form at each candidate number of clusters, on a sample of the rows."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.model import columns_of
from rwf.mixture.outliers import outliers_among
from rwf.mixture.selection import unimodal
from rwf.mixture.selection.choice import (
    ROWS_TO_TELL,
    Support,
    agreement_of,
    comparable,
    drawn_from,
    leader,
    likeliest,
    saturated,
    weigh,
)
from rwf.mixture.selection.fitting import Fit
from rwf.mixture.selection.many import many_clusters
from rwf.mixture.selection.problem import Problem, precision_for
from rwf.mixture.selection.starts import Space, membership_of
from rwf.mixture.selection.valleys import islands, untied
from rwf.plugin import Array, LikelihoodLoss, Sample
from rwf.plugin.registry import registry

CANDIDATES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 16)
_ONE_BY_ONE = 10
_FEW = 6
"""Up to so many clusters, k-means and splitting are starts enough. In so few columns, slabs can mimic clusters."""
_VALUES_A_CLUSTER = 10
"""With fewer distinct values, the dips in one column may be those of an instrument or of people's round numbers."""
_THREADED_CELLS = 20_000
"""In a smaller sample the threads would only wait for one another, since most of the work is Python's."""
_LEARNING_ROWS, _LEARNING_CELLS = 20_000, 10**8
_SEARCH_ROWS = 2000
_ROWS_A_CLUSTER = 100
"""With more clusters than the search's rows would give so many each, it takes more rows."""
_PATIENCE = 3
"""The candidates past BIC's best that are still tried."""
_MOST_CHECKS = 3
"""The chosen K whose fits are put to more starts, should each in turn lose its place."""
_DOUBT = 0.1
_MANY_CELLS = 2 * 10**6
"""Rows times clusters, past which only rigid forms are fitted."""


class Search:
    """Its random numbers are fixed, so that what it finds belongs to the table and not to a run's seed."""

    def __init__(self, loss: LikelihoodLoss, table: Sample, weights: Array, threads: Threads, fewest: int = 1) -> None:
        """`fewest` is a number of clusters that the sample must have rows enough for."""
        self.loss, self.table, self.weights, self.threads = loss, table, weights, threads
        most = max(min(_LEARNING_ROWS, _LEARNING_CELLS // table.x.shape[1]), _SEARCH_ROWS, 8 * fewest)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(weights > 0))[:most]
        outliers = np.zeros(len(rows), bool)
        if loss.regularize and isinstance(table.x, np.ndarray):
            outliers = outliers_among(table.x[rows][:, [name not in table.categories for name in table.names]])
        outliers &= (~outliers).sum() >= fewest
        self.outlier_share = float(loss.regularize * (outliers.sum() + 0.5) / (len(rows) + 1))
        self.outliers, self.rows = rows[outliers], rows[~outliers]
        """The rest are in random order, so that the first of them are a sample too."""
        self._families = {family.name: family for family in registry().items("family")}
        self.design = loss.design(replace(table, x=table.x[self.rows]), self._families)
        self.fits: dict[int, list[Fit]] = {}
        self.guides: dict[int, Array] = {}
        """Labels of `rows` that the fits at some K are to begin from."""
        self._problems: dict[int, Problem] = {}
        self._competing: dict[int, list[Fit]] = {}

    def choose(self) -> Support:
        self._fit_candidates()
        many = None if self._is_explained() else self._many(min(likeliest(self.fits), _ONE_BY_ONE))
        if many is not None:
            self.fits.pop(count := int(many.max()) + 1, None)
            self.guides[count] = many
            if count > _ONE_BY_ONE:
                return self._overruled_by(count)
            self.fits_at(count)
            self._fit_candidates()
        if likeliest(self.fits) == 1 or ((fewest := self._fewest) == 1 and self._is_one_group()):
            return self._overruled_by(1)
        found, checked = weigh(self.fits, fewest), set[int]()
        while found.chosen not in checked and len(checked) < _MOST_CHECKS:
            checked.add(found.chosen)
            if self._improved(found.chosen):
                found = weigh(self.fits, fewest)
        return Support({1: 0.0} | found.support, {1: 1.0} | found.agreement)

    def given(self, clusters: int) -> Support:
        """The fits at a K that the user names begin from those at smaller ones too, unless they have a guide."""
        if clusters not in self.guides and clusters > _FEW:
            many = self._many(min(clusters - 1, _ONE_BY_ONE))
            self.guides |= {clusters: many} if many is not None and many.max() + 1 == clusters else {}
        if clusters not in self.guides and clusters <= CANDIDATES[-1]:
            for count in (count for count in CANDIDATES if count < clusters):
                self.fits_at(count)
        self._improved(clusters)
        return Support({clusters: 1.0}, {clusters: agreement_of(self.fits[clusters])})

    def competing(self, clusters: int) -> list[Fit]:
        """The leading fit, and then other optima of its form that other weights might prefer."""
        if clusters not in self._competing:
            fits = drawn_from(self.fits_at(clusters))
            self._competing[clusters] = self.problem(clusters).competing(fits, afresh=clusters not in self.guides)
        return self._competing[clusters]

    def _improved(self, clusters: int) -> bool:
        """Whether more starts beat the leader. If so, the forms agreed on a poor optimum, so all try the new one."""
        first, *others = self.competing(clusters)
        best = max([first, *others], key=lambda fit: fit.log_likelihood)
        if best is first:
            return False
        problem, fits = self.problem(clusters), self.fits[clusters]
        again = (best if fit is first else problem.fitter_of(fit).best_of([best.membership]) for fit in fits)
        self.fits[clusters] = [max(pair, key=lambda fit: fit.log_likelihood) for pair in zip(fits, again, strict=True)]
        del self._competing[clusters]
        return True

    def _fit_candidates(self) -> None:
        for count in (count for count in CANDIDATES if count <= _most_clusters(len(self.rows))):
            self.fits_at(count)
            if count - likeliest(self.fits) >= _PATIENCE or saturated(self.fits):
                break

    def problem(self, clusters: int) -> Problem:
        rows = min(len(self.rows), max(_SEARCH_ROWS, _ROWS_A_CLUSTER * clusters))
        crowded = rows * clusters > _MANY_CELLS
        if (key := -rows if crowded else rows) not in self._problems:
            forms = [form for form in self.design.forms if form.rigid or not crowded] or self.design.forms
            own = self.rows[:rows]
            self._problems[key] = Problem(
                forms, self.table.x[own], self.weights[own], self.outlier_share, self.dtype, self.threads.stop
            )
        return self._problems[key]

    @cached_property
    def dtype(self) -> Any:
        return precision_for(self._points[:_SEARCH_ROWS]) if self.loss.regularize else np.float64

    def fits_at(self, clusters: int) -> list[Fit]:
        guide = self.guides.get(clusters)
        if clusters not in self.fits:
            self.threads.progress.stage(f"Trying {clusters} cluster{'s' * (clusters > 1)}")
            problem, below = self.problem(clusters), [count for count in CANDIDATES if count < clusters]
            coarser = self.fits.get(below[-1], []) if 1 < clusters <= CANDIDATES[-1] else []
            guide = None if guide is None else guide[: len(problem.weights)]
            on_scale = partial(problem.fits_on, clusters=clusters, coarser=coarser, guide=guide)
            large = math.prod(problem.x.shape) >= _THREADED_CELLS
            found = (
                self.threads.map(serial_blas()(on_scale), problem.fitters) if large else map(on_scale, problem.fitters)
            )
            self.fits[clusters] = [fit for fits in found for fit in fits]
        return self.fits[clusters]

    @cached_property
    def _points(self) -> Array:
        """The continuous columns of `rows`, on the first scale."""
        return Space(self.design.forms[0], self.table.x[self.rows], self.weights[self.rows]).continuous

    @cached_property
    def _complete(self) -> Array:
        """The rows that have a place in the continuous columns; none, unless most have."""
        complete = ~np.isnan(self._points).any(axis=1)
        return np.asarray(complete & (complete.mean() > 0.5) & (self._points.shape[1] > 0))

    def _is_explained(self) -> bool:
        """Whether some form is so plainly right that halving cannot overrule it.

        In few columns, slabs can mimic clusters. But halving takes the first scale, so it has no say against another.
        """
        if not (clusters := saturated(self.fits)):
            return False
        best = max(comparable(self.fits[clusters]), key=lambda fit: fit.bic)
        return self._points.shape[1] > _FEW or best.form.scale != self.design.forms[0].scale

    def _many(self, fewest: int) -> Array | None:
        """Labels of more than `fewest` clear clusters, in all the columns or in the one with the lightest tails."""
        if not self._complete.any():
            return None
        points, labels = untied(self._points[self._complete]), np.full(len(self.rows), -1)
        gaps = points - points.mean(axis=0)
        flattest = np.argmin((gaps**4).mean(axis=0) / (gaps.var(axis=0) ** 2 + 1e-300))
        for view in (points, points[:, [flattest]])[: points.shape[1]]:
            if (
                found := self.threads.call(partial(serial_blas()(many_clusters), view, fewest, self.threads.stop))
            ) is not None:
                values = len(np.unique(self._points[self._complete, flattest]))
                if view.shape[1] > 1 or values >= _VALUES_A_CLUSTER * (found.max() + 1):
                    labels[self._complete] = found
                    return labels
        return None

    @property
    def _fewest(self) -> int:
        """The most groups with empty space between them that any K's best fit shows."""
        complete = self._complete[:_SEARCH_ROWS]
        if not complete.any():
            return 1
        points = untied(self._points[:_SEARCH_ROWS][complete])
        return max(islands(points, leader(fits).labels[complete]) for fits in self.fits.values())

    def _is_one_group(self) -> bool:
        """Whether clusters explain only the shapes of single columns, and one-peaked shapes explain them better."""
        problem, best = self.problem(1), max(comparable(self.fits[likeliest(self.fits)]), key=lambda fit: fit.bic)
        block = best.form.blocks[0]
        if not (best.a_density and block.family.continuous and self._points.shape[1] == len(block.columns)):
            return False
        x = problem.x.copy()
        x[:, block.columns] = unimodal.normal_scores(columns_of(problem.x, block))
        forms = [
            form for form in self.loss.design(replace(self.table, x=x), self._families).forms if not form.votes_only
        ]
        scored = Problem(forms, x, problem.weights, self.outlier_share, self.dtype, self.threads.stop)
        fitters = scored.fitters[forms[0].scale]
        one = max((fitter.best_of([np.ones((1, len(x)))]) for fitter in fitters), key=lambda fit: fit.bic)
        margins = sum(unimodal.log_jacobian(column) for column in columns_of(problem.x, block).T)
        if one.aic + margins < best.aic + 2 * math.log(best.rows):  # free margins overfit, so a near tie is not enough
            return False
        starts = (membership_of(leader(self.fits[count]).labels, count) for count in {2, best.clusters})
        return all(fitter.best_of([start]).bic < one.bic for start in starts for fitter in fitters)

    def _overruled_by(self, clusters: int) -> Support:
        """Where the number is settled by more than the forms' agreement, the others share what doubt is left."""
        fits = {count: fits for count, fits in self.fits.items() if count == 1 or count != clusters}
        others, doubt = weigh(fits, 1) if len(fits) > 1 else Support({}, {}), _DOUBT
        if clusters == 1 == likeliest(fits) and len(fits) > 1:
            second, first = sorted(max(fit.bic for fit in comparable(own)) for own in fits.values())[-2:]
            doubt = 1 / (1 + math.exp(min(first - second, 50)))
        support = {1: 0.0} | {count: doubt * share for count, share in others.support.items()} | {clusters: 1 - doubt}
        return Support(support, {1: 1.0} | others.agreement | {clusters: 1.0})


def _most_clusters(rows: int) -> int:
    return max(1, rows // ROWS_TO_TELL, min(rows // 2, 4))
