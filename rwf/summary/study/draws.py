"""A mixture's draws, each with its own row weights, so that a second step of analysis can be made in every one."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from rwf.engines.conditions import Conditions
from rwf.engines.model import config_of
from rwf.engines.survey import Sampling
from rwf.engines.weights import Reweighting, RowWeights
from rwf.errors import InputError
from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.records import mixtures_of
from rwf.numerics.partitions import matching
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry.likelihood import MixtureGeometry
from rwf.summary.labels import Labels, evenly_spaced

_WORK = 3 * 10**8
"""Draws times rows times components. Past it, intervals rest on fewer draws, but on no fewer than `_ENOUGH_DRAWS`."""
_ENOUGH_DRAWS = 200
_STEP_CELLS = 2**20
_MATCHING_ROWS = 2000


class Refits(NamedTuple):
    """Some fits of the mixture, with their clusters in the answer's order."""

    weights: Array
    """(fit, row). An outlier has next to none."""
    responsibilities: Array
    """(fit, cluster, row)"""

    @property
    def sizes(self) -> Array:
        """(fit, cluster)"""
        return np.asarray((self.responsibilities @ self.weights[:, :, None])[..., 0], float)

    def sums(self, features: Array) -> Array:
        """(fit, cluster, feature), from features that are (row, feature)."""
        shares = self.responsibilities * self.weights[:, None]
        return np.asarray((shares.reshape(-1, len(features)) @ features).reshape(*shares.shape[:2], -1), float)


class Estimates(NamedTuple):
    estimate: Array
    low: Array
    high: Array


class StudyDraws:
    def __init__(self, fit: xr.DataTree, geometry: MixtureGeometry) -> None:
        self.fit, self.geometry, self.table, self.config = fit, geometry, table_of(fit), config_of(fit)
        self.conditions, self.clusters = Conditions.stored_in(fit), geometry.membership.shape[1]
        self.rows, self.mixtures = self.conditions.rows(self.table), mixtures_of(fit["forms"])
        self.fixed: Array = geometry.model.weights / geometry.model.mean_weight
        self.sampling = Sampling.of(self.table, self.config["run"].get("groups"), self.config["run"].get("strata"))
        if self.sampling.groups is None and "groups" in fit["forms"]:  # copies of one row shared their weight
            self.sampling = Sampling(np.asarray(fit["forms"]["groups"], int))
        self._stored = Labels(fit)
        self.components: int = self._stored.posterior.sizes.get("component", self.clusters)
        self.count = min(self._stored.draws, max(_ENOUGH_DRAWS, _WORK // (self.table.rows * self.components)))
        self._numbers = self._stored.posterior["draw"].values  # a fit may be cut to some of its draws
        self.forms = self._stored.read("form", np.arange(self.count))

    @cached_property
    @serial_blas()
    def central(self) -> Refits:
        """The fit that estimates come from. It has no random weights, and blends the forms as the draws do."""
        forms = self.fit["forms"].dataset
        if "parameters" not in forms:  # release 0.2 kept only the draws
            return Refits((self.fixed * (1 - self.geometry.elsewhere.round(6)))[None], self.geometry.membership.T[None])
        shares, log_shares, packed = (forms[name].values for name in ("share", "log_shares", "parameters"))
        weights, responsibilities = np.zeros((1, self.table.rows)), np.zeros((1, self.clusters, self.table.rows))
        for form in np.flatnonzero(shares):
            fitted = FittedMixture.unpacked(self.mixtures[form], np.exp(log_shares[[form]]), packed[[form]])
            own = self._matched(fitted, self.fixed[None].copy())
            weights += shares[form] * own.weights
            responsibilities += shares[form] * own.responsibilities
        return Refits(weights, responsibilities)

    def fitted(self) -> Iterator[tuple[Array, FittedMixture]]:
        """The numbers and mixtures of some draws at a time."""
        shares = "component_shares" if "component" in self._stored.posterior.sizes else "shares"
        parameters = [self._stored.read(name, np.arange(self.count)) for name in (shares, "parameters")]
        size = max(1, _STEP_CELLS // (self.components * self.table.rows))
        for form in np.unique(self.forms):
            own = np.flatnonzero(self.forms == form)
            for part in np.array_split(own, -(-len(own) // size)):
                yield part, FittedMixture.unpacked(self.mixtures[form], *(values[part] for values in parameters))

    @serial_blas()
    def of_each(self, statistic: Callable[[Refits], Array]) -> Array:
        """(draw, ...). `statistic` gives (fit, ...)."""
        numbers, found = [], []
        for part, fitted in self.fitted():
            weights = np.concatenate([self._weights.block(int(number), 1) for number in self._numbers[part]])
            numbers.append(part)
            found.append(statistic(self._matched(fitted, weights)))
        return np.concatenate(found)[np.argsort(np.concatenate(numbers))]

    def interval(self, estimate: Array, draws: Array, level: float) -> Estimates:
        """The draws' central range, stretched as Student's t is beside the normal where the groups are few.

        The draws of a single best fit give none. A draw in which a figure is not defined is left out of its interval.
        """
        from scipy.special import ndtri, stdtrit

        if not isinstance(level, Real) or not 0 < float(level) < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        if len(draws) < 2:
            return Estimates(estimate, *np.full((2, *estimate.shape), np.nan))
        tail, freedom = (1 - level) / 2, self.sampling.degrees_of_freedom(self.fixed)
        undefined = np.isnan(draws).all(axis=0) | np.isnan(estimate)
        quantile = np.nanquantile if np.isnan(draws := np.where(undefined, 0, draws)).any() else np.quantile
        low, middle, high = quantile(draws, [tail, 0.5, 1 - tail], axis=0, method="weibull")
        # Exponential weights give a mean of n groups (n − 1) / (n + 1) of its variance. Within strata they give all.
        stretch = stdtrit(freedom, tail) / ndtri(tail) * math.sqrt(1 + 2 / freedom * (self.sampling.strata is None))
        low, high = (np.where(undefined, np.nan, middle + stretch * (end - middle)) for end in (low, high))
        return Estimates(estimate, np.minimum(low, estimate), np.maximum(high, estimate))

    @cached_property
    def _weights(self) -> RowWeights:
        engine = self.config["engine"]
        if engine["name"] != Reweighting.name:
            return RowWeights(self.fixed)
        scheme = Reweighting(**{key: engine[key] for key in Reweighting.model_fields if key in engine}).scheme
        return RowWeights(self.fixed, scheme, self.config["run"]["seed"], self.sampling.groups, self.sampling.strata)

    def _matched(self, fitted: FittedMixture, weights: Array) -> Refits:
        """Draws begin with matching clusters, but small ones may trade places on the way to their optimum."""
        responsibilities = np.empty((fitted.fits, self.clusters, self.table.rows))
        for span, rows in self.rows.parts() if self.table.rows > _STEP_CELLS // 16 else [(slice(None), self.rows)]:
            found = fitted.expect(rows)
            responsibilities[:, :, span] = found.responsibilities
            weights[:, span] *= found.inside.round(6)
        some = evenly_spaced(self.table.rows, _MATCHING_ROWS)
        likeness = responsibilities[:, :, some] @ self.geometry.membership[some]
        orders = np.array([matching(own.T)[1] for own in likeness])
        return Refits(weights, responsibilities[np.arange(fitted.fits)[:, None], orders])
