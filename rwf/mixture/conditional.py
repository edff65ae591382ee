"""The best form at each number of clusters, when some rows' classes are known or covariates shift the columns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rwf.mixture.model import mixture_of
from rwf.mixture.refitting import Refit, Refitter
from rwf.mixture.rows import Rows
from rwf.plugin import Array, Form

_STARTS, _STEPS, _TOLERANCE = 6, 60, 0.005
_MOST_FURTHER = 12
_PATIENCE = 2
"""The numbers of clusters past BIC's best that are still tried."""
_FALSE_ALARM = 0.01


class ConditionalFits:
    def __init__(self, forms: Sequence[Form], rows: Rows, weights: Array, outlier_share: float, stop: Array) -> None:
        """`rows` are a sample, with their known classes and covariates."""
        self.rows, self.weights = rows, weights / weights.mean()
        self.classes = 0 if rows.known is None else int(rows.known.max()) + 1
        mixtures = [mixture_of(form, rows, self.weights, outlier_share, np.float64) for form in forms]
        # Only forms that give a density of the table's own values can be compared across scales.
        comparable = [own for own in mixtures if np.isfinite(own.log_jacobian(rows.x[:1])).all()]
        comparable = comparable or [own for own in mixtures if own.measure == mixtures[0].measure]
        self._refitters = [Refitter(own, rows, self.weights, stop, _TOLERANCE, _STEPS) for own in comparable]
        self.guides: dict[int, Array] = {}
        """Labels of the rows to begin from as well, by number of clusters."""
        self._fits: dict[int, Refit] = {}

    def at(self, clusters: int) -> Refit:
        """Rigid forms try every start. The others have many poor optima, and begin where the best so far ended."""
        if clusters not in self._fits or clusters in self.guides:
            rng, best = np.random.default_rng(clusters), self._fits.get(clusters)
            guides = [self.guides.pop(clusters)] if clusters in self.guides else []
            for refitter in sorted(self._refitters, key=lambda own: not own.mixture.form.rigid):
                starts = [*([best.labels] if best else []), *guides]
                if refitter.mixture.form.rigid or not best:
                    starts += refitter.starts(clusters, _STARTS, rng, self._fits.get(clusters - 1))
                fit = refitter.best_of(starts, clusters)
                best = fit if best is None or fit.bic < best.bic else best
            assert best is not None
            self._fits[clusters] = best
        return self._fits[clusters]

    def likeliest(self) -> int:
        """The number of clusters of least BIC."""
        best = max(self.classes, 1)
        for clusters in range(best + 1, min(best + _MOST_FURTHER, len(self.weights) // 2) + 1):
            if clusters > best + _PATIENCE:
                break
            best = clusters if self.at(best).bic > self.at(clusters).bic else best
        return best

    def with_further_clusters(self, unaided: int) -> int:
        """The known classes, and each further cluster that lowers BIC and lies where next to no row is known.

        A mere piece of a known class has its share of known rows. Up to the number of clusters that is found `unaided`
        by any class, under half that share is enough. Past it, the lack must also be beyond chance.
        """
        clusters = self.classes
        while clusters < min(self.classes + _MOST_FURTHER, len(self.weights) // 2):
            if self.at(clusters).bic <= (more := self.at(clusters + 1)).bic:
                break
            blind = more.fitted.responsibilities(replace(self.rows, table_known=None, _kept={}))[0]
            known, sizes = blind @ (self.rows.known >= 0), blind.sum(axis=1)
            expected = sizes[self.classes :] * known[: self.classes].sum() / sizes[: self.classes].sum()
            least = -math.log(_FALSE_ALARM) * (clusters >= unaided)
            if (known[self.classes :] >= expected / 2).any() or (expected - known[self.classes :] < least).any():
                break
            clusters += 1
        return clusters


def effects_within(values: Array, covariates: Array, shares: Array) -> Array:
    """The slopes of one column on the covariates within clusters. `shares` are the rows' weights, (cluster, row)."""
    rows = ~np.isnan(values)
    shares, z = shares[:, rows], covariates[rows]
    within = z.T * shares.sum(axis=0) - ((shares @ z).T / (shares.sum(axis=1) + 1e-300)) @ shares
    return np.asarray(np.linalg.lstsq(within @ z, within @ values[rows], rcond=1e-9)[0])
