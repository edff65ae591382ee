"""A finite mixture. A row's membership is the mean of its responsibilities over the draws, so no search is needed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.conditions import Conditions
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture, fill_empty
from rwf.mixture.records import mixtures_of
from rwf.mixture.rows import BATCH_ROWS, Rows
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry.base import Geometry
from rwf.summary.labels import Labels
from rwf.summary.naming import kept_numbers

_WORK = 3 * 10**8
"""Draws times rows times clusters. Many rows pin the parameters down, so that few draws are enough."""
_FEWEST_DRAWS = 30
_PARAMETER_CELLS = 2**24
_STEP_CELLS = 2**20


class DrawnMixtures:
    """The fitted mixtures of as many of a fit's draws as can be afforded."""

    def __init__(self, fit: xr.DataTree) -> None:
        draws = Labels(fit)
        sizes, shares = draws.posterior.sizes, "component_shares" if "component" in draws.posterior.sizes else "shares"
        self.clusters, self._components = sizes["cluster"], sizes.get("component", sizes["cluster"])
        most = min(_WORK // draws.rows, _PARAMETER_CELLS // sizes["parameter"]) // self._components
        picked = np.arange(min(draws.draws, max(_FEWEST_DRAWS, most)))  # any run of draws has each form's share
        forms, *parameters = (draws.read(name, picked) for name in ("form", shares, "parameters"))
        self.forms = [
            FittedMixture.unpacked(mixture, *(values[forms == form] for values in parameters))
            for form, mixture in enumerate(mixtures_of(fit["forms"]))
            if form in forms
        ]

    @property
    def count(self) -> int:
        return sum(form.fits for form in self.forms)

    def pieces(self, table: Rows) -> Iterator[tuple[slice, Rows, FittedMixture]]:
        """Each batch of the rows, with some of the draws at a time."""
        size = max(1, _STEP_CELLS // (self._components * min(table.x.shape[0], BATCH_ROWS)))
        for span, rows in table.parts():
            for form in self.forms:
                for first in range(0, form.fits, size):
                    yield span, rows, form.take(slice(first, first + size))

    @serial_blas()
    def allocate(self, table: Rows) -> tuple[Array, Array, Array]:
        """Each row's membership, its chance of no cluster, and its mean log density in the forms' coordinates."""
        membership, (inside, density) = np.zeros((self.clusters, count := table.x.shape[0])), np.zeros((2, count))
        for span, rows, fitted in self.pieces(table):
            found = fitted.expect(rows)
            membership[:, span] += np.einsum("fkr,fr->kr", found.odds, 1 / found.total)
            inside[span] += found.inside.sum(axis=0, dtype=float)
            density[span] += found.log_density.sum(axis=0)
        return (membership / membership.sum(axis=0)).T, np.clip(1 - inside / self.count, 0, 1), density / self.count


class MixtureGeometry(Geometry):
    searches_counts = True
    membership: Array
    elsewhere: Array
    _order: Array
    """For each cluster, its number in the draws."""
    _log_densities: Array

    @classmethod
    def own_estimate(cls, model: Model, fit: xr.DataTree) -> Self:
        conditions = Conditions.stored_in(fit)
        rows = Rows(model.x) if model.scaling.is_identity and not conditions else conditions.rows(table_of(fit))
        membership, elsewhere, log_densities = DrawnMixtures(fit).allocate(rows)
        fill_empty(labels := membership.argmax(axis=1), membership.T)
        order = np.lexsort((np.unique(labels, return_index=True)[1], -np.bincount(labels)))
        order = order[np.argsort(kept_numbers(fit, np.argsort(order)[labels]))]
        geometry = cls(model, np.argsort(order)[labels])
        geometry.membership, geometry.elsewhere = membership[:, order], elsewhere
        geometry._order, geometry._log_densities = order, log_densities
        geometry.class_names = geometry.in_order(conditions.classes)
        return geometry

    @classmethod
    def is_error_rate(cls, fit: xr.DataTree) -> bool:
        return True

    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        draws, x = DrawnMixtures(fit), new_rows.values
        draws.forms = [own for own in draws.forms if np.isfinite(own.mixture.log_jacobian(x[:1])).all()]
        if not draws.forms:
            raise InputError(
                "These counts were clustered by their principal components, which give no density of the counts. "
                "Give each column the family 'counts' in loss.families."
            )
        total = np.full(x.shape[0], -np.inf)
        with serial_blas():
            for span, rows, fitted in draws.pieces(Conditions.stored_in(fit).rows(new_rows)):
                total[span] = np.logaddexp(total[span], np.logaddexp.reduce(fitted.log_density(rows)))
        return np.asarray(total - math.log(draws.count))

    def in_order(self, names: Sequence[str]) -> list[str]:
        """From those of the draws' first clusters, a name or "" for each of these."""
        return [names[number] if number < len(names) else "" for number in self._order]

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
        draws, conditions = DrawnMixtures(fit), Conditions.stored_in(fit)

        def allocate(table: Table) -> tuple[Array, Array]:
            membership, elsewhere, _ = draws.allocate(conditions.rows(table))
            return membership[:, self._order], elsewhere

        return allocate
