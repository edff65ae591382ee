"""The input's own index and types, from the text that a fit keeps."""

from typing import Any

import numpy as np
import pandas as pd

from rwf.data import Table
from rwf.plugin import Array

_WHOLE_NUMBER = r"0|-?[1-9]\d{0,17}"


def input_index(table: Table) -> pd.Index:
    """That of the data frame; for a file or an array, the rows' places from 0."""
    if table.index_levels is None:
        return pd.RangeIndex(len(table.kept))
    levels = [typed(text, dtype) for text, dtype in zip(table.index_levels, table.index_dtypes, strict=True)]
    if len(levels) == 1:
        return pd.Index(levels[0], name=table.index_names[0])
    return pd.MultiIndex.from_arrays(levels, names=table.index_names)


def typed(text: Array, dtype: str | None) -> Any:
    """As `dtype` where that is known and fits. Otherwise whole numbers are numbers if no digit is lost, as in 007."""
    cells = pd.Series(text, dtype=object)
    given = cells.where(cells != "")
    try:
        if dtype in (None, "category"):
            whole = _all_whole(given.dropna())
            found = _whole_numbers(given, "Int64" if given.hasnans else "int64") if whole else text
            return found if dtype is None else pd.Categorical(found if whole else given)
        return _as_type(given, pd.api.types.pandas_dtype(dtype))
    except (ValueError, TypeError, KeyError, OverflowError):
        return text


def clustered_column(table: Table, place: int) -> Any:
    """With the dropped rows' values. Levels are named, and whole numbers stay whole, as they were written."""
    name, values = table.columns[place], np.empty(len(table.kept))
    values[table.kept], values[~table.kept] = table.values[:, place], table.dropped_values[:, place]
    dtype = table.dtypes.get(name)
    if levels := table.levels.get(name):
        codes = np.nan_to_num(values, nan=-1).astype(np.intp)
        if dtype == "category":
            return pd.Categorical.from_codes(codes, typed(np.array(levels, object), None), name in table.ordered)
        return pd.Series(typed(np.array(levels, object), dtype or "object")).array.take(codes, allow_fill=True)
    if dtype and dtype.startswith("timedelta"):
        return pd.to_timedelta(values, unit="s").astype(dtype)
    whole = np.isnan(values) | ((values == np.round(values)) & (np.abs(values) < 2**53))
    return pd.array(values, dtype="Int64") if whole.all() else values


def _all_whole(cells: pd.Series) -> bool:
    return bool(len(cells)) and all(part.str.fullmatch(_WHOLE_NUMBER).all() for part in (cells.iloc[:100], cells))


def _whole_numbers(cells: pd.Series, dtype: Any) -> Any:
    """Never by way of a float, which would round a long identifier."""
    return pd.Series([int(cell) if isinstance(cell, str) else None for cell in cells], dtype=dtype).array


def _as_type(cells: pd.Series, dtype: Any) -> Any:
    if dtype.kind in "iu":
        return _whole_numbers(cells, dtype)
    if dtype.kind == "b":
        cells = cells.map({"True": True, "False": False}.__getitem__, na_action="ignore")
    elif dtype.kind == "m":
        cells = pd.to_timedelta(cells)
    elif dtype.kind == "M":
        cells = pd.to_datetime(cells, format="ISO8601", utc=getattr(dtype, "tz", None) is not None)
    return cells.astype(dtype).array
