"""What any fit says of itself: what was read, what was chosen, whether its chains agree, and then its answers."""

import json
import math
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.diagnostics import diagnose
from rwf.engines.model import config_of
from rwf.errors import counted, listed, spelled
from rwf.reporting.blocks import Block, Detail, Listing, Paragraph, Picture
from rwf.store.schema import ALL_ROWS
from rwf.summary.answers import partial_notice
from rwf.summary.views import kind_of, view_of

_KEY_SETTINGS = ("covariance", "p", "clusters", "penalty", "size_reward", "concentration", "learning_rate")


def overview(fit: xr.DataTree, detail: Detail, **options: Any) -> list[Block]:
    """`options` go to the view's `summarize`. A view may offer a cheaper `glance` for the end of a run."""
    view = view_of(fit)
    summarize = getattr(view, "glance", view.summarize) if detail == "brief" else view.summarize
    return overview_of(fit, summarize(fit, **options), detail)


def overview_of(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    answers = import_module(f"rwf.reporting.{kind_of(fit)}").blocks(fit, summary, detail)
    opening = [*map(Paragraph, _account(fit)), *partial_store(fit)]
    if detail == "brief":
        return [*opening, *_chains(fit, detail), *answers]
    meaning = [Paragraph(fit.attrs["meaning"])] if fit.attrs.get("meaning") else []
    return [*opening, *meaning, *answers, *_chains(fit, detail), *(_settings(fit) if detail == "report" else ())]


def as_json(fit: xr.DataTree, **options: Any) -> str:
    """The summary for programs: each variable as nested lists, with null for a number that is not finite."""
    summary = view_of(fit).summarize(fit, **options)
    chains = {trace.name: {"r_hat": trace.r_hat, "effective_size": trace.effective_size} for trace in _traces(fit)}
    content = {
        "complete": fit.attrs.get("complete", True),
        "meaning": fit.attrs.get("meaning", ""),
        "config": config_of(fit),
        "diagnostics": chains,
        **summary.attrs,
        "notes": [*fit.attrs.get("notes", ()), *summary.attrs.get("notes", ())],
    }
    return dataset_json(summary, content)


def dataset_json(dataset: xr.Dataset, attributes: dict[str, Any]) -> str:
    dimensions = {name: variable.dims for name, variable in dataset.data_vars.items()}
    values = {name: variable.values for name, variable in dataset.variables.items()}
    return json.dumps(_plain(attributes | {"dimensions": dimensions} | values), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return (np.where(np.isfinite(value), value, np.array(None)) if value.dtype.kind == "f" else value).tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _account(fit: xr.DataTree) -> list[str]:
    sentences, config = [], config_of(fit)
    if "observed_data" in fit.children:
        observed = fit["observed_data"].dataset
        rows = int(fit[ALL_ROWS]["size"].sum()) if ALL_ROWS in fit.children else observed.sizes["row"]
        size = f"{counted(rows, 'row')} and {counted(observed.sizes['column'], 'column')}"
        sentences.append(f"Used {size}: {listed(observed['column'].values, 8)}.")
    sentences += map(spelled, fit.attrs.get("notes", ()))
    chains, draws = _counts(fit)
    made = counted(draws, "draw") if chains == 1 else f"{chains} chains of {counted(draws, 'draw')}"
    if {"loss", "prior", "engine", "run"} <= config.keys():
        parts = ", ".join(_spelled(section, config[section]) for section in ("loss", "prior", "engine"))
        facts = [f"Method {config['run'].get('method')}: {parts}", *([made] if draws else [])]
        sentences.append("; ".join([*facts, f"seed {config['run'].get('seed')}."]))
    elif draws:
        sentences.append(f"{made} from another sampler.")
    return sentences


def partial_store(fit: xr.DataTree) -> list[Block]:
    return [] if fit.attrs.get("complete", True) else [Paragraph(spelled(partial_notice(fit)), "warning")]


def _counts(fit: xr.DataTree) -> tuple[int, int]:
    sizes = fit["posterior"].sizes if "posterior" in fit.children else {}
    return sizes.get("chain", 1), sizes.get("draw", 0)


def _spelled(section: str, settings: dict[str, Any]) -> str:
    chosen = [f"{key} {_shown(settings[key])}" for key in _KEY_SETTINGS if settings.get(key) is not None]
    return f"{section} {settings['name']}" + (f" ({', '.join(chosen)})" if chosen else "")


def _shown(value: Any) -> str:
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            return f"a {len(value)} by {len(value[0])} matrix"
        return listed(map(_shown, value), 8)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _traces(fit: xr.DataTree) -> list[Any]:
    """Independent draws need no diagnosis. Of the engines, those that run chains have a burn-in."""
    chained = "burn_in" in config_of(fit).get("engine", {}) or _counts(fit)[0] > 1
    return diagnose(fit) if chained else []


def _chains(fit: xr.DataTree, detail: Detail) -> list[Block]:
    if not (traces := _traces(fit)):
        return []
    rows = [[trace.name, f"{trace.r_hat:.3f}", f"{trace.effective_size:,.0f}"] for trace in traces]
    caption = "" if detail == "brief" else "Chains that agree have an R-hat below 1.05."
    blocks: list[Block] = [Listing("Chains", ["trace", "R-hat", "effective draws"], rows, caption)]
    if detail == "report":
        from functools import partial

        from rwf import plot

        blocks += [
            Picture(
                f"Trace: {trace.name.replace('_', ' ')}", partial(plot.trace, fit, name=trace.name), size=(7.0, 2.4)
            )
            for trace in traces
        ]
    return blocks


def _settings(fit: xr.DataTree) -> list[Block]:
    rows = [
        [f"{section}.{key}", _shown(value)]
        for section, settings in config_of(fit).items()
        for key, value in settings.items()
        if value is not None and key not in ("resume", "overwrite")
    ]
    return [Listing("Settings", ["setting", "value"], rows)] if rows else []
