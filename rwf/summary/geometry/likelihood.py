"""A finite mixture. A row's membership is the mean of its responsibilities over the draws, so no search is needed."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.finite.blas import serial_blas
from rwf.engines.finite.em import Expectation, Mixture, Parameters
from rwf.engines.likelihood.chunks import CHUNK_ROWS
from rwf.engines.likelihood.records import mixtures_of
from rwf.engines.likelihood.sampler import fill_empty
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry.base import Geometry
from rwf.summary.labels import Labels

_WORK = 3 * 10**8
"""Draws times rows times clusters. Many rows pin the parameters down, so that few draws are enough."""
_FEWEST_DRAWS = 30
_PARAMETER_CELLS = 2**24
_STEP_CELLS = 2**20


class Draws:
    """The fitted mixtures of as many of a fit's draws as can be afforded."""

    def __init__(self, fit: xr.DataTree) -> None:
        draws = Labels(fit)
        self.clusters, width = (draws.posterior.sizes[name] for name in ("cluster", "parameter"))
        most = min(_WORK // draws.rows, _PARAMETER_CELLS // width) // self.clusters
        picked = np.arange(min(draws.draws, max(_FEWEST_DRAWS, most)))  # any run of draws has each form's share
        forms, shares, packed = (draws.read(name, picked) for name in ("form", "shares", "parameters"))
        self.forms: list[tuple[Mixture, Parameters]] = []
        for form, mixture in enumerate(mixtures_of(fit["forms"])):
            if (own := forms == form).any():
                ends = np.cumsum([overall.shape[2] for overall in mixture.overall])
                blocks = np.split(packed[own].astype(float), ends, axis=2)[:-1]
                self.forms.append((mixture, Parameters(np.log(shares[own]), tuple(blocks))))

    @property
    def count(self) -> int:
        return sum(len(parameters.log_shares) for _, parameters in self.forms)

    def expectations(self, x: Any, exact: bool = False) -> Iterator[tuple[slice, Expectation, Array | float]]:
        """For each chunk of the rows and some of the draws. Only if `exact`, with the log Jacobian."""
        size = max(1, _STEP_CELLS // (self.clusters * min(x.shape[0], CHUNK_ROWS)))
        with serial_blas():
            for span in (slice(first, first + CHUNK_ROWS) for first in range(0, x.shape[0], CHUNK_ROWS)):
                part, known = x[span], dict[Any, Any]()
                for mixture, parameters in self.forms:
                    rows, jacobian = mixture.encode(part, known), mixture.log_jacobian(part) if exact else 0.0
                    for first in range(0, len(parameters.log_shares), size):
                        yield span, mixture.expect(rows, parameters.take(slice(first, first + size)), exact), jacobian

    def allocate(self, x: Any) -> tuple[Array, Array, Array]:
        """Each row's membership, its chance of no cluster, and its mean log density in the forms' coordinates."""
        membership, (inside, density) = np.zeros((self.clusters, x.shape[0])), np.zeros((2, x.shape[0]))
        for span, found, _ in self.expectations(x):
            membership[:, span] += np.einsum("fkr,fr->kr", found.odds, 1 / found.total)
            inside[span] += found.inside.sum(axis=0, dtype=float)
            density[span] += found.log_density.sum(axis=0)
        return (membership / membership.sum(axis=0)).T, np.clip(1 - inside / self.count, 0, 1), density / self.count


class Likelihood(Geometry):
    searches_counts = True
    membership: Array
    elsewhere: Array
    _order: Array
    """For each cluster, its number in the draws."""
    _log_densities: Array

    @classmethod
    def own_estimate(cls, model: Model, fit: xr.DataTree) -> Self:
        membership, elsewhere, log_densities = Draws(fit).allocate(
            table_of(fit).values if not model.scaling.is_identity else model.x
        )
        fill_empty(labels := membership.argmax(axis=1), membership.T)
        order = np.lexsort((np.unique(labels, return_index=True)[1], -np.bincount(labels)))
        geometry = cls(model, np.argsort(order)[labels])
        geometry.membership, geometry.elsewhere = membership[:, order], elsewhere
        geometry._order, geometry._log_densities = order, log_densities
        return geometry

    @classmethod
    def is_error_rate(cls, fit: xr.DataTree) -> bool:
        return True

    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        draws, x = Draws(fit), new_rows.values
        draws.forms = [(own, fits) for own, fits in draws.forms if np.isfinite(own.log_jacobian(x[:1])).all()]
        if not draws.forms:
            raise InputError(
                "These counts were clustered by their principal components, which give no density of the counts. "
                "Give each column the family 'counts' in loss.families."
            )
        total = np.full(x.shape[0], -np.inf)
        for span, found, jacobian in draws.expectations(x, exact=True):
            total[span] = np.logaddexp(total[span], np.logaddexp.reduce(found.log_density.astype(float)) + jacobian)
        return np.asarray(total - math.log(draws.count))

    @cached_property
    def centers(self) -> Array:
        """Each row counts towards each cluster by its membership, and a wild row towards none."""
        x, weights = self.model.x, (self.membership * (self.model.weights * (1 - self.elsewhere.round(6)))[:, None]).T
        if not isinstance(x, np.ndarray):
            return np.asarray(weights @ x / weights.sum(axis=1, keepdims=True))
        with np.errstate(invalid="ignore"):
            return np.asarray(weights @ np.nan_to_num(x) / (weights @ ~np.isnan(x)))

    def remoteness(self) -> Array:
        """A row with gaps has a high density only for lack of cells, so it is never the most typical."""
        x, own = self.model.x, self.membership[np.arange(len(self.labels)), self.labels]
        gaps = np.isnan(x).sum(axis=1) if isinstance(x, np.ndarray) else 0
        return np.asarray(1e6 * gaps - self._log_densities - np.log(own))

    def allocation(self, fit: xr.DataTree) -> Callable[[Table], tuple[Array, Array]]:
        draws = Draws(fit)

        def allocate(table: Table) -> tuple[Array, Array]:
            membership, elsewhere, _ = draws.allocate(table.values)
            return membership[:, self._order], elsewhere

        return allocate
