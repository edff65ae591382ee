"""The user's table, given back with an answer on each row."""

import os
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import Table
from rwf.engines.model import config_of
from rwf.errors import InputError, RwfWarning
from rwf.plugin import Array
from rwf.store.fits import Fit
from rwf.store.schema import ALL_ROWS
from rwf.store.tree import table_of
from rwf.summary.answers import as_warned_tree, loss_class, new_table
from rwf.summary.census import SureLimit, is_sampled, require_all_rows
from rwf.summary.files import checked_output, write_table
from rwf.summary.sure import checked_error_rate, sure_rows
from rwf.summary.typed import clustered_column, input_index, typed
from rwf.summary.views import view_of

MOST_PROBABILITIES = 100
"""With more clusters, a column for each would bury the table."""


def export(
    fit: Fit,
    out: str | os.PathLike[str] | None = None,
    *,
    index: bool | None = None,
    error_rate: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Every input row in input order, with its answers; those of a dropped row are empty. Also writes `out`.

    With `index`, the frame has the input's own index. `error_rate` adds the column `sure`.
    """
    tree = as_warned_tree(fit)
    path = None if out is None else checked_output(out, source_of(tree))
    if error_rate is not None:
        checked_error_rate(error_rate)
    if file := file_behind_sample(tree):
        table, frame = None, _rows_of_file(tree, file, error_rate, **options)
    else:
        require_all_rows(tree, "An export", "Use the rows.parquet that `rwf cluster` wrote, or `rwf predict`")
        table = whole_table(tree)
        frame = answered_rows(tree, table, view_of(tree).summarize(tree, **options), error_rate)
    if path:
        write_table(frame, path)
    if table is None or table.index_levels is None:
        return frame
    if index is None and not path:
        warnings.warn(
            "The export counts its rows from 0, and the input had another index, so assigning a column of one to the "
            "other would misplace rows. Give index=True for the input's index, or index=False to keep this one.",
            RwfWarning,
            stacklevel=2,
        )
    return frame.iloc[:, int(_named_by_index(table)) :].set_axis(input_index(table)) if index else frame


def whole_table(fit: xr.DataTree) -> Table | None:
    if "input" not in fit.children:
        return None
    if fit["input"]["kept"].sum() != fit["observed_data"].sizes["row"]:
        raise InputError("An export has every input row, but this fit is cut to some. Export it whole, and cut that.")
    return table_of(fit)


def answered_rows(
    fit: xr.DataTree, table: Table | None, summary: xr.Dataset, error_rate: float | None, probabilities: bool = False
) -> pd.DataFrame:
    answers = view_of(fit).row_columns(fit, summary)
    if error_rate is not None:
        answers["sure"] = sure_rows(summary, error_rate)
    if probabilities and summary.attrs["is_error_rate"] and "membership" in summary:
        shares = summary["membership"].values.T if summary.sizes["cluster"] <= MOST_PROBABILITIES else ()
        answers |= {f"probability_{cluster}": own.round(10) for cluster, own in enumerate(shares)}
    return pd.DataFrame(answers) if table is None else _joined(fit, table, answers)


def predicted_rows(fit: xr.DataTree, new_rows: Any, **options: Any) -> pd.DataFrame:
    """The same for new rows."""
    view, table = view_of(as_warned_tree(fit)), new_table(fit, new_rows)
    for note in table.notes:
        warnings.warn(note, RwfWarning, stacklevel=2)
    return _joined(fit, table, view.prediction_columns(view.predict(fit, table, **options)))


def source_of(fit: xr.DataTree) -> str | None:
    """The path of the table that a fit was made from."""
    path: str | None = config_of(fit).get("data", {}).get("path")
    return path


def file_behind_sample(fit: xr.DataTree) -> str | None:
    """The one file that was read in parts, if it is still there. What needs every row can go back to it."""
    return path if is_sampled(fit) and (path := source_of(fit)) and os.path.isfile(path) else None


def _rows_of_file(fit: xr.DataTree, file: str, error_rate: float | None, **options: Any) -> pd.DataFrame:
    frame = predicted_rows(fit, file, **options)
    if len(frame) != (rows := fit[ALL_ROWS].attrs["rows"]):
        raise InputError(f"{file} has {len(frame):,} rows, and had {rows:,} when it was clustered. Use `rwf predict`.")
    if error_rate is not None:
        frame["sure"] = SureLimit.of(fit, error_rate).allows(frame["uncertainty"].fillna(1).to_numpy())
    return frame


def _joined(fit: xr.DataTree, table: Table, answers: dict[str, Any]) -> pd.DataFrame:
    given: list[tuple[str, Any]] = []
    if table.row_names is not None:
        of_index = table.index_dtypes[0] if len(table.index_dtypes) == 1 else "object"
        dtype = of_index if _named_by_index(table) else table.dtypes.get(table.row_names_header)
        given.append((table.row_names_header or "name", typed(table.row_names, dtype)))
    # A matrix's columns are no variables, and a sparse table's would not fit.
    plain = isinstance(table.values, np.ndarray) and not ((loss := loss_class(fit)) and loss.needs().matrix)
    places = {name: place for place, name in enumerate(table.columns) if plain}
    for name in table.input_columns:
        if name in table.aside:
            given.append((name, typed(table.aside[name], table.dtypes.get(name))))
        elif name in places:
            given.append((name, clustered_column(table, places[name])))
    columns = dict(zip(free_names([name for name, _ in given], answers), (own for _, own in given), strict=True))
    return pd.DataFrame(
        columns | {name: on_input_rows(np.asarray(values), table.kept) for name, values in answers.items()}
    )


def free_names(names: Sequence[str], answers: Collection[str]) -> list[str]:
    """For the input's columns, beside those of the answers."""
    found: dict[str, None] = {}
    taken = {*answers, *names}
    for name in names:
        free = name
        while free in answers or free in found or (free != name and free in taken):
            free = f"input_{free}"
        if free != name:
            warnings.warn(f"The input's column {name!r} is written as {free!r}.", RwfWarning, stacklevel=4)
        found[free] = None
    return list(found)


def _named_by_index(table: Table) -> bool:
    by_column = table.row_names_header in table.dtypes and table.row_names_header not in table.input_columns
    return table.row_names is not None and table.index_levels is not None and not by_column


def on_input_rows(values: Array, kept: Array) -> Any:
    """One value for each kept row, as one for each input row. A dropped row has none, or False."""
    places = np.where(kept, np.cumsum(kept) - 1, -1)
    if values.dtype.kind == "b":
        return values[places] & kept
    column = pd.array(values, dtype="Int64") if values.dtype.kind in "iu" else pd.Series(values).array
    return column.take(places, allow_fill=True)
