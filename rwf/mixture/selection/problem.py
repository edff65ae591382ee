"""A sample of the rows, ready to be fitted in every form."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rwf.mixture.model import mixture_of
from rwf.mixture.rows import Rows
from rwf.mixture.selection.choice import ROWS_TO_TELL, leader
from rwf.mixture.selection.fitting import Fit, Fitter
from rwf.mixture.selection.starts import Space, membership_of
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import Array, Form

_TIGHT = 1e-3
"""A cluster's variance as a share of the table's. Below it, squared distances cancel beyond single precision."""
_SAME = 0.8
"""Optima that agree as well as this differ by a border, which a draw's own steps move."""
_STARVED = 0.1
"""Of the mean size. EM cannot move so small a cluster to where it is needed."""
_HALVED = 3
_MOST_OPTIMA = 3
_CHEAP_CELLS = 10_000
_REACH = 3.0
"""In standard deviations, under random weights, of the gap between two optima's log-likelihoods."""


class Problem:
    def __init__(self, forms: Sequence[Form], x: Any, weights: Array, outlier_share: float, dtype: Any, stop: Array):
        self.x, self.weights, rows = x, (weights / weights.mean()).astype(dtype), Rows(x)
        self.fitters: dict[str, list[Fitter]] = {}
        self.spaces: dict[str, Space] = {}
        jacobians: dict[str, float] = {}
        for form in forms:
            mixture = mixture_of(form, rows, self.weights, outlier_share, dtype)
            if (key := mixture.measure) not in jacobians:
                jacobians[key] = float(mixture.log_jacobian(x) @ self.weights)
            if form.scale not in self.spaces:
                self.spaces[form.scale] = Space(form, x, self.weights)
            fitter = Fitter(mixture, rows, self.weights, jacobians[key], stop)
            self.fitters.setdefault(form.scale, []).append(fitter)

    def fits_on(self, scale: str, clusters: int, coarser: Sequence[Fit], guide: Array | None) -> list[Fit]:
        """Each form of one scale. Rigid forms try every start; freer ones the first, and where the last two ended."""
        space, fitters = self.spaces[scale], self.fitters[scale]
        if clusters == 1:
            return [fitter.best_of([np.ones((1, len(self.weights)))]) for fitter in fitters]
        partitions = [guide] if guide is not None else space.partitions(clusters, np.random.default_rng(clusters))
        if guide is None and (own := [fit for fit in coarser if fit.form.scale == scale]):
            best = max(own, key=lambda fit: fit.bic) if own[0].form.votes_only else leader(own)
            if (split := space.split(best.labels, clusters)) is not None:
                partitions.insert(0, split)
        starts, fits = [membership_of(labels, clusters) for labels in partitions], list[Fit]()
        for fitter in fitters:
            ended = [fit.membership for fit in fits]
            if not fits or fitter.mixture.form.rigid:
                fits.append(fitter.best_of([*starts, *ended[-1:]]))
            else:
                fits.append(fitter.best_of([starts[0], *ended[-2:]] if len(fits) > 1 else [starts[-1], *ended]))
        best = max(fits, key=lambda fit: fit.bic)
        return [self.unstarved(fit) if fit is best else fit for fit in fits]

    def unstarved(self, fit: Fit) -> Fit:
        """If a cluster has next to no rows, it takes half of a large one instead, provided that this fits better."""
        sizes = np.bincount(fit.labels, minlength=fit.clusters)
        if fit.clusters == 1 or sizes.min() >= min(ROWS_TO_TELL, _STARVED * sizes.mean()):
            return fit
        others = np.delete(fit.membership, sizes.argmin(), axis=0).argmax(axis=0)
        space, largest = self.spaces[fit.form.scale], np.argsort(np.bincount(others))[-_HALVED:]
        starts = [membership_of(space.halved(others, cluster, fit.clusters - 1), fit.clusters) for cluster in largest]
        again = self.fitter_of(fit).best_of(starts)
        return max(fit, again, key=lambda own: own.log_likelihood)

    def competing(self, fits: Sequence[Fit], afresh: bool) -> list[Fit]:
        """The leader of `fits`, and other optima of its form: from where they ended, and if `afresh` from k-means."""
        first = leader(fits)
        fitter, clusters, kept = self.fitter_of(first), first.clusters, [first]
        if clusters == 1:
            return kept
        starts = [fit.labels for fit in fits]
        if afresh:
            space, rng = self.spaces[first.form.scale], np.random.default_rng([clusters, 1])
            rounds = 3 if math.prod(self.x.shape) < _CHEAP_CELLS else 1
            starts += [labels for _ in range(rounds) for labels in space.partitions(clusters, rng, tries=1)]
        tried, densities = [first.labels], _log_densities(first, fitter.rows)
        for labels in starts:
            if len(kept) == _MOST_OPTIMA or any(adjusted_rand(labels, other) > _SAME for other in tried):
                continue
            tried.append(labels)
            fit = fitter.best_of([membership_of(labels, clusters)])
            gaps = (densities - _log_densities(fit, fitter.rows)) * self.weights
            distinct = all(adjusted_rand(fit.labels, other.labels) < _SAME for other in kept)
            if distinct and gaps.sum() < _REACH * gaps.std() * math.sqrt(len(gaps)):
                kept.append(fit)
        return kept

    def fitter_of(self, fit: Fit) -> Fitter:
        return next(own for own in self.fitters[fit.form.scale] if own.mixture.form.name == fit.form.name)


def _log_densities(fit: Fit, rows: Rows) -> Array:
    return np.asarray(fit.expect(rows).log_density[0], float)


def precision_for(points: Array) -> Any:
    """Double where many rows crowd into a sliver of some column's range, as in groups that lie very far apart."""
    ranked = np.sort(points, axis=0)
    reach = max(len(points) // 4, 1)
    spans = (ranked[reach:] - ranked[:-reach]) ** 2
    return np.float64 if ((spans > 0) & (spans < _TIGHT / 4)).any() else np.float32
