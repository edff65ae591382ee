"""The best partition of a fit, together with its loss's view of it."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import xarray as xr

from rwf.engines.model import config_of, model_of
from rwf.errors import InputError, unknown
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry import Geometry, geometry_of
from rwf.summary.geometry.plain import plain_geometry
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.partition.search import CRITERIA, affordable_draws, best_partition

_STAND_IN = "so centres are means, and medoids and predictions take the clusters for normals of one covariance"


@dataclass(frozen=True)
class Estimate:
    fit: xr.DataTree
    draws: Labels
    labels: Array
    criterion: str
    level: float
    searched: Array
    geometry: Geometry | None
    """None if the draws come with no data."""
    stand_in: str
    """Why the geometry is not the run's own; empty if it is."""


def estimate_of(
    fit: xr.DataTree, criterion: str = "vi", level: float = 0.95, searched: int | None = None, **others: Any
) -> Estimate:
    check_options(criterion, level, searched, **others)
    draws = Labels(fit)
    picked = evenly_spaced(draws.draws, searched or affordable_draws(draws.rows))
    labels = best_partition(draws, picked, criterion)
    return Estimate(fit, draws, labels, criterion, level, picked, *geometry_for(fit, labels))


def known_estimate(fit: xr.DataTree, summary: xr.Dataset) -> Estimate:
    """That of a summary, with no second search."""
    draws, labels, settings = Labels(fit), summary["labels"].values, summary.attrs
    picked = evenly_spaced(draws.draws, settings["searched"])
    return Estimate(fit, draws, labels, settings["criterion"], settings["level"], picked, *geometry_for(fit, labels))


def check_options(criterion: Any, level: Any = 0.95, searched: Any = None, **others: Any) -> None:
    for name in others:
        raise unknown("option", name, ("criterion", "level", "searched"))
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if searched is not None and (not isinstance(searched, Integral) or int(searched) < 1):
        raise InputError(f"searched is a number of draws, at least 1, not {searched!r}.")


def geometry_for(fit: xr.DataTree, labels: Array) -> tuple[Geometry | None, str]:
    """The run's own if its plugins are at hand; otherwise a stand-in, with the reason."""
    if "observed_data" not in fit.children:
        return None, ""
    if "loss" not in (config := config_of(fit)):
        return plain_geometry(table_of(fit), labels), f"These draws come with no loss, {_STAND_IN}."
    try:
        model = model_of(fit)
    except InputError:
        names = f"the loss {config['loss']['name']!r} or the prior {config['prior']['name']!r}"
        reason = f"The plugin of {names} is not installed as it was for the run, {_STAND_IN}."
        return plain_geometry(table_of(fit), labels), reason
    return geometry_of(model, labels), ""
