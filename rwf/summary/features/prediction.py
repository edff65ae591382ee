"""A new row's probability of each feature: its features under each draw's means, aligned and averaged."""

from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.features.search import assigned
from rwf.engines.features.space import FeatureSpace
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.features.draws import Draw
from rwf.summary.features.estimate import estimate_of
from rwf.summary.geometry import model_of
from rwf.summary.labels import evenly_spaced

_MOST_DRAWS = 400
_MOST_ENUMERATED = 10
"""Up to this many features besides the base, every combination is tried."""
_CELLS_AT_ONCE = 2**21
_FARTHEST = 1e100


def predict(fit: xr.DataTree, new_rows: Table, **options: Any) -> xr.DataArray:
    """An optimiser's draw gives a row the features that cost least, and a Gibbs draw weighs them all."""
    estimate, model = estimate_of(fit, **options), model_of(fit)
    draws, space = estimate.draws, FeatureSpace.of(model)
    with np.errstate(over="ignore"):
        x = model.see(new_rows) / space.value_unit
    if not (near := np.abs(x).max(axis=1) < _FARTHEST).all():
        raise InputError(
            f"The values in {new_rows.describe_row(int(np.argmin(near)))} are over {_FARTHEST:g} times the fit's. "
            "Give new rows in the units of the old."
        )
    sampled = "learning_rate" in fit["posterior"]
    rates = fit["posterior"].dataset["learning_rate"].values.ravel() if sampled else np.ones(len(draws))
    # What the prior asks of one more row, of weight 1, for joining a feature of each size.
    joining = np.diff(model.prior.costs(space.rows + 1)[1]) / (loss_unit := space.loss_unit / space.weight_unit)
    picked, count = evenly_spaced(len(draws), _MOST_DRAWS), len(estimate.reference.draw.means)
    held, matched = np.zeros((len(x), count)), np.zeros(count)
    for draw, rate in zip(draws.read(picked), rates[picked], strict=True):
        scaled = Draw(draw.has, draw.means / space.column_scales / space.value_unit)
        prices = joining[draw.has.sum(axis=0, dtype=np.int64)] / rate
        match = estimate.reference.match(draw)
        held += match.memberships(_memberships(x, scaled, prices, rate * loss_unit if sampled else None))
        matched += match.found
    coordinates = {"feature": np.arange(count), "matched": ("feature", matched / len(picked))}
    return xr.DataArray(held / len(picked), coordinates, ("row", "feature"), "probability")


def _memberships(x: Array, draw: Draw, prices: Array, rate: float | None) -> Array:
    """Under the cost |row − its means|² + its prices: the cheapest, or the mean under exp(−rate·cost).

    A new row keeps the base, without which a feature and its complement would not predict alike.
    """
    free, memberships = draw.shares < 1, np.ones((len(x), len(draw.means)))
    if free.any():
        rest, means = x - draw.means[~free].sum(axis=0), draw.means[free]
        if len(means) <= _MOST_ENUMERATED:
            memberships[:, free] = _enumerated(rest, means, draw.shares[free], prices[free], rate)
        else:
            memberships[:, free] = _searched(rest, means, prices[free], rate)
    return memberships


def _enumerated(x: Array, means: Array, shares: Array, prices: Array, rate: float | None) -> Array:
    x = x - shares @ means  # so that a large offset cancels before anything is squared
    patterns = np.arange(2 ** len(means))[:, None] >> np.arange(len(means)) & 1
    sums, parts = (patterns - shares) @ means, []
    offsets, step = np.square(sums).sum(axis=1) + patterns @ prices, _CELLS_AT_ONCE // len(patterns)
    for first in range(0, len(x), step):
        costs = offsets - 2 * x[first : first + step] @ sums.T
        if rate is None:
            parts.append(patterns[costs.argmin(axis=1)])
        else:
            odds = np.exp(rate * (costs.min(axis=1, keepdims=True) - costs))
            parts.append(odds @ patterns / odds.sum(axis=1, keepdims=True))
    return np.concatenate(parts)


def _searched(x: Array, means: Array, prices: Array, rate: float | None) -> Array:
    """Each feature given the others, at the combination that a search finds to fit best."""
    has = assigned(x, means, np.zeros(1, np.uint8))
    costs = (1 - 2 * has) * np.square(means).sum(axis=1) - 2 * (x - has @ means) @ means.T + prices
    chances: Array = costs < 0 if rate is None else 0.5 - 0.5 * np.tanh(rate * costs / 2)
    return chances
