"""The questions that any fit answers, whatever its kind. Each takes a fit or the path of its store."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from rwf.data import DataSettings, Table, read_new_rows
from rwf.engines.model import config_of
from rwf.errors import InputError, RwfWarning, counted
from rwf.plugin import Needs
from rwf.plugin.registry import registry
from rwf.store.fits import Fit, as_tree
from rwf.store.tree import coordinates
from rwf.summary.views import view_of


def summarize(fit: Fit, **options: Any) -> xr.Dataset:
    """The best estimate and its uncertainty. For partitions, the options are `criterion`, `level` and `searched`."""
    tree = as_warned_tree(fit)
    return view_of(tree).summarize(tree, **options)


def predict(fit: Fit, new_rows: Any, **options: Any) -> xr.DataArray:
    """`rwf.predict` in memory."""
    tree = as_warned_tree(fit)
    table = new_table(tree, new_rows)
    return _on_input_rows(view_of(tree).predict(tree, table, **options), table)


def log_predictive_density(fit: Fit, new_rows: Any) -> xr.DataArray:
    """Of each new row, in the user's units, averaged over the draws. Only a model of the rows' density has one."""
    tree = as_warned_tree(fit)
    if (density := getattr(view_of(tree), "log_predictive_density", None)) is None:
        raise InputError("This fit has no predictive density. Use a method such as dp-mixture or sdp-rich.")
    table = new_table(tree, new_rows)
    return _on_input_rows(xr.DataArray(np.asarray(density(tree, table)), dims="row", name="log_density"), table)


def as_warned_tree(fit: Fit) -> xr.DataTree:
    """For an answer that has no place of its own to say that the store is partial."""
    tree = as_tree(fit)
    if not tree.attrs.get("complete", True):
        warnings.warn(partial_notice(tree), RwfWarning, stacklevel=3)
    return tree


def partial_notice(fit: xr.DataTree) -> str:
    sizes = fit["posterior"].sizes if "posterior" in fit.children else {}
    draws, planned = sizes.get("draw"), config_of(fit).get("run", {}).get("draws")
    held = f": this rests on {draws:,} of {counted(planned, 'draw')}" if draws and planned else ""
    each = " in each chain" if held and sizes.get("chain", 1) > 1 else ""
    return f"The store is partial{held}{each}. Run again with --resume to finish it."


def new_table(fit: xr.DataTree, new_rows: Any, further: Sequence[str] = ()) -> Table:
    """In the fit's columns and any `further`. The format is judged afresh, but missing cells are spelled as before."""
    if isinstance(new_rows, Table):
        return new_rows
    layout = json.loads(fit["input"].attrs["layout"]) if "input" in fit.children else {}
    loss = loss_class(fit)
    table = read_new_rows(
        new_rows,
        [*fitted_columns(fit), *further],
        DataSettings.for_new_rows(config_of(fit).get("data", {})),
        needs=loss.needs() if loss else Needs(),
        indicators=layout.get("indicators"),
        levels=layout.get("levels"),
        scales=layout.get("scales"),
    )
    for hint in table.hints:
        warnings.warn(hint, RwfWarning, stacklevel=3)
    return table


def fitted_columns(fit: xr.DataTree) -> list[str]:
    for group in fit.children.values():
        if "column" in group.coords:
            return list(map(str, group.dataset["column"].values))
    raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")


def loss_class(fit: xr.DataTree) -> Any:
    """None if the draws have no loss, or its plugin is not installed."""
    name = config_of(fit).get("loss", {}).get("name", "")
    entry = registry().entries["loss"].get(name)
    return registry().passed.get(("loss", name)) or (entry.item if entry else None)


def _on_input_rows(answer: xr.DataArray, table: Table) -> xr.DataArray:
    if table.kept.all():
        return answer.assign_coords(coordinates(table, {"row": 0}))
    places = np.arange(len(table.kept))
    spread = answer.assign_coords(row=places[table.kept]).reindex(row=places)
    return spread if table.row_names is None else spread.assign_coords(row=table.row_names)
