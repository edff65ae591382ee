"""Going on from a store: which settings must be as they were, and which are taken from it."""

import json
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rwf.data.table import Table
from rwf.engines.base import Config, Job, Plan
from rwf.errors import RwfWarning, StoreError, listed
from rwf.settings import plain
from rwf.store import reader
from rwf.store.destination import Destination
from rwf.store.tree import data_hash, table_of

_MODEL = ("loss", "prior", "engine")
_FREE = {"draws", "threads", "device", "scheduler", "chunk_size", "out", "resume", "overwrite", "method"}
_FREE |= {"outcomes", "predictors", "text"}
"""Settings of `[run]` that may change when a run is resumed."""
_NEVER_RESOLVED = {"loss.name", "prior.name", "engine.name", "data.standardize"}
_NEVER_RESOLVED |= {"run.seed", "run.chains", "run.clusters", "run.groups", "run.strata", "run.known", "run.adjust"}
"""Settings that are final before the pilot."""


def prepare(job: Job, destination: Destination | None) -> Plan:
    """The engine's plan. When resuming, it is of the store's model, or else the run is refused.

    An engine that keeps its fit in the store goes on from that. For any other, what the caller left to the data is
    chosen afresh, since only that gives the draws of an unbroken run. If the choice is not the store's, as under
    another version of rwf, the store's prevails.
    """
    if destination is None or destination.stored is None:
        return job.config.engine.prepare(job)
    stored = json.loads(destination.stored["config"])
    _refuse(destination, _other_data(destination, job.table, job.config) + _differing(stored, job.config, False))
    if job.config.run.draws < (most := max(destination.stored["draws_done"])):
        _refuse(destination, [f"run.draws ({most:,} are done, {job.config.run.draws:,} asked for)"])
    plan = _planned(job, destination)
    if not (afresh := _differing(stored, plan.config, True)):
        return plan
    config = replace(job.config, **{name: _filled(getattr(job.config, name), stored[name]) for name in _MODEL})
    _refuse(destination, _differing(stored, config, True, unset_agree=True))
    model = replace(job.model, loss=config.loss, prior=config.prior)
    plan = _planned(replace(job, config=config, model=model), destination)
    _refuse(destination, _differing(stored, plan.config, True))
    warnings.warn(
        f"{destination.location} goes on with its own {listed(afresh)}. The new draws are of the same model as the "
        "old, but may start from other fits than an unbroken run's.",
        RwfWarning,
        stacklevel=4,
    )
    return plan


def _planned(job: Job, destination: Destination) -> Plan:
    def held() -> xr.DataTree:
        return reader.tree_of(destination.files, destination.location, without_draws=True)

    return job.config.engine.resume(job, held)


def _filled(part: Any, stored: dict[str, Any]) -> Any:
    """A loss, prior or engine in which the settings that were left open have the store's values."""
    fields = type(part).model_fields
    return part.with_defaults(**{key: value for key, value in stored.items() if key in fields and value is not None})


def _other_data(destination: Destination, table: Table, config: Config) -> list[str]:
    assert destination.stored is not None
    if destination.stored["data_hash"] != data_hash(table):
        return ["the data (its numbers, columns, rows or weights)"]
    shaping = {"groups": "groups", "strata": "strata", "known": "classes", "adjust": "values"}
    named = [(what, name) for key, what in shaping.items() for name in config.run.named_columns.get(key, ())]
    if named and any(destination.stored["draws_done"]):
        before = table_of(reader.tree_of(destination.files, destination.location)).aside
        for what, name in named:
            if name in before and not np.array_equal(before[name], table.aside.get(name, before[name])):
                return [f"the {what} in the column {name!r}"]
    return []


def _differing(stored: dict[str, Any], config: Config, resolved: bool, unset_agree: bool = False) -> list[str]:
    """Until the config is `resolved`, most settings may yet take the stored values."""
    found = []
    for section, settings in config.as_dict().items():
        fields = type(getattr(config, section)).model_fields
        same_part = settings.get("name") == stored[section].get("name")
        for key, value in settings.items():
            free = key in _FREE if section == "run" else section == "data" and key != "standardize"
            known = resolved or f"{section}.{key}" in _NEVER_RESOLVED or (same_part and key not in stored[section])
            if free or not known or (unset_agree and value is None):
                continue
            if key in stored[section]:
                was = stored[section][key]
            else:  # the setting is newer than the store, which was made as by its default
                was = plain(fields[key].get_default(call_default_factory=True))
                if was is None and section in _MODEL and resolved:  # the value was chosen from the data
                    continue
            if not _same(was, value):
                found.append(f"{section}.{key} ({_brief(was)} there, {_brief(value)} here)")
    return found


def _refuse(destination: Destination, differences: list[str]) -> None:
    if differences:
        draft = destination.draft
        older = f" To go on with the store that it was to replace, delete {draft.root}." if draft else ""
        raise StoreError(
            f"Cannot resume {destination.location}, because this run differs in {listed(differences)}. "
            f"Use the same data and settings, or start afresh with --overwrite or another --out.{older}"
        )


def _same(old: Any, new: Any) -> bool:
    """Equal, but for the last digits that another processor may round otherwise."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    return (
        math.isclose(old, new, rel_tol=1e-9) if isinstance(old, float) and isinstance(new, float) else bool(old == new)
    )


def _brief(value: Any) -> str:
    text = "unset" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) < 40 else text[:37] + "..."
