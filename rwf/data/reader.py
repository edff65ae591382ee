"""The two ways in: a table to fit, and new rows to predict."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rwf.data.assembly import assemble
from rwf.data.blocks import spread
from rwf.data.categories import as_quantities, expand
from rwf.data.choosing import select
from rwf.data.codes import blank_guessed, guesses_codes, has_codes, implausible_values, scales_of
from rwf.data.formats import read_file
from rwf.data.matrices import Matrix
from rwf.data.notes import quoted
from rwf.data.objects import in_row_order, read_object
from rwf.data.raw import RawColumn, RawTable, name_columns, position_names, texts
from rwf.data.scales import is_no_answer
from rwf.data.selection import Selection
from rwf.data.settings import DataSettings
from rwf.data.spelling import unguarded
from rwf.data.table import Table
from rwf.data.transposing import transposed
from rwf.data.widening import is_long, widened
from rwf.errors import InputError, closest, counted, listed
from rwf.plugin import Needs


def read_table(
    source: Any,
    settings: DataSettings | None = None,
    *,
    row_weights: Any = None,
    needs: Needs = Needs(),  # noqa: B008 (frozen)
) -> Table:
    """Read a path ("-" is standard input), an array or a data frame, which is never changed.

    `row_weights` has one value for each input row.
    """
    settings = (settings or DataSettings()).resolved(needs)
    if row_weights is not None and settings.row_weights is not None:
        raise InputError("Row weights are given twice, as an array and as the column data.row_weights. Give only one.")
    loaded, settings = load(source, settings, needs)
    row_weights = in_row_order(
        row_weights, getattr(source, "T", source) if settings.transpose else source, "row_weights"
    )
    if isinstance(loaded, Matrix):
        table = loaded.as_table(settings, needs, row_weights)
        if table and not has_codes(table := _with_scales(table, settings, needs)):
            return table
        loaded = loaded.as_raw()
    selection = select(loaded, settings, needs)
    if selection.target:
        selection.read_flags(selection.target)
    return _with_scales(assemble(selection, row_weights, matrix=needs.matrix), settings, needs)


def _with_scales(table: Table, settings: DataSettings, needs: Needs) -> Table:
    if not guesses_codes(settings, needs, len(table.columns)):
        return table
    return replace(table, scales=scales_of(table), hints=(*table.hints, *implausible_values(table)))


def read_new_rows(source: Any, columns: Sequence[str], settings: DataSettings | None = None, **fitted: Any) -> Table:
    """Read exactly a fit's `columns`: by name, or by position where the new data has no names and the same width.

    The keywords are those of `select_new_rows`. Settings that choose columns, a target or weights play no part.
    """
    found = select_new_rows(source, columns, settings, **fitted)
    return assemble(found) if isinstance(found, Selection) else found


def select_new_rows(
    source: Any,
    columns: Sequence[str],
    settings: DataSettings | None = None,
    *,
    needs: Needs = Needs(),  # noqa: B008 (frozen)
    indicators: Mapping[str, Sequence[str]] | None = None,
    levels: Mapping[str, Sequence[str]] | None = None,
    scales: Mapping[str, Sequence[float]] | None = None,
) -> Selection | Table:
    """Only a matrix that stays sparse is a table already. `indicators`, `levels` and `scales` are the fit's."""
    settings, indicators, levels = settings or DataSettings(), indicators or {}, levels or {}
    if needs.gaps:
        settings = settings.resolved(needs)
    origin = {f"{name}={level}": name for name, known in indicators.items() for level in known[1:]}
    wanted = list(dict.fromkeys(origin.get(name, name) for name in columns))
    if getattr(source, "ndim", None) == 1 and hasattr(source, "to_frame") and set(wanted) <= set(source.index):
        source = source.to_frame().T.infer_objects()  # A row of a data frame.
    elif len(wanted) > 1 and _is_flat(source) and len(source) == len(wanted):
        source = source[None] if isinstance(source, np.ndarray) else [list(source)]
    loaded = _read(source, settings, replace(needs, matrix=False))
    if isinstance(loaded, RawTable):
        loaded = widened(loaded, settings) if settings.wide and is_long(loaded, settings.wide) else loaded
        spread(loaded, settings, wanted)
    if settings.transpose and not _has_columns(loaded, wanted):  # New rows may lie either way.
        loaded, settings = _transposed(loaded, settings)
    if isinstance(loaded, Matrix) and loaded.stays_sparse(needs) and not levels:
        by_position = loaded.names is None and _has_columns(loaded, wanted)
        named = replace(loaded, names=texts(columns)) if by_position else loaded
        if table := named.as_table(DataSettings(columns=list(columns)), needs):
            return table
    raw = loaded.as_raw() if isinstance(loaded, Matrix) else loaded
    if settings.row_names and settings.row_names not in [column.name for column in raw.columns]:
        settings = settings.replace(row_names=None)
    selection = Selection(raw, settings)
    found = _match(selection, wanted, columns)
    unused = [column for column in raw.columns if column not in found]
    selection.name_rows(unused, guess_numeric=True)
    for block, count in Counter(column.block for column in unused if column.block).items():
        selection.hints.append(
            f"The fit has no use for {counted(count, 'number')} of each list in {quoted(block)}. "
            "Check that the lists are of the kind that was fitted."
        )
    by_name: dict[str, RawColumn] = {}
    for column in found:
        if column.name in indicators:
            selection.indicators[column.name] = tuple(indicators[column.name])
            by_name |= {part.name: part for part in expand(column, indicators[column.name])}
        else:
            if column.name in levels:
                _read_known_levels(selection, column, tuple(levels[column.name]))
            elif column.codes is not None:
                column.numbers = column.codes
            elif column.numbers is None and needs.categories and (quantities := as_quantities(column)):
                column.numbers, column.note = quantities
            elif needs.binary:
                selection.read_flags(column)
            by_name[column.name] = column
    selection.used = [by_name[name] for name in columns]
    selection.hints += blank_guessed(selection.used, scales or {})
    selection.choosing = False
    return selection


def _read_known_levels(selection: Selection, column: RawColumn, levels: tuple[str, ...]) -> None:
    if unseen := [level for level in selection.read_levels(column, levels) if not is_no_answer(level)]:
        selection.unseen[column.name] = unseen
        selection.hints.append(
            f"Column {column.quoted} has {listed(map(quoted, unseen), most=4)}, which the fit never saw, so such cells "
            f"count as missing. Its levels are {listed(map(quoted, levels), most=6)}."
        )


def load(source: Any, settings: DataSettings, needs: Needs) -> tuple[RawTable | Matrix, DataSettings]:
    """The input with the things to cluster in its rows, and the settings that are left to apply."""
    loaded = _read(source, settings, needs)
    if settings.layer is not None and not (isinstance(loaded, Matrix) and loaded.row_names is not None):
        raise InputError("data.layer chooses a part of an AnnData, which this is not. Leave it out.")
    if settings.wide:
        loaded = widened(loaded.as_raw() if isinstance(loaded, Matrix) else loaded, settings)
    if isinstance(loaded, RawTable):
        settings = spread(loaded, settings)
    return _transposed(loaded, settings) if settings.transpose else (loaded, settings)


def _read(source: Any, settings: DataSettings, needs: Needs) -> RawTable | Matrix:
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        source = read_file(path, settings.replace(path=path), needs)
    loaded = read_object(source, settings)
    if not all((loaded.rows, loaded.columns) if isinstance(loaded, RawTable) else loaded.values.shape):
        raise InputError("The table has no rows of data. Check the file, and data.header and data.skip_rows.")
    return loaded


def _transposed(loaded: RawTable | Matrix, settings: DataSettings) -> tuple[RawTable | Matrix, DataSettings]:
    return (loaded.transposed(), settings) if isinstance(loaded, Matrix) else transposed(loaded, settings)


def _has_columns(loaded: RawTable | Matrix, wanted: list[str]) -> bool:
    """By name, or where it has no names, by their number."""
    raw = loaded.headings() if isinstance(loaded, Matrix) else loaded
    if not raw.named:
        return len(raw.columns) == len(wanted)
    name_columns(raw := replace(raw, columns=[replace(column) for column in raw.columns], notes=[]))
    return set(wanted) <= {column.name for column in raw.columns}


def _is_flat(source: Any) -> bool:
    if isinstance(source, np.ndarray):
        return source.ndim == 1 and not source.dtype.names
    return isinstance(source, list | tuple) and all(cell is None or np.isscalar(cell) for cell in source)


def _match(selection: Selection, wanted: list[str], columns: Sequence[str]) -> list[RawColumn]:
    """The input's column for each wanted one, under the wanted name."""
    raw = selection.raw
    for name in {unguarded(name) for name in selection.by_name}.intersection(wanted).difference(selection.by_name):
        selection.by_name[name] = selection.by_name.pop(f"'{name}")  # As an export has it.
        selection.by_name[name].name = name
    if all(name in selection.by_name for name in columns):
        wanted = list(columns)  # Any indicators are there already.
    if list(columns) == position_names(len(columns)) and {column.name for column in raw.columns} == set(
        numbers := [str(place) for place in range(len(columns))]
    ):  # A frame whose columns were 0, 1, 2 when it was fitted, and have changed places since.
        for column in raw.columns:
            column.name = columns[numbers.index(column.name)]
        selection.by_name = {column.name: column for column in raw.columns}
    if not raw.named and len(raw.columns) in (len(wanted), len(columns)):
        for column, name in zip(raw.columns, wanted if len(raw.columns) == len(wanted) else columns, strict=True):
            column.name = name
        selection.by_name = {column.name: column for column in raw.columns}
        return list(raw.columns)
    absent = [name for name in wanted if name not in selection.by_name]
    if absent and not raw.named:
        raise InputError(
            f"The new data has {counted(len(raw.columns), 'column')} and no names, but the fit used "
            f"{len(wanted):,}: {listed(wanted)}. Give just those, in that order, or name the columns."
        )
    if absent:
        others = [name for name in selection.by_name if name not in wanted]
        close = closest(absent[0], others)
        mend = f"Rename one: did you mean {close!r}?" if close else "Add it, or fit again without it."
        raise InputError(f"The new data lacks a column that the fit used: {listed(map(quoted, absent))}. {mend}")
    if not raw.named:
        raw.notes.append(f"The new data has no names and more columns than the fit; used {listed(wanted)}.")
    return [selection.by_name[name] for name in wanted]
