"""A sample of the rows, ready to be fitted in every form."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rwf.engines.finite.choice import leader
from rwf.engines.finite.em import mixture_of
from rwf.engines.finite.fitting import Fit, Fitter
from rwf.engines.finite.starts import Space, membership_of
from rwf.plugin import Array, Form

_TIGHT = 1e-3
"""A cluster's variance as a share of the table's. Below it, squared distances cancel beyond single precision."""


class Problem:
    def __init__(self, forms: Sequence[Form], x: Any, weights: Array, wild_share: float, dtype: Any, stop: Array):
        self.x, self.weights, known = x, (weights / weights.mean()).astype(dtype), dict[Any, Any]()
        self.fitters: dict[str, list[Fitter]] = {}
        self.spaces: dict[str, Space] = {}
        jacobians: dict[str, float] = {}
        for form in forms:
            mixture = mixture_of(form, x, self.weights, wild_share, dtype, known)
            if (key := mixture.measure) not in jacobians:
                jacobians[key] = float(mixture.log_jacobian(x) @ self.weights)
            if form.scale not in self.spaces:
                self.spaces[form.scale] = Space(form, x, self.weights)
            fitter = Fitter(mixture, mixture.encode(x, known), self.weights, jacobians[key], stop)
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
        return fits

    def fitter_of(self, fit: Fit) -> Fitter:
        return next(own for own in self.fitters[fit.form.scale] if own.mixture.form.name == fit.form.name)


def precision_for(points: Array) -> Any:
    """Double where many rows crowd into a sliver of some column's range, as in groups that lie very far apart."""
    ranked = np.sort(points, axis=0)
    reach = max(len(points) // 4, 1)
    spans = (ranked[reach:] - ranked[:-reach]) ** 2
    return np.float64 if ((spans > 0) & (spans < _TIGHT / 4)).any() else np.float32
