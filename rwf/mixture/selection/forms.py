"""Every form of the design, fitted to the sample at one number of clusters after another."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.model import mixture_of
from rwf.mixture.rows import Rows
from rwf.mixture.selection.fitting import Fit, Fitter, comparable, leader, membership_of
from rwf.mixture.selection.sample import SEARCH_ROWS, SearchSample, points_of
from rwf.plugin import Array, Form, PointCloud

ROWS_TO_TELL = 8
"""A cluster needs about so many rows to be told from noise."""
MOST_FITTED = 16
_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, MOST_FITTED)
_EVERY_SCALE = 5
"""Past so many clusters, only the scale that fits best goes on, beside the rigid forms that only propose."""
_PATIENCE = 3
"""So many clusters past BIC's best are still fitted."""
_CLEAR_GAIN = 25.0
"""In BIC. A small table runs out of evidence for more clusters whether or not the form is right."""
_CHANCE_GAIN = 1.2
"""In log-likelihood for each parameter: a little over AIC's price."""
_STARVED = 0.1
"""Of the mean size. EM cannot move so small a cluster to where it is needed."""
_HALVED = 3
_THREADED_CELLS = 20_000
"""In a smaller sample the threads would only wait for one another, since most of the work is Python's."""
_STARTS = 4


class FormFitters:
    """Some rows, ready to be fitted in each of some forms."""

    def __init__(self, sample: SearchSample, forms: Sequence[Form], x: Any, stop: Array) -> None:
        weights = sample.weights[sample.rows[: x.shape[0]]]
        self.rows, self.weights = Rows(x), (weights / weights.mean()).astype(sample.dtype)
        self.by_scale, self.points, jacobians = dict[str, list[Fitter]](), dict[str, PointCloud](), dict[str, float]()
        for form in forms:
            mixture = mixture_of(form, self.rows, self.weights, sample.outlier_share, sample.dtype)
            if (key := mixture.measure) not in jacobians:
                jacobians[key] = float(mixture.log_jacobian(x) @ self.weights)
            if form.scale not in self.points:
                self.points[form.scale] = points_of(form, x, self.weights)
            fitter = Fitter(mixture, self.rows, self.weights, jacobians[key], stop)
            self.by_scale.setdefault(form.scale, []).append(fitter)

    @property
    def drawable(self) -> list[Fitter]:
        return [own for fitters in self.by_scale.values() for own in fitters if not own.mixture.form.votes_only]

    def with_outlier_share(self, share: float) -> "FormFitters":
        other = copy(self)
        other.by_scale = {
            scale: [replace(own, mixture=replace(own.mixture, outlier_share=share)) for own in fitters]
            for scale, fitters in self.by_scale.items()
        }
        return other

    def of(self, fit: Fit) -> Fitter:
        return next(own for own in self.by_scale[fit.form.scale] if own.mixture.form.name == fit.form.name)

    @serial_blas()
    def fits_on(self, scale: str, clusters: int, coarser: Sequence[Fit]) -> list[Fit]:
        """Each form of one scale. Rigid forms try every start; freer ones the first, and where the last two ended."""
        points, fitters = self.points[scale], self.by_scale[scale]
        if clusters == 1:
            return [fitter.best_of([np.ones((1, len(self.weights)))]) for fitter in fitters]
        partitions = [points.k_means(view, clusters, _STARTS) for view in points.views]
        if own := [fit for fit in coarser if fit.form.scale == scale]:
            best = max(own, key=lambda fit: fit.bic) if own[0].form.votes_only else leader(own)
            partitions = [*_split(points, best.labels, clusters), *partitions]
        starts, fits = [membership_of(labels, clusters) for labels in partitions], list[Fit]()
        for fitter in fitters:
            if (form := fitter.mixture.form).votes_only and not form.rigid and clusters > _EVERY_SCALE:
                continue
            ended = [fit.membership for fit in fits]
            if not fits or form.rigid:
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
        others, starts = np.delete(fit.membership, sizes.argmin(), axis=0).argmax(axis=0), []
        for cluster in np.argsort(np.bincount(others))[-_HALVED:]:
            labels, rows = others.copy(), np.flatnonzero(others == cluster)
            labels[rows[self.points[fit.form.scale].cut(rows)[1]]] = fit.clusters - 1
            starts.append(membership_of(labels, fit.clusters))
        return max(fit, self.of(fit).best_of(starts), key=lambda own: own.log_likelihood)


class FormFits:
    """One fit of each form at each number of clusters that was tried."""

    def __init__(self, sample: SearchSample, threads: Threads) -> None:
        x = sample.table.x[sample.rows[:SEARCH_ROWS]]
        self.fitters, self.threads = FormFitters(sample, sample.design.forms, x, threads.stop), threads
        self.at: dict[int, list[Fit]] = {}

    def climb(self, through: int = 1, most: int | None = None) -> None:
        """Fit more and more clusters: `through` at least, and on while they gain likelihood, up to `most`."""
        rows = len(self.fitters.weights)
        for count in (count for count in _COUNTS if count < through):
            self.fit(count)
        self.fit(through)
        self._go_on(most or most_clusters(rows))

    def fit(self, clusters: int) -> None:
        self.threads.progress.stage(f"Trying {clusters} cluster{'s' * (clusters > 1)}")
        coarser = self.at[max(self.at)] if self.at and clusters <= MOST_FITTED else []
        on_scale = partial(self.fitters.fits_on, clusters=clusters, coarser=coarser)
        spread = self.threads.map if math.prod(self.fitters.rows.x.shape) >= _THREADED_CELLS else map
        scales = list(self.fitters.by_scale)
        if clusters > _EVERY_SCALE and coarser:
            going = {leader(coarser).form.scale, *(fit.form.scale for fit in coarser if fit.form.votes_only)}
            scales = [scale for scale in scales if scale in going]
        self.at[clusters] = [fit for fits in spread(on_scale, scales) for fit in fits]

    def follow(self, labels: Array) -> None:
        """Fit the forms that last went on from these labels of the sample, and then on while that gains likelihood."""
        start, last = (
            membership_of(labels[: len(self.fitters.weights)], count := int(labels.max()) + 1),
            self.at[max(self.at)],
        )
        self.at[count] = [self.fitters.of(fit).best_of([start]) for fit in last]
        self._go_on(most_clusters(len(self.fitters.weights)))

    def _go_on(self, most: int) -> None:
        for count in (count for count in _COUNTS if max(self.at) < count <= most):
            if max(self.at) - self.likeliest() >= _PATIENCE or self.is_saturated:
                break
            self.fit(count)

    def best(self, clusters: int, criterion: str = "bic") -> Fit:
        return max(comparable(self.at[clusters]), key=lambda fit: getattr(fit, criterion))

    def likeliest(self, criterion: str = "bic") -> int:
        return max(self.at, key=lambda count: getattr(self.best(count, criterion), criterion))

    def further_gains(self, clusters: int) -> list[float]:
        """What each larger number of clusters adds to the best form's log-likelihood, for each further parameter."""
        best = self.best(clusters)
        larger = (fit for count, fits in self.at.items() if count > clusters for fit in fits)
        alike = (fit for fit in larger if fit.form.name == best.form.name and fit.n_parameters > best.n_parameters)
        return [(fit.log_likelihood - best.log_likelihood) / (fit.n_parameters - best.n_parameters) for fit in alike]

    @property
    def is_saturated(self) -> bool:
        """Whether BIC's last cluster gains well over its price, and further ones only what chance would."""
        clusters = self.likeliest()
        fewer, further = [self.best(own).bic for own in self.at if own < clusters], self.further_gains(clusters)
        clear = bool(fewer) and self.best(clusters).bic > max(fewer) + _CLEAR_GAIN
        # A further cluster that loses likelihood is a poor optimum, which shows nothing.
        return clear and len(further) > 1 and min(further) > -0.5 and bool(np.mean(further) < _CHANCE_GAIN)


def most_clusters(rows: int) -> int:
    return max(1, rows // ROWS_TO_TELL, min(rows // 2, 4))


def _split(points: PointCloud, labels: Array, clusters: int) -> list[Array]:
    """With its clearest clusters cut in two, if enough of them can be."""
    labels, count = labels.copy(), int(labels.max()) + 1
    members = [np.flatnonzero(labels == cluster) for cluster in range(count)]
    cuts = sorted(((*points.cut(rows), rows) for rows in members), key=lambda cut: -cut[0])[: clusters - count]
    for new, (_, beyond, rows) in enumerate(cuts, count):
        labels[rows[beyond]] = new
    return [labels] * (count + sum(math.isfinite(gain) for gain, _, _ in cuts) >= clusters)
