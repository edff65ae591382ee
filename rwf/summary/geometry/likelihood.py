"""A finite mixture. A row's membership is the mean of its responsibilities over the draws, so no search is needed."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.conditions import Conditions
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.execution.blas import serial_blas
from rwf.mixture.blend import Blend
from rwf.mixture.fitted import FittedMixture, fill_empty
from rwf.mixture.records import mixtures_of
from rwf.mixture.rows import Rows
from rwf.plugin import Array
from rwf.store.schema import ALL_ROWS
from rwf.store.tree import table_of
from rwf.summary.geometry.base import Geometry
from rwf.summary.labels import Labels
from rwf.summary.naming import kept_numbers

_WORK = 3 * 10**8
"""Draws times rows times clusters. Many rows pin the parameters down, so that few draws are enough."""
_FEWEST_DRAWS = 30
_PARAMETER_CELLS = 2**24


def drawn_mixtures(fit: xr.DataTree) -> Blend:
    """Those of as many of a fit's draws as can be afforded. Of a table beyond memory, the forms' fits to all rows."""
    mixtures = mixtures_of(forms := fit["forms"].dataset)
    if ALL_ROWS in fit.children:
        each = zip(mixtures, np.exp(forms["log_shares"].values), forms["parameters"].values, strict=True)
        fitted = [FittedMixture.unpacked(mixture, shares[None], packed[None]) for mixture, shares, packed in each]
        return Blend(fitted, forms["share"].values.tolist())
    draws = Labels(fit)
    sizes, shares = draws.posterior.sizes, "component_shares" if "component" in draws.posterior.sizes else "shares"
    most = min(_WORK // draws.rows, _PARAMETER_CELLS // sizes["parameter"]) // sizes.get("component", sizes["cluster"])
    picked = np.arange(min(draws.draws, max(_FEWEST_DRAWS, most)))  # any run of draws has each form's share
    drawn, *parameters = (draws.read(name, picked) for name in ("form", shares, "parameters"))
    fitted = [
        FittedMixture.unpacked(mixture, *(values[drawn == form] for values in parameters))
        for form, mixture in enumerate(mixtures)
        if form in drawn
    ]
    return Blend(fitted, [1.0] * len(fitted))


class MixtureGeometry(Geometry):
    searches_counts = True
    membership: Array
    elsewhere: Array
    order: Array
    """For each cluster, its number in the draws."""
    _log_densities: Array

    @classmethod
    def own_estimate(cls, model: Model, fit: xr.DataTree) -> Self:
        conditions = Conditions.stored_in(fit)
        rows = Rows(model.x) if model.scaling.is_identity and not conditions else conditions.rows(table_of(fit))
        membership, elsewhere, log_densities = drawn_mixtures(fit).allocate(rows)
        fill_empty(labels := membership.argmax(axis=1), membership.T)
        sizes = fit[ALL_ROWS].dataset["size"].values if ALL_ROWS in fit.children else np.bincount(labels)
        order = np.lexsort((np.unique(labels, return_index=True)[1], -sizes))
        order = order[np.argsort(kept_numbers(fit, np.argsort(order)[labels]))]
        geometry = cls(model, np.argsort(order)[labels])
        geometry.membership, geometry.elsewhere = membership[:, order], elsewhere
        geometry.order, geometry._log_densities = order, log_densities
        geometry.class_names = geometry.in_order(conditions.classes)
        return geometry

    @classmethod
    def is_error_rate(cls, fit: xr.DataTree) -> bool:
        return True

    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        draws, x = drawn_mixtures(fit), new_rows.values
        able = [at for at, own in enumerate(draws.forms) if np.isfinite(own.mixture.log_jacobian(x[:1])).all()]
        draws = Blend([draws.forms[at] for at in able], [draws.weights[at] for at in able])
        if not draws.forms:
            raise InputError(
                "These counts were clustered by their principal components, which give no density of the counts. "
                "Give each column the family 'counts' in loss.families."
            )
        total = np.full(x.shape[0], -np.inf)
        with serial_blas():
            for span, rows in Conditions.stored_in(fit).rows(new_rows).parts():
                for fitted, weight in draws.pieces(len(total)):
                    own = np.logaddexp.reduce(fitted.log_density(rows)) + math.log(weight)
                    total[span] = np.logaddexp(total[span], own)
        return np.asarray(total - math.log(np.dot(draws.weights, [own.fits for own in draws.forms])))

    def in_order(self, names: Sequence[str]) -> list[str]:
        """From those of the draws' first clusters, a name or "" for each of these."""
        return [names[number] if number < len(names) else "" for number in self.order]

    @cached_property
    def centers(self) -> Array:
        """Each row counts towards each cluster by its membership, and an outlier towards none."""
        x, weights = self.model.x, (self.membership * (self.model.weights * (1 - self.elsewhere.round(6)))[:, None]).T
        with np.errstate(invalid="ignore"):
            if not isinstance(x, np.ndarray) or not np.isnan(x.min()):  # which spares a long table two copies
                return np.asarray(weights @ x / weights.sum(axis=1, keepdims=True))
            return np.asarray(weights @ np.nan_to_num(x) / (weights @ ~np.isnan(x)))

    def remoteness(self) -> Array:
        """A row with missing cells has a high density only for lack of cells, so it is never the most typical."""
        x, own = self.model.x, self.membership[np.arange(len(self.labels)), self.labels]
        missing = np.isnan(x).sum(axis=1) if isinstance(x, np.ndarray) else 0
        return np.asarray(1e6 * missing - self._log_densities - np.log(own))

    def allocation(self, fit: xr.DataTree) -> Callable[[Table], tuple[Array, Array]]:
        draws, conditions = drawn_mixtures(fit), Conditions.stored_in(fit)

        def allocate(table: Table) -> tuple[Array, Array]:
            membership, elsewhere, _ = draws.allocate(conditions.rows(table))
            return membership[:, self.order], elsewhere

        return allocate
