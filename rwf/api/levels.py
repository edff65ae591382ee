"""A fit at another number of clusters."""

from dataclasses import replace
from typing import Any

import xarray as xr

from rwf.api.running import run
from rwf.engines import engine_names
from rwf.engines.mixture import starting_from
from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.plugin.registry import registry
from rwf.store.tree import table_of
from rwf.summary.geometry import model_of

_KEPT = ("method", "draws", "chains", "seed", "groups", "strata", "known", "adjust", "outcomes", "predictors")
_SET_BY_K = {"clusters", "penalty", "concentration"}


def at_clusters(fit: xr.DataTree, clusters: int) -> xr.DataTree:
    """In memory. A mixture begins from the best fit that its search found there, and keeps that search's record."""
    config = config_of(fit)
    if "loss" not in config:
        raise InputError("These draws come with no model to refit. Use a fit that rwf.run made.")
    settings: dict[str, Any] = {key: config["run"].get(key) for key in _KEPT}
    settings["prior"] = {key: value for key, value in config["prior"].items() if key not in _SET_BY_K}
    settings |= {"loss": config["loss"], "engine": config["engine"], "standardize": config["data"]["standardize"]}
    exact = next(kind for kind in registry().items("prior") if kind.abilities().uniform)
    if config["engine"]["name"] in engine_names(type(model_of(fit).loss), exact):
        settings["prior"] = exact.name  # any other prior only aims at a number
    search = fit.children.get("search")
    if search is not None and clusters in search["n_clusters"]:
        labels = search.dataset["best_labels"].sel(n_clusters=clusters).values
        settings["engine"] = starting_from(config["engine"], labels)
    other = run(replace(table_of(fit), hints=()), clusters=clusters, **settings)
    if search is not None and clusters in search["n_clusters"]:
        other["search"] = search.to_dataset(inherit=False).load()
    return other
