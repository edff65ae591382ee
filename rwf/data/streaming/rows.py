"""Arrays and tables as rows of a stream. Unlike a run, a stream takes a faulty row for a missing one."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from rwf.data.assembly import DROPPED_TOTALS, ends_in_totals, manners, told
from rwf.data.blocks import spread
from rwf.data.choosing import select
from rwf.data.matrices import Matrix
from rwf.data.objects import read_object
from rwf.data.raw import RawTable, name_columns
from rwf.data.settings import DataSettings
from rwf.data.spelling import plain_number
from rwf.errors import InputError, counted, listed, unknown
from rwf.plugin import Array, Needs

_ENOUGH_TO_JUDGE = 20
"""Among fewer rows, missing cells do not show that a column is mostly empty."""


class Known(Protocol):
    """The columns of a stream that has begun."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def input_columns(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Arrivals:
    values: Array
    """NaN where there is no number."""
    columns: tuple[str, ...]
    input_columns: tuple[str, ...]
    faults: dict[int, str] = field(default_factory=dict)
    """For a row's place here, what is wrong with it, where there is more to say than that a value is missing."""
    notes: tuple[str, ...] = ()

    def after(self, count: int) -> Self:
        faults = {place - count: fault for place, fault in self.faults.items() if place >= count}
        return replace(self, values=self.values[count:], faults=faults)


def rows_of(source: Any, settings: DataSettings, known: Known | None, *, is_whole: bool = False) -> Arrivals:
    """From anything that `read_object` takes. Only a table that `is_whole` can end in a row of totals."""
    source, faults = _as_table(source, known)
    loaded = read_object(source, settings)
    if isinstance(source, np.ndarray | list) and isinstance(loaded, Matrix) and known:
        values = loaded.values[:, _match([""] * loaded.values.shape[1], False, known)]
        return Arrivals(without_codes(values, settings), known.columns, known.input_columns, faults)
    raw = loaded.as_raw() if isinstance(loaded, Matrix) else loaded
    settings = spread(raw, settings, known.columns if known else None)
    places, columns, input_columns, notes = choose_columns(raw, settings, known)
    numbers = [raw.columns[place].numbers_or_nan() for place in places]
    values = without_codes(np.column_stack(numbers), settings)
    if is_whole and ends_in_totals(raw, numbers):
        values, notes = values[:-1], (*notes, DROPPED_TOTALS)
    return Arrivals(values, columns, input_columns, faults, notes)


def choose_columns(
    raw: RawTable, settings: DataSettings, known: Known | None
) -> tuple[list[int], tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The places and the names of the columns to use, the names of all, and what the user should hear of the choice."""
    name_columns(judged := replace(raw, columns=[replace(column) for column in raw.columns], notes=[]))
    names = tuple(column.name for column in judged.columns)
    if known is not None:
        return _match(names, raw.named, known), known.columns, known.input_columns, tuple(raw.notes)
    everything = [replace(column) for column in raw.columns]
    for column in everything:
        if column.numbers is not None or column.has_typos:
            numbers = column.numbers_or_nan()
            column.numbers = np.where(np.isfinite(numbers), numbers, 0.5 if raw.rows < _ENOUGH_TO_JUDGE else np.nan)
    judged = replace(raw, columns=list(everything), notes=list(raw.notes))
    selection = select(judged, settings, Needs())
    places = [everything.index(column) for column in selection.used]
    return (
        places,
        tuple(names[place] for place in places),
        names,
        told(
            [*judged.notes, *manners(selection.used), *selection.hints, *(c.doubt for c in selection.used if c.doubt)]
        ),
    )


def without_codes(values: Array, settings: DataSettings) -> Array:
    """As doubles, with one and the same NaN for all that is missing, so that a row's checksum is its own."""
    codes = [code for text in settings.missing_values or () if (code := plain_number(text)) is not None]
    values = np.array(values, dtype=np.float64, order="C")
    values[~np.isfinite(values) | np.isin(values, codes) if codes else ~np.isfinite(values)] = np.nan
    return values


def _match(names: Sequence[str], named: bool, known: Known) -> list[int]:
    if not named:
        widths = {len(known.columns): known.columns, len(known.input_columns): known.input_columns}
        if len(names) not in widths:
            raise InputError(
                f"These rows have {counted(len(names), 'column')} and no names, but the stream uses "
                f"{len(known.columns):,}: {listed(known.columns)}. Give just those, in that order, or name the columns."
            )
        names = widths[len(names)]
    for name in known.columns:
        if name not in names:
            raise InputError(f"These rows lack a column that the stream uses. {unknown('column', name, names)}")
    return [names.index(name) for name in known.columns]


def _as_table(source: Any, known: Known | None) -> tuple[Any, dict[int, str]]:
    """One flat row as a table, and lists of the wrong length as missing rows."""
    if isinstance(source, list | tuple) and all(isinstance(row, list | tuple | np.ndarray) for row in source):
        widths = {len(known.columns), len(known.input_columns)} if known else set(map(len, source))
        counts = Counter(map(len, source))
        width = max(sorted(widths), key=lambda width: counts[width])
        faults = {
            place: f"it has {counted(len(row), 'value')}, not {width:,}"
            for place, row in enumerate(source)
            if len(row) != width
        }
        return [[math.nan] * width if place in faults else row for place, row in enumerate(source)], faults
    if isinstance(source, list | tuple) or (
        getattr(source, "ndim", 2) == 1 and not getattr(source.dtype, "names", None)
    ):
        if len(source) > 1 and known is None:
            raise InputError("These values could be one row or one column. Give a table: [row], or column[:, None].")
        if known and len(known.columns) > 1:
            return (
                (source.to_frame().T.infer_objects(), {}) if hasattr(source, "to_frame") else _as_table([source], known)
            )
    return source, {}
