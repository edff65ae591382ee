"""Other fits of the same table: at another number of clusters, of another answer, or inside one cluster."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rwf.api.running import run
from rwf.data import Table
from rwf.engines import engine_names
from rwf.engines.mixture import starting_from
from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.plugin.registry import registry
from rwf.store.tree import table_of
from rwf.summary.census import require_all_rows
from rwf.summary.geometry import model_of
from rwf.summary.levels import evidence_at, with_alternative

_KEPT = ("method", "draws", "chains", "seed", "groups", "strata", "known", "adjust", "outcomes", "predictors", "text")
_SET_BY_K = {"clusters", "penalty", "concentration"}
_OF_THE_SEARCH = {"alternative", "clusters_between", "min_share"}


def at_clusters(fit: xr.DataTree, clusters: int) -> xr.DataTree:
    """In memory. A mixture follows the best partition that its search found there, and keeps that search's record."""
    settings = _settings(fit)
    exact = next(kind for kind in registry().items("prior") if kind.abilities().uniform)
    if settings["engine"]["name"] in engine_names(type(model_of(fit).loss), exact):
        settings["prior"] = exact.name  # any other prior only aims at a number
    if "search" not in fit.children or clusters not in fit["search"]["n_clusters"]:
        return run(replace(table_of(fit), hints=()), clusters=clusters, **settings)
    search = fit.children["search"].to_dataset(inherit=False).load()
    search = search.assign_attrs(evidence=evidence_at(fit, clusters))
    return _following(fit, search, clusters, settings | {"clusters": clusters})


def alternative(fit: xr.DataTree, place: int) -> xr.DataTree:
    search = with_alternative(fit.children["search"].to_dataset(inherit=False).load(), place)
    return _following(fit, search, search.attrs["chosen"], _settings(fit))


def inside(fit: xr.DataTree, rows: Array) -> xr.DataTree:
    """A new search among these of the rows that were used."""
    table, settings = table_of(fit), _settings(fit)
    places = np.flatnonzero(table.kept)[rows]
    for key in ("groups", "strata", "known"):
        if isinstance(settings.get(key), list):  # a value for each input row
            settings[key] = [settings[key][place] for place in places]
    return run(_only(table, rows, places), **settings)


def _following(fit: xr.DataTree, search: xr.Dataset, clusters: int, settings: dict[str, Any]) -> xr.DataTree:
    settings["engine"] = starting_from(settings["engine"], search["best_labels"].sel(n_clusters=clusters).values)
    other = run(replace(table_of(fit), hints=()), **settings)
    other["search"] = search.assign_attrs(anchored=other["search"].attrs["anchored"])
    return other


def settings_for_its_file(fit: xr.DataTree) -> dict[str, Any]:
    """To read the fit's file as before, and cluster it afresh."""
    reading = {f"data.{key}": value for key, value in config_of(fit)["data"].items() if key != "path"}
    return _model_settings(fit) | {"standardize": None, "set": reading}


def _settings(fit: xr.DataTree) -> dict[str, Any]:
    require_all_rows(fit, "Another fit", "Cluster the table again with --clusters or --alternative")
    return _model_settings(fit)


def _model_settings(fit: xr.DataTree) -> dict[str, Any]:
    """Those of the fit, less what has to do with its number of clusters."""
    config = config_of(fit)
    if "loss" not in config:
        raise InputError("These draws come with no model to refit. Use a fit that rwf.run made.")
    settings: dict[str, Any] = {key: config["run"].get(key) for key in _KEPT}
    settings["prior"] = {key: value for key, value in config["prior"].items() if key not in _SET_BY_K}
    settings["engine"] = {key: value for key, value in config["engine"].items() if key not in _OF_THE_SEARCH}
    return settings | {"loss": config["loss"], "standardize": config["data"]["standardize"]}


def _only(table: Table, rows: Array, places: Array) -> Table:
    """`rows` count among the kept ones, and `places` among the input's."""
    by_row = {name: getattr(table, name) for name in ("values", "target", "row_weights")}
    changes: dict[str, Any] = {name: None if own is None else own[rows] for name, own in by_row.items()}
    changes |= {"kept": np.ones(len(rows), bool), "dropped_values": table.dropped_values[:0], "notes": (), "hints": ()}
    changes["aside"] = {name: cells[places] for name, cells in table.aside.items()}
    changes["row_names"] = None if table.row_names is None else table.row_names[places]
    if table.index_levels is None:  # the rows keep their places as their index
        text = places.astype(str).astype(object)[None]
        return replace(table, **changes, index_names=(None,), index_dtypes=("int64",), index_levels=text)
    return replace(table, **changes, index_levels=table.index_levels[:, places])
