"""A column of equally long lists of numbers, such as embeddings, as a block of columns: `name_1`, `name_2`, ..."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rwf.data.raw import RawColumn, RawTable, Texts, column_name
from rwf.data.settings import DataSettings
from rwf.limits import require_cells

_SPELLED_ROWS = 4096


def holds_lists(values: Any) -> bool:
    """Judged by the first filled cell of a pandas series or a NumPy array."""
    import pandas as pd

    if values.dtype.kind != "O" or values.dtype.name in ("category", "str", "string"):
        return False
    return isinstance(next(iter(pd.Series(values).dropna()[:1]), None), list | tuple | np.ndarray)


def as_block(name: str, values: Any) -> RawColumn | None:
    """None unless the lists hold numbers and are equally long. A row without a list lacks all its values."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        lists = pa.array(values, from_pandas=True)
        lengths = np.asarray(pc.list_value_length(lists).fill_null(0))
        flat = pc.list_flatten(lists)
    except (pa.ArrowException, OverflowError):
        return None
    width, filled = int(lengths.max()), lengths > 0
    is_numeric = pa.types.is_floating(flat.type) or pa.types.is_integer(flat.type) or pa.types.is_decimal(flat.type)
    if not (is_numeric and width) or (lengths[filled] != width).any():
        return None

    def parts() -> list[RawColumn]:
        require_cells(len(lengths), width)
        numbers = np.full((width, len(lengths)), np.nan)
        cells = np.asarray(flat.cast("float64") if pa.types.is_decimal(flat.type) else flat)
        numbers[:, slice(None) if filled.all() else filled] = cells.reshape(-1, width).T
        return [replace(RawColumn.of_numbers(part, row), block=name) for part, row in zip(names, numbers, strict=True)]

    names = [f"{name}_{at + 1}" if name else "" for at in range(width)]
    return RawColumn(name, partial(_spell_lists, lists), kind="list", parts=parts)


def spread(raw: RawTable, settings: DataSettings, wanted: Collection[str] | None = None) -> DataSettings:
    """Put each block's columns in its place, and in the place of its name in `settings.columns`.

    A block of which nothing is `wanted` stays one column, which the export gives back as lists.
    """
    if not any(column.parts for column in raw.columns):
        return settings
    asked = set(map(column_name, wanted or settings.columns or ()))
    named = asked | {name.rpartition("_")[0] for name in asked}
    excluded = set(map(column_name, settings.exclude or ()))
    columns, blocks = [], {}
    for column in raw.columns:
        name = column_name(column.name)
        if column.parts and name not in excluded and (name in named or not asked):
            blocks[name] = column.parts()
            columns += blocks[name]
        else:
            columns.append(column)
    raw.columns = columns
    if not settings.columns:
        return settings
    names = {name: [part.name for part in parts] for name, parts in blocks.items()}
    return settings.replace(
        columns=[part for name in settings.columns for part in names.get(column_name(name), [name])]
    )


def _spell_lists(lists: Any) -> Texts:
    """As JSON does. Arrow spells the numbers, some thousand rows at a time."""
    import pyarrow as pa
    import pyarrow.compute as pc

    spelled = np.empty(len(lists), dtype=object)
    for start in range(0, len(lists), _SPELLED_ROWS):
        cells = lists[start : start + _SPELLED_ROWS]
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        ends = np.cumsum([0, *np.asarray(pc.list_value_length(cells).fill_null(0))])
        numbers = pc.list_flatten(cells).cast("string").fill_null("null")
        joined = pc.binary_join(pa.ListArray.from_arrays(ends, numbers), ", ").to_pylist()
        spelled[start : start + _SPELLED_ROWS] = [text and f"[{text}]" for text in joined]
    return spelled
