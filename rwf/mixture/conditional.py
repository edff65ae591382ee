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
        """The number of clusters of least BIC, where the shares may follow the covariates."""
        best = max(self.classes, 1)
        for clusters in range(best + 1, min(best + _MOST_FURTHER, len(self.weights) // 2) + 1):
            if clusters > best + _PATIENCE:
                break
            best = clusters if self._bic(best) > self._bic(clusters) else best
        return best

    def with_further_clusters(self, unaided: int) -> int:
        """The known classes, and each further cluster that lowers BIC and lies where next to no row is known.

        A mere piece of a known class has its share of known rows. Up to the number of clusters that is found `unaided`
        by any class, under half that share is enough. Past it, the lack must also be beyond chance.
        """
        clusters = self.classes
        while clusters < min(self.classes + _MOST_FURTHER, len(self.weights) // 2):
            if self._bic(clusters) <= self._bic(clusters + 1):
                break
            blind = self.at(clusters + 1).fitted.responsibilities(replace(self.rows, table_known=None, _kept={}))[0]
            known, sizes = blind @ (self.rows.known >= 0), blind.sum(axis=1)
            expected = sizes[self.classes :] * known[: self.classes].sum() / sizes[: self.classes].sum()
            least = -math.log(_FALSE_ALARM) * (clusters >= unaided)
            if (known[self.classes :] >= expected / 2).any() or (expected - known[self.classes :] < least).any():
                break
            clusters += 1
        return clusters

    def _bic(self, clusters: int) -> float:
        """Where sites differ in their shares, a further cluster and a false shift could mimic that, and would gain.

        So the shares may be a multinomial logit of the covariates. Its steps are by Böhning's bound on the curvature.
        """
        fit, weights = self.at(clusters), self.weights
        if self.rows.covariates is None or clusters == 1:
            return fit.bic
        z, shares = np.column_stack([np.ones(len(weights)), self.rows.covariates]), fit.responsibilities @ weights
        shares = shares[:, None] / weights.sum() + 1e-300
        densities, logits = fit.responsibilities / shares, np.log(shares) + 0 * weights
        solver = 2 * np.linalg.pinv((z.T * weights) @ z) @ (z.T * weights)
        for _ in range(_STEPS):
            before = np.exp(logits - np.logaddexp.reduce(logits))
            total = (before * densities).sum(axis=0)
            logits += (before * densities / total - before) @ solver.T @ z.T
        price = (clusters - 1) * (z.shape[1] - 1) * math.log(weights.sum())
        return fit.bic + min(price - 2 * float(np.log(total) @ weights), 0.0)


def effects_within(values: Array, covariates: Array, shares: Array) -> Array:
    """The slopes of one column on the covariates within clusters. `shares` are the rows' weights, (cluster, row)."""
    rows = ~np.isnan(values)
    shares, z = shares[:, rows], covariates[rows]
    within = z.T * shares.sum(axis=0) - ((shares @ z).T / (shares.sum(axis=1) + 1e-300)) @ shares
    return np.asarray(np.linalg.lstsq(within @ z, within @ values[rows], rcond=1e-9)[0])
