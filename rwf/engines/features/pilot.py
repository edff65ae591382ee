"""The number of features that the data supports, and a penalty that leads to it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from rwf.engines.base import PREPARATION, Job
from rwf.engines.features.orientation import oriented
from rwf.engines.features.search import FeatureSearch
from rwf.engines.features.space import MOST_FEATURES, FeatureCosts, FeatureFit, FeatureSpace
from rwf.errors import InputError, counted
from rwf.plugin import Array, Prior, log_gamma

_MOST_UNASKED = 64
_PATIENCE = 4
"""Features to try past the best score."""
_RESTARTS = 4


class Path:
    """The best fit found for each number of features, searched hardest around the number that is chosen."""

    def __init__(self, job: Job, space: FeatureSpace, wanted: int | None = None) -> None:
        job.threads.progress.stage("Choosing the number of features")
        self._space, self._wanted = space, wanted
        self._rows = int(np.count_nonzero(space.weights))
        self._largest = wanted or min(max(1, self._rows - 1), _MOST_UNASKED)
        # One more than may be chosen, whose gain is a floor under the penalty.
        self._most = min(self._largest + 1, space.rows, MOST_FEATURES)
        self._search = FeatureSearch(
            space.x,
            space.weights,
            FeatureCosts.capped(0, np.zeros(space.rows + 1)),
            job.threads.stop,
            (job.seed, PREPARATION, 0),
            map=job.threads.map,
        )
        self.fits = {0: space.empty()}
        self.rounding = 1e-26 * self.fits[0].loss + 1e-300
        """A loss below this is that of an exact fit."""
        self._grow()
        self._refine()

    @property
    def count(self) -> int:
        counts = sorted(count for count in self.fits if count <= self._largest)
        return counts[-1] if self._wanted else min(counts, key=self.score)

    @property
    def best(self) -> FeatureFit:
        return self.fits[self.count]

    @property
    def noise(self) -> float:
        """The weighted squared residual of one value."""
        return self.best.loss / (max(1, self._rows - self.count) * int(self._space.x.shape[1]))

    def score(self, count: int) -> float:
        """The length, in nats and up to a constant, of a description of the data with this many features.

        A column is n numbers. Each feature accounts for one direction among them, whose variance follows from the
        loss that it saved; the other n − K share the noise. To that is added the cost of saying who has each feature.
        """
        rows, columns, fit = self._rows, self._space.x.shape[1], self.fits[count]
        losses = [min(self.fits[k].loss for k in self.fits if k <= most) for most in range(count + 1)]
        noise = max(fit.loss, self.rounding) / (rows - count) if rows > count else self.rounding
        spreads = (rows - count) * math.log(noise) + np.log(np.maximum(-np.diff(losses), noise)).sum()
        sizes = fit.has[self._space.weights > 0].sum(axis=0)
        members = math.lgamma(rows + 2) - log_gamma(sizes + 1) - log_gamma(rows - sizes + 1)
        stated = (members + math.log(rows * columns)).sum() if rows > 1 else -count
        return float(columns / 2 * spreads + stated)

    def penalty(self) -> float:
        """The geometric middle of the penalties under which the chosen number beats all others, in the user's units."""
        count, loss = self.count, self.best.loss
        slopes = {other: (fit.loss - loss) / (count - other) for other, fit in self.fits.items() if other != count}
        low = max([0.0, *(slope for other, slope in slopes.items() if other > count)])
        high = min((slope for other, slope in slopes.items() if other < count), default=100 * low)
        if high <= 0:
            return low * self._space.loss_unit or 1.0
        return math.sqrt(high) * math.sqrt(low if low > self.rounding else 1e-4 * high) * self._space.loss_unit

    def as_group(self) -> xr.Dataset:
        counts = sorted(count for count in self.fits if count < max(2, self._rows))  # an exact fit has no score
        losses = np.array([self.fits[count].loss for count in counts]) * self._space.loss_unit
        scores = np.array([self.score(count) for count in counts])
        variables = {"score": ("n_features", scores - scores.min()), "loss": ("n_features", losses)}
        return xr.Dataset(variables, {"n_features": counts}, {"chosen": self.count})

    def _grow(self) -> None:
        fit = self._search.base()
        for count in range(1, self._most + 1):
            fit = self._best_with(count, [fit], fresh=0, step=count)
            self._note(fit)
            if fit.loss <= self.rounding or (not self._wanted and count >= self.count + _PATIENCE):
                return

    def _refine(self) -> None:
        """Until the chosen number and its neighbours have each been searched from the best fits of the others."""
        tried: set[int] = set()
        settled: set[int] = set()
        for step in range(MOST_FEATURES + 1, 2 * MOST_FEATURES):
            around = [count for count in (self.count, self.count - 1, self.count + 1) if 1 <= count <= self._most]
            count = next((count for count in around if count not in settled), 0)
            if not count:
                return
            starts = [self.fits[near] for near in (count, count + 1, count - 1) if near in self.fits]
            before = self.fits[count].loss if count in self.fits else math.inf
            fit = self._best_with(count, starts, 0 if count in tried else _RESTARTS, step)
            self._note(fit)
            if fit.count == count and fit.loss < 0.99 * before - self.rounding:
                settled -= {count - 1, count + 1}
            tried.add(count)
            settled.add(count)

    def _best_with(self, count: int, starts: list[FeatureFit], fresh: int, step: int) -> FeatureFit:
        search = replace(self._search.capped(count), key=(*self._search.key[:2], step))
        return search.best(starts, fresh, thorough=step > MOST_FEATURES)[0]

    def _note(self, fit: FeatureFit) -> None:
        if fit.count not in self.fits or fit.loss < self.fits[fit.count].loss:
            self.fits[fit.count] = oriented(fit, self._search.costs)  # the score depends on the sizes


@dataclass(frozen=True)
class _Pilot:
    """A path as plugins know a pilot. Rows with the same features are a cluster."""

    clusters: int
    labels: Array
    variances: Array
    diagonal: bool
    strength: float
    coarseness: float = 0.0

    @property
    def covariance(self) -> Array:
        return np.diag(self.variances)


@dataclass
class FeaturePreparation:
    """The `Context` of a run on features. The path is searched only if something asks for it."""

    job: Job
    space: FeatureSpace
    sampling: bool
    marginal: bool = False

    @property
    def x(self) -> Array:
        return self.job.model.x

    @property
    def categories(self) -> Array:
        return np.zeros(self.x.shape[1], bool)

    @property
    def clusters(self) -> int | None:
        return self.job.config.run.clusters

    @property
    def weight(self) -> float:
        return self.job.model.mean_weight

    @property
    def size_reward(self) -> float:
        return 0.0

    @property
    def target(self) -> int | None:
        """The number of features to calibrate to, where `clusters` is not a cap."""
        return None if self.sampling or self.job.model.prior.abilities().clusters else self.clusters

    @cached_property
    def path(self) -> Path:
        return Path(self.job, self.space, self.target)

    @property
    def has_path(self) -> bool:
        return "path" in vars(self)

    @cached_property
    def pilot(self) -> _Pilot:
        path, space = self.path, self.space
        variance = max(path.noise, path.rounding) / space.weights.mean() * space.value_unit**2
        labels = np.unique(path.best.has, axis=0, return_inverse=True)[1] if path.count else np.zeros(space.rows, int)
        strength = path.best.loss / max(path.fits[0].loss - path.best.loss, path.rounding)
        return _Pilot(max(1, path.count), labels, np.full(space.x.shape[1], variance), True, strength)

    def prior(self) -> Prior:
        """The model's, with the user's `clusters` where it has a place for them. Not yet resolved."""
        prior, clusters = self.job.model.prior, self.clusters
        if self.job.config.run.reference is not None:
            raise InputError("A reference gives each row one class, so it cannot calibrate features. Use --clusters.")
        if clusters is None:
            return prior
        if prior.abilities().clusters:
            return prior.replace(clusters=clusters)
        if not prior.needs_calibration:
            raise InputError(
                f"--clusters chooses the penalty or concentration of the prior {prior.name!r}, which is given as well. "
                "Leave out one of them."
            )
        if not self.sampling and clusters > (most := min(self.space.rows, MOST_FEATURES - 1)):
            raise InputError(
                f"A fit of {counted(self.space.rows, 'row')} has at most {counted(most, 'feature')}, "
                f"not {clusters:,}. Lower --clusters."
            )
        return prior

    def groups(self) -> dict[str, xr.Dataset]:
        return {"pilot": self.path.as_group()} if self.has_path else {}

    def notes(self) -> list[str]:
        if not self.has_path or self.target:
            return []
        limit = " That is the most that it tries; ask for more with --clusters." * (self.path.count == _MOST_UNASKED)
        return [f"The pilot chose {counted(self.path.count, 'feature')}.{limit}"]
