"""One allocation that stands for the draws, and how far they stray from it."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.model import config_of, mean_and_spread
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.features.alignment import Reference
from rwf.summary.features.draws import Draw, FeatureDraws
from rwf.summary.labels import evenly_spaced

_MOST_SEARCHED, _SEARCH_CELLS = 200, 2**25
_CANDIDATES = 20
_MEAN_CELLS = 2**24


@dataclass(frozen=True)
class FeatureEstimate:
    draws: FeatureDraws
    reference: Reference
    level: float
    searched: int


def estimate_of(fit: xr.DataTree, level: float = 0.9, searched: int | None = None, **others: Any) -> FeatureEstimate:
    """Of the draws with the commonest number of features, one that fits well. The others then vote on its rows."""
    _check(level, searched, others)
    draws, observed = FeatureDraws(fit), fit["observed_data"].dataset
    x = observed["data"].values
    weights = observed["row_weights"].values if "row_weights" in observed else np.ones(len(x))
    spread = mean_and_spread(x)[1] if config_of(fit).get("data", {}).get("standardize") else np.ones(x.shape[1])
    scales = np.where(spread > 0, spread, 1.0)
    unit = scales * (np.abs(x / scales).max() or 1.0)
    typical = np.flatnonzero(draws.counts == np.bincount(draws.counts).argmax())
    start = min(
        draws.read(typical[evenly_spaced(len(typical), _CANDIDATES)]),
        key=lambda draw: weights / weights.max() @ np.square((x - draw.has @ draw.means) / unit).sum(axis=1),
    )
    picked = evenly_spaced(len(draws), searched or min(_MOST_SEARCHED, max(_CANDIDATES, _SEARCH_CELLS // draws.cells)))
    return FeatureEstimate(
        draws, Reference(_voted(draws, Reference(start, scales), picked), scales), float(level), len(picked)
    )


def summarize(fit: xr.DataTree, **options: Any) -> xr.Dataset:
    """The options are `level`, of the means' intervals, and `searched`, the number of draws that vote."""
    estimate = estimate_of(fit, **options)
    draws, best = estimate.draws, estimate.reference.draw
    held, matched, means = np.zeros(best.has.shape), np.zeros(len(best.means)), []
    measured = set(evenly_spaced(len(draws), max(100, _MEAN_CELLS // max(1, best.means.size))))
    for place, draw in enumerate(draws.read(np.arange(len(draws)))):
        match = estimate.reference.match(draw)
        held += match.memberships(draw.has)
        matched += match.found
        if place in measured:
            means.append(match.means(draw))
    has = _majority(held, matched, best.has)
    median, low, high = _quantiles(np.array(means), best.means, estimate.level)
    counts, times = np.unique(draws.counts, return_counts=True)
    return xr.Dataset(
        {
            "features": (("row", "feature"), has),
            "probability": (("row", "feature"), held / len(draws)),
            "uncertainty": ("row", doubt(has, held / len(draws))),
            "size": ("feature", has.sum(axis=0, dtype=np.int64)),
            "matched": ("feature", matched / len(draws)),
            "feature_mean": (("feature", "column"), median),
            "feature_mean_low": (("feature", "column"), low),
            "feature_mean_high": (("feature", "column"), high),
            "n_features_share": ("n_features", times / len(draws)),
        },
        {"row": draws.row_names, "feature": np.arange(len(matched)), "column": draws.columns, "n_features": counts},
        {"level": estimate.level, "draws": len(draws), "searched": estimate.searched},
    )


def doubt(has: Array, probability: Array) -> Array:
    """For each row, the largest chance that one of its features is otherwise than `has` says."""
    largest: Array = np.abs(has - probability).max(axis=1, initial=0.0)
    return largest


def _check(level: Any, searched: Any, others: dict[str, Any]) -> None:
    for name in others:
        raise InputError(f"A fit of features has no option {name!r}, only 'level' and 'searched'. Leave it out.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
    if searched is not None and not (isinstance(searched, Integral) and int(searched) > 0):
        raise InputError(f"searched is a number of draws, so give 1 or more, not {searched!r}.")


def _voted(draws: FeatureDraws, reference: Reference, picked: Array) -> Draw:
    """With the commonest feature first."""
    start = reference.draw
    held, matched = np.zeros(start.has.shape), np.zeros(len(start.means))
    for draw in draws.read(picked):
        match = reference.match(draw)
        held += match.memberships(draw.has)
        matched += match.found
    has = _majority(held, matched, start.has)
    order = np.argsort(-has.sum(axis=0, dtype=np.int64), kind="stable")
    return Draw(has[:, order], start.means[order])


def _majority(held: Array, matched: Array, before: Array) -> Array:
    """Among the draws that have each feature. A tie, or a vote that would empty a feature, changes nothing."""
    has = np.where(2 * held == matched, before, 2 * held > matched)
    return np.where(has.any(axis=0), has, before).astype(np.int8)


def _quantiles(means: Array, fallback: Array, level: float) -> Array:
    """The median and the ends of an interval, over the draws that have each feature."""
    ends = np.array([fallback] * 3)
    for feature in range(len(fallback)):
        if len(values := means[~np.isnan(means[:, feature, 0]), feature]):
            ends[:, feature] = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    return ends
