"""The best partition of a fit, together with its loss's view of it."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.model import Model, config_of
from rwf.errors import InputError, RwfWarning, counted, unknown
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry import Geometry, geometry_class, geometry_of, model_of
from rwf.summary.geometry.plain import plain_geometry
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.naming import kept_numbers, stored_names
from rwf.summary.partition.least_loss import least_loss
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

    @cached_property
    def table(self) -> Table | None:
        return table_of(self.fit) if "observed_data" in self.fit.children else None

    @property
    def names(self) -> list[str]:
        """Each cluster's stored name, or else its known class, or else ""."""
        classes = self.geometry.class_names if self.geometry else ()
        return [
            name or known for name, known in zip_longest(stored_names(self.fit, self.labels), classes, fillvalue="")
        ]

    @property
    def distance(self) -> str:
        """The criterion by which draws are set against the estimate."""
        return self.criterion if self.criterion in CRITERIA else "vi"


def estimate_of(
    fit: xr.DataTree, criterion: str = "vi", level: float = 0.95, searched: int | None = None, **others: Any
) -> Estimate:
    check_options(criterion, level, searched, **others)
    draws, (model, stand_in) = Labels(fit), _model_for(fit)
    if model and (own := geometry_class(model.loss).own_estimate(model, fit)):
        return Estimate(fit, draws, own.labels, criterion, level, np.arange(draws.draws), own, "")
    picked = evenly_spaced(draws.draws, searched or affordable_draws(draws.rows))
    if criterion in CRITERIA:
        labels = best_partition(draws, picked, criterion, _only_count(model))
    elif model:
        labels = least_loss(model, fit, [best_partition(draws, picked, "vi", _only_count(model))])
    else:
        raise InputError("The partition of least loss needs the run's loss, which is not at hand. Use vi or binder.")
    labels = kept_numbers(fit, labels)[labels]
    _warn_of_another_count(fit, int(labels.max()) + 1)
    return Estimate(fit, draws, labels, criterion, level, picked, _geometry_for(fit, model, labels), stand_in)


def known_estimate(fit: xr.DataTree, summary: xr.Dataset) -> Estimate:
    """That of a summary, with no second search."""
    draws, labels, settings = Labels(fit), summary["labels"].values, summary.attrs
    picked, (model, stand_in) = evenly_spaced(draws.draws, settings["searched"]), _model_for(fit)
    own = geometry_class(model.loss).own_estimate(model, fit) if model else None
    geometry = own or _geometry_for(fit, model, labels)
    return Estimate(fit, draws, labels, settings["criterion"], settings["level"], picked, geometry, stand_in)


def check_options(criterion: Any, level: Any = 0.95, searched: Any = None, **others: Any) -> None:
    for name in others:
        raise unknown("option", name, ("criterion", "level", "searched"))
    if criterion not in (known := [*CRITERIA, "loss"]):
        raise unknown("criterion", criterion, known)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if searched is not None and (not isinstance(searched, Integral) or int(searched) < 1):
        raise InputError(f"searched is a number of draws, at least 1, not {searched!r}.")


def _model_for(fit: xr.DataTree) -> tuple[Model | None, str]:
    """The run's own if its plugins are at hand; otherwise the reason for a stand-in."""
    if "observed_data" not in fit.children:
        return None, ""
    for group in ("observed_data", "input"):  # once, so that the model, the export and the report share one table
        fit[group].load()
    if "loss" not in (config := config_of(fit)):
        return None, f"These draws come with no loss, {_STAND_IN}."
    try:
        return model_of(fit), ""
    except InputError:
        names = f"the loss {config['loss']['name']!r} or the prior {config['prior']['name']!r}"
        return None, f"The plugin of {names} is not installed as it was for the run, {_STAND_IN}."


def _geometry_for(fit: xr.DataTree, model: Model | None, labels: Array) -> Geometry | None:
    if model:
        return geometry_of(model, labels)
    return plain_geometry(table_of(fit), labels) if "observed_data" in fit.children else None


def _only_count(model: Model | None) -> int | None:
    """The number of clusters, if the prior allows no other."""
    allowed = np.flatnonzero(np.isfinite(model.prior.costs(len(model.weights))[0][1:])) if model else np.empty(0)
    return int(allowed[0]) + 1 if len(allowed) == 1 else None


def _warn_of_another_count(fit: xr.DataTree, found: int) -> None:
    config = config_of(fit)
    if (asked := config.get("run", {}).get("clusters")) and found != asked and asked == round(asked):
        warnings.warn(
            f"You asked for {counted(round(asked), 'cluster')}, but the best partition has {found:,}, since the prior "
            f"{config['prior']['name']!r} does not fix their number. For exactly {round(asked):,}, use "
            "--method mixture, or --prior uniform.",
            RwfWarning,
            stacklevel=5,
        )
