"""The user's table, given back with an answer on each row."""

import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import Table
from rwf.engines.model import config_of, takes_matrix
from rwf.errors import InputError, RwfWarning
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.answers import Fit, as_tree, loss_class, new_table
from rwf.summary.files import checked_output, write_table
from rwf.summary.views import view_of


def export(fit: Fit, out: str | os.PathLike[str] | None = None, **options: Any) -> pd.DataFrame:
    """Every input row in input order, with its answers; those of a dropped row are empty. Also writes `out`."""
    tree = as_tree(fit)
    path = None if out is None else checked_output(out, source_of(tree))
    if "input" in tree.children and tree["input"]["kept"].sum() != tree["observed_data"].sizes["row"]:
        raise InputError("An export has every input row, but this fit is cut to some. Export it whole, and cut that.")
    view = view_of(tree)
    answers = view.row_columns(tree, view.summarize(tree, **options))
    frame = _joined(tree, table_of(tree), answers) if "input" in tree.children else pd.DataFrame(answers)
    if path:
        write_table(frame, path)
    return frame


def predicted_rows(fit: xr.DataTree, new_rows: Any, **options: Any) -> pd.DataFrame:
    """The same for new rows."""
    view, table = view_of(fit), new_table(fit, new_rows)
    for note in table.notes:
        warnings.warn(note, RwfWarning, stacklevel=2)
    return _joined(fit, table, view.prediction_columns(view.predict(fit, table, **options)))


def source_of(fit: xr.DataTree) -> str | None:
    """The path of the table that a fit was made from."""
    path: str | None = config_of(fit).get("data", {}).get("path")
    return path


def _joined(fit: xr.DataTree, table: Table, answers: dict[str, Any]) -> pd.DataFrame:
    given: list[tuple[str, Any]] = []
    if table.row_names is not None:
        given.append((table.row_names_header or "name", table.row_names))
    places = {} if takes_matrix(loss_class(fit)) else {name: place for place, name in enumerate(table.columns)}
    for name in table.input_columns:
        if name in table.aside:
            given.append((name, table.aside[name]))
        elif name in places:
            given.append((name, _input_column(table, places[name])))
    columns: dict[str, Any] = {}
    taken = {*answers, *(name for name, _ in given)}
    for name, values in given:
        free = name
        while free in answers or free in columns or (free != name and free in taken):
            free = f"input_{free}"
        if free != name:
            warnings.warn(f"The input's column {name!r} is written as {free!r}.", RwfWarning, stacklevel=3)
        columns[free] = values
    return pd.DataFrame(columns | {name: _spread(np.asarray(values), table.kept) for name, values in answers.items()})


def _input_column(table: Table, place: int) -> Any:
    """Whole numbers stay whole, as they were written."""
    values = np.empty(len(table.kept))
    values[table.kept], values[~table.kept] = table.values[:, place], table.dropped_values[:, place]
    whole = np.isnan(values) | ((values == np.round(values)) & (np.abs(values) < 2**53))
    return pd.array(values, dtype="Int64") if whole.all() else values


def _spread(values: Array, kept: Array) -> Any:
    column = pd.array(values, dtype="Int64") if values.dtype.kind in "iub" else pd.Series(values).array
    return column.take(np.where(kept, np.cumsum(kept) - 1, -1), allow_fill=True)
