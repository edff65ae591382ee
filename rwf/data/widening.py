"""A long table, with a line for each entity and measure, as a wide one with a row for each entity."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from rwf.data import roles
from rwf.data.notes import LeftOut, quoted
from rwf.data.objects import read_frame
from rwf.data.raw import RawColumn, RawTable, column_name, name_columns
from rwf.data.selection import names_of
from rwf.data.settings import DataSettings
from rwf.errors import InputError, counted, unknown
from rwf.limits import require_memory

Codes = NDArray[np.intp]
_WIDEST_LONG_TABLE, _FEWEST_ENTITIES = 12, 5
_LEAST_FILLED = 0.5
"""Of all pairs of an entity and a measure. Two unrelated columns that never repeat a pair fill far fewer."""


def widened(raw: RawTable, settings: DataSettings) -> RawTable:
    """By `settings.wide`. A further column is kept if each entity has one value in it."""
    import pandas as pd

    name_columns(raw)
    by_name = {column.name: column for column in raw.columns}
    for name in settings.wide or ():
        if column_name(name) not in by_name:
            raise unknown("column in data.wide", name, by_name)
    entity, measure, value = (by_name[column_name(name)] for name in settings.wide or ())
    (rows, entities), (places, measures) = entity.coded, measure.coded
    if (unplaced := (rows < 0) | (places < 0)).any():
        raise InputError(
            f"Row {np.argmax(unplaced) + 1} lacks its {entity.quoted} or its {measure.quoted}, so it has no place in "
            "the wide table. Fill it in, or delete the row."
        )
    if (repeated := pd.Series(rows * len(measures) + places).duplicated().to_numpy()).any():
        row = int(np.argmax(repeated))
        raise InputError(
            f"Row {row + 1} gives {quoted(measures[places[row]])} of {quoted(entities[rows[row]])} a second time, and "
            "a wide table has one cell for it. Sum or average such rows first."
        )
    require_memory(8 * len(entities) * len(measures), "The wide table", "Check the order: entity, measure, value.")
    numeric = value.numbers is not None
    cells = np.full((len(entities), len(measures)), np.nan if numeric else "", float if numeric else object)
    cells[rows, places] = value.numbers if numeric else value.text
    spread = read_frame(pd.DataFrame(cells, columns=measures), settings).columns
    others = [column for column in raw.columns if column not in (entity, measure, value)]
    varying = [column for column in others if _varies_within(column, rows)]
    firsts = np.unique(rows, return_index=True)[1]
    kept = [_on_rows(column, firsts) for column in others if column not in varying]
    notes = [*raw.notes, f"Made the table wide: a row for each {entity.quoted}, a column for each {measure.quoted}."]
    notes += [LeftOut(f"Left out, as they vary within one {entity.quoted}: {names_of(varying)}.")] * bool(varying)
    return RawTable(
        [*kept, *spread], len(entities), True, entity.text[firsts], entity.name, notes=notes, hints=raw.hints
    )


def is_long(raw: RawTable, names: Sequence[str]) -> bool:
    return set(map(column_name, names)) <= {column_name(column.name) for column in raw.columns}


def long_table_hints(columns: Sequence[RawColumn]) -> Iterator[str]:
    """One, if two columns give each row a pair of its own and a single further column varies within the first."""
    if not 3 <= len(columns) <= _WIDEST_LONG_TABLE:
        return
    words = [column for column in columns if column.kind in ("", "category") and column.numbers is None]
    keys = [(column, _codes(column)) for column in columns if column in words or roles.names_entities(column)]
    for (entity, rows), (measure, places) in product(keys, [key for key in keys if key[0] in words]):
        entities, measures = int(rows.max()) + 1, int(places.max()) + 1
        if entity is measure or measures < 2 or entities < max(_FEWEST_ENTITIES, measures) or rows.min() < 0:
            continue
        if not _LEAST_FILLED * entities * measures < len(rows) <= entities * measures:
            continue
        varying = [column for column in columns if column is not measure and _varies_within(column, rows)]
        values = [column for column in varying if column.numbers is not None or len(varying) == 1]
        if len(values) == 1 and len(np.unique(rows * measures + places)) == len(rows):
            names = shlex.quote(f"{entity.name},{measure.name},{values[0].name}")
            yield (
                f"The table looks long: each {entity.quoted} has a row for each of {counted(measures, 'value')} of "
                f"{measure.quoted}. To cluster by {entity.quoted}, make it wide with --set data.wide={names}"
            )
            return


def _codes(column: RawColumn) -> Codes:
    import pandas as pd

    return column.coded[0] if column.numbers is None else np.asarray(pd.factorize(column.numbers)[0])


def _varies_within(column: RawColumn, rows: Codes) -> bool:
    codes, of_entity = _codes(column), np.empty(int(rows.max()) + 1, np.intp)
    of_entity[rows] = codes
    return bool((of_entity[rows] != codes).any())


def _on_rows(column: RawColumn, rows: Codes) -> RawColumn:
    def taken(values: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
        return None if values is None else values[rows]

    return replace(
        column,
        spell=lambda: column.text[rows],
        numbers=taken(column.numbers),
        readable=taken(column.readable),
        codes=taken(column.codes),
        first_text_row=max(0, int(np.searchsorted(rows, column.first_text_row, "right")) - 1),
        parts=None,
    )
