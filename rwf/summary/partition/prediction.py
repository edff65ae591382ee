"""New rows: their probability of each cluster of the estimate, and their density."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.model import model_of
from rwf.errors import InputError, RwfWarning
from rwf.plugin import Array
from rwf.summary.alignment import align
from rwf.summary.geometry import Geometry
from rwf.summary.geometry.scaled import Scaled
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.partition.estimate import Estimate

_BLOCK_CELLS = 2**21
_PARAMETER_CELLS = 2**24
_GOLDEN = (math.sqrt(5) - 1) / 2

Allocation = Callable[[Array], tuple[Array, Array]]
"""From new rows to their probabilities of the clusters, given one of them, and their chance of none."""


def allocation_of(estimate: Estimate) -> Callable[[Table], xr.DataArray]:
    """A posterior allocates against the fixed estimate; an optimiser's draws each cast a vote."""
    geometry = estimate.geometry
    if geometry is None:
        raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")
    if estimate.stand_in:
        warnings.warn(estimate.stand_in, RwfWarning, stacklevel=4)
    shape = geometry.model.loss.shape
    fixed = estimate.stand_in or shape == "marginal" or "learning_rate" in estimate.draws.posterior
    allocate = _against_estimate(estimate, geometry) if fixed else _by_vote(estimate, geometry)
    clusters = len(geometry.masses)
    size = max(
        16, _BLOCK_CELLS // (estimate.draws.rows if shape == "pairwise" else clusters + geometry.model.x.shape[1])
    )

    def predict(table: Table) -> xr.DataArray:
        x = geometry.model.see(table)
        parts = [allocate(x[first : first + size]) for first in range(0, len(x), size)]
        shares, elsewhere = (np.concatenate(part) for part in zip(*parts, strict=True))
        places = {"cluster": np.arange(clusters), "elsewhere": ("row", elsewhere)}
        return xr.DataArray(shares, places, ("row", "cluster"), "probability")

    return predict


def log_density(fit: xr.DataTree, table: Table) -> Array:
    model = model_of(fit)
    if model.loss.shape == "marginal":
        from rwf.engines.conjugate.predictive import log_predictive_density

        return log_predictive_density(fit, model.see(table))
    if model.loss.shape != "scaled":
        raise InputError(f"The loss {model.loss.name!r} gives no density. Use a method such as dp-mixture or sdp-rich.")
    draws, x = Labels(fit), model.see(table)
    geometry, total = Scaled(model, np.zeros(draws.rows, int)), np.full(len(x), -np.inf)
    picked = _affordable(draws, geometry)
    for draw in _stored(draws, picked):
        total = np.logaddexp(total, geometry.log_density(draw, x))
    density: Array = total - math.log(len(picked)) - np.log(model.scaling.scale).sum()
    return density


def _against_estimate(estimate: Estimate, geometry: Geometry) -> Allocation:
    """Rigon, Herring and Dunson (2023), equation 11, at the mean learning rate and with the prior's part."""
    posterior, prior = estimate.draws.posterior, geometry.model.prior
    rate = 1.0
    if not estimate.stand_in:
        rate = float(posterior["learning_rate"].mean()) if "learning_rate" in posterior else 1.0
        if "concentration" in posterior:
            prior = prior.replace(concentration=float(posterior["concentration"].mean()))
    costs = _prior_costs(prior.costs(estimate.draws.rows + 1), np.bincount(estimate.labels))

    def allocate(x: Array) -> tuple[Array, Array]:
        logits = -rate * geometry.rise(x) - costs
        old = np.logaddexp.reduce(logits[:, :-1], axis=1)
        shares = np.exp(logits[:, :-1] - logits[:, :-1].max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True), np.exp(logits[:, -1] - np.logaddexp(old, logits[:, -1]))

    return allocate


def _by_vote(estimate: Estimate, geometry: Geometry) -> Allocation:
    """In each draw a new row has a random weight like the old ones, and takes its cheapest matched cluster.

    The weights are evenly spread quantiles of Exp(1), so a row's answer is the same whatever rows come with it.
    """
    draws, tables = estimate.draws, geometry.model.prior.costs(estimate.draws.rows + 1)
    picked = _affordable(draws, geometry)
    quantiles = (np.argsort(np.argsort(np.arange(len(picked)) * _GOLDEN % 1)) + 0.5) / len(picked)
    weights = -np.log1p(-quantiles) if len(picked) > 1 else np.ones(1)
    matches = align(draws, estimate.labels, picked).matches
    voters = [
        (geometry.rule(draw), _prior_costs(tables, np.bincount(draw["labels"].values)), match, weight)
        for draw, match, weight in zip(_stored(draws, picked), matches, weights, strict=True)
    ]

    def allocate(x: Array) -> tuple[Array, Array]:
        prepared, everyone = geometry.prepare(x), np.arange(len(x))
        votes, elsewhere = np.zeros((len(x), matches.shape[1])), np.zeros(len(x))
        for rule, prior_costs, match, weight in voters:
            costs, matched = rule(prepared, weight) + prior_costs, np.flatnonzero(match >= 0)
            choice = matched[np.argmin(costs[:, match[matched]], axis=1)]
            votes[everyone, choice] += 1
            elsewhere += costs[everyone, np.argmin(costs, axis=1)] < costs[everyone, match[choice]]
        return votes / len(voters), elsewhere / len(voters)

    return allocate


def _prior_costs(tables: tuple[Array, Array], sizes: Array) -> Array:
    """Of joining each cluster, and last of opening one. An estimate may have a K that the prior forbids."""
    count_cost, size_cost = tables
    now, then = count_cost[len(sizes)], count_cost[len(sizes) + 1]
    opening = then - now + size_cost[1] if math.isfinite(now) else math.inf
    return np.append(size_cost[sizes + 1] - size_cost[sizes], opening)


def _parameters(draws: Labels) -> list[str]:
    return [name for name in ("centers", "covariance", "learning_rate") if name in draws.posterior]


def _affordable(draws: Labels, geometry: Geometry) -> Array:
    cells = sum(draws.posterior[name].size for name in _parameters(draws)) // draws.draws
    return evenly_spaced(draws.draws, min(geometry.most_rules, max(20, _PARAMETER_CELLS // (cells + 1))))


def _stored(draws: Labels, picked: Array) -> Iterator[dict[str, Any]]:
    """Each draw's variables, without their padding."""
    values = {name: draws.read(name, picked) for name in _parameters(draws)}
    for place, labels in enumerate(draw for batch in draws.batches(picked) for draw in batch):
        found, clusters = {"labels": xr.Variable("row", labels)}, int(labels.max()) + 1
        for name, stacked in values.items():
            dimensions = draws.posterior.variables[name].dims[2:]
            found[name] = xr.Variable(
                dimensions, stacked[place][:clusters] if "cluster" in dimensions else stacked[place]
            )
        yield found
