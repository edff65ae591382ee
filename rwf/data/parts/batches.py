"""A sample is read by the rules of a whole table. Every batch is then read as it was, and judges nothing afresh."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rwf.data import roles
from rwf.data.codes import means
from rwf.data.notes import LeftOut, quoted
from rwf.data.numbers import Cells
from rwf.data.objects import pandas_frame, read_frame
from rwf.data.parquet import Parts
from rwf.data.raw import Floats, RawTable, Style, position_names
from rwf.data.reader import read_table, select_new_rows
from rwf.data.scales import is_no_answer
from rwf.data.selection import Selection
from rwf.data.settings import DataSettings
from rwf.data.table import Table
from rwf.errors import InputError, listed
from rwf.plugin import Array, Needs

_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 50_000, 5000, 10**7
"""A group with a thousandth of the rows then has 50 in the sample, which are enough to find it by."""
_NAMED_LEVELS = 5


def sample_places(parts: Parts, size: int | None) -> Array:
    """One row at random from each of equal stretches, so that a sorted table gives each of its groups its share."""
    size = min(parts.rows, size or max(_FEWEST_SAMPLE_ROWS, min(_SAMPLE_ROWS, _SAMPLE_CELLS // parts.width)))
    edges = np.arange(size + 1) * parts.rows // size
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def sampled_cells(parts: Parts, number: int, places: Array) -> Iterator[pa.Table]:
    for first, cells in parts.batches(number):
        start, end = np.searchsorted(places, [first, first + len(cells)])
        # A dictionary would bring along the values of the whole batch.
        yield _plain(cells.take(places[start:end] - first))


def read_sample(parts: Parts, cells: pa.Table, places: Array, settings: DataSettings, needs: Needs) -> Table:
    """Rows that have no names go by their places in the whole table."""

    def read(settings: DataSettings) -> Table:
        return read_table(_raw(parts, cells, settings, places, indexed=True), settings, needs=needs)

    table, notes = read(settings), list(parts.notes)
    if not settings.columns and (counters := _identifiers(parts, settings, table.columns)):
        table = read(settings.replace(exclude=[*(settings.exclude or ()), *counters]))
        notes.append(LeftOut(f"Set aside as identifiers: {listed(counters)}."))
    names = places.astype(str).astype(object) if table.row_names is None else table.row_names
    return replace(table, row_names=names, notes=(*notes, *table.notes))


class RowsRead(NamedTuple):
    first: int
    """The place of the first in the whole table."""
    cells: pa.Table
    """The input's, with the numbers that were used as numbers."""
    table: Table
    unseen: list[tuple[str, str]]
    """Columns, each with some level that the fit does not know."""
    has_codes: bool
    """Whether a value far outside a short scale was taken as missing."""


@dataclass(frozen=True)
class BatchReader:
    """`columns`, `indicators`, `levels` and `scales` are a fit's."""

    parts: Parts
    columns: Sequence[str]
    settings: DataSettings
    needs: Needs
    indicators: Mapping[str, Sequence[str]]
    levels: Mapping[str, Sequence[str]]
    scales: Mapping[str, Sequence[float]]
    weights: str | None = None
    aside: Sequence[str] = ()
    """Columns whose text the fit needs besides."""
    styles: Mapping[str, Style] = field(default_factory=dict)
    padded: Sequence[str] = ()
    """Numbers with zeros in front, which only their text gives back."""

    def like(self, sample: pa.Table) -> Self:
        """Numbers that are stored as text are to be written as in the `sample`."""
        raw = _raw(self.parts, sample, self.settings, None)
        each = dict(zip(sample.column_names, raw.columns, strict=True))
        numeric = [name for name in self.sources if each[name].style and each[name].numbers is not None]
        numeric = [name for name in numeric if name not in (*self.levels, *self.indicators, *self.aside)]
        styles = {name: style for name in numeric if (style := each[name].style)}
        return replace(self, styles=styles, padded=[name for name in numeric if each[name].is_padded])

    @property
    def sources(self) -> list[str]:
        """The input's columns that are needed: all of them, where they go by position."""
        if not self.parts.named or (list(self.columns) == position_names(len(self.columns))):
            return list(self.parts.names)
        wanted = {*self.columns, *self.indicators, self.weights, *self.aside}
        wanted |= {name.rpartition("_")[0] for name in self.columns if name not in self.parts.names}  # of a block
        found = [name for name in self.parts.names if name in wanted or name.removeprefix("'") in wanted]
        return found or list(self.parts.names)

    def batches(self, number: int, every_column: bool = False) -> Iterator[RowsRead]:
        for first, cells in self.parts.batches(number, None if every_column else self.sources):
            try:
                yield self.read(cells, np.arange(first, first + len(cells)))
            except InputError as error:
                if self.parts.delimiter or len({part.path for part in self.parts.parts}) == 1:
                    raise
                part = self.parts.parts[number]
                start = next(own.first for own in self.parts.parts if own.path == part.path)
                raise InputError(f"In {part.path}, which begins at row {start + 1:,}: {error.args[0]}") from None

    def read(self, cells: pa.Table, places: Array) -> RowsRead:
        """`places` are the rows' own in the whole table."""
        numbers = {name: self._numbers(name, cells[name], places) for name in self.styles}
        used = {name: numbers.get(name, cells[name]) for name in self.sources}
        used |= {name: own.dictionary_encode() for name, own in used.items() if name in self.levels and _is_text(own)}
        selection = select_new_rows(
            _raw(self.parts, pa.table(used), self.settings, places),
            [*self.columns, *filter(None, [self.weights])],
            self.settings.replace(row_names=False),
            needs=self.needs,
            indicators=self.indicators,
            levels=self.levels,
            scales=self.scales,
        )
        assert isinstance(selection, Selection)
        for name in (name for name in numbers if name not in self.padded):
            cells = cells.set_column(cells.column_names.index(name), name, numbers[name])
        unseen = [(name, level) for name, own in selection.unseen.items() for level in sorted(own)[:_NAMED_LEVELS]]
        has_codes = any(isinstance(hint, LeftOut) for hint in selection.hints)
        return RowsRead(int(places[0]), cells, self._table(selection), unseen, has_codes)

    def _numbers(self, name: str, written: Any, places: Array) -> Any:
        cells = Cells(name, written.cast(pa.string()).fill_null(""), self.settings, self.styles[name])
        numbers, codes = cells.in_style(self.styles[name]), self.settings.missing_codes or {}
        absent = {code.lower() for key in codes if means(key, name) for code in codes[key]}
        faulty = cells.filled_rows[np.isnan(numbers[cells.filled_rows])]
        for word in pc.unique(words := cells.written.take(faulty)).to_pylist():
            if word.lower() not in absent and not is_no_answer(word):
                raise InputError(
                    f"In row {places[faulty[pc.index(words, word).as_py()]] + 1}, column {quoted(name)}, "
                    f"{quoted(word)} is not a number as the others are written. Correct it; or if that means missing, "
                    "name it in data.missing_values."
                )
        return pa.array(numbers, from_pandas=True)

    def _table(self, selection: Selection) -> Table:
        """As `assemble`, but a batch may well have no row to keep, and never ends in totals."""
        values: Floats = np.column_stack([selection.numbers_of(column) for column in selection.used])
        width, kept = len(self.columns), np.ones(len(values), bool)
        if not np.isfinite(values).all():
            missing = np.isnan(values)
            self._refuse(selection, np.isinf(values), "is infinite. Correct it, or leave the cell empty.")
            if self.settings.missing == "error":
                self._refuse(selection, missing, "is missing. Fill it in, or drop such rows with --missing drop.")
            lacking = np.all if self.settings.resolved(self.needs).missing == "keep" else np.any
            kept = ~(lacking(missing[:, :width], axis=1) | missing[:, width:].any(axis=1))
        if self.weights:
            negative = (values < 0) & kept[:, None] & (np.arange(width + 1) == width)
            self._refuse(selection, negative, "is negative, which no row weight may be. Correct it.")
        rows = values if kept.all() else values[kept]
        return Table(
            np.ascontiguousarray(rows[:, :width]),
            tuple(self.columns),
            kept,
            values[~kept, :width],
            tuple(self.columns),
            aside={name: selection.by_name[name].text for name in self.aside if name in selection.by_name},
            row_weights=rows[:, width] if self.weights else None,
            levels=selection.levels,
        )

    @staticmethod
    def _refuse(selection: Selection, cells: Array, fault: str) -> None:
        for row, place in np.argwhere(cells)[:1].tolist():
            where = f"{selection.describe_row(row)}, column {selection.used[place].quoted}"
            raise InputError(f"In {where}, the value {fault}")


def _raw(
    parts: Parts, cells: pa.Table, settings: DataSettings, places: Array | None, indexed: bool = False
) -> RawTable:
    frame = pandas_frame(cells)
    if indexed and parts.index_names:
        frame = frame.set_index(parts.index_names)
        frame.index.names = [None if name.startswith("__index_level_") else name for name in parts.index_names]
    raw = read_frame(frame, settings, parts.delimiter)
    for column in raw.columns if parts.delimiter else ():
        column.dtype = ""
    return replace(raw, named=parts.named, places=places)


def _identifiers(parts: Parts, settings: DataSettings, used: Sequence[str]) -> list[str]:
    """That a column counts the rows, or names whose they are, shows only among rows that follow one another."""
    columns = _raw(parts, next(parts.every_batch()), settings, None, indexed=True).columns
    return [
        column.name
        for column in columns
        if column.name in used and column.numbers is not None and len(used) > 1
        if (settings.row_names is None and roles.is_identifier(column, column is columns[0], parts.named))
        or roles.is_repeated_identifier(column, column is columns[0])
    ]


def _is_text(cells: Any) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def _plain(cells: pa.Table) -> pa.Table:
    """Only an ordered dictionary says more than its cells do."""
    for at, own in enumerate(cells.schema):
        if pa.types.is_dictionary(own.type) and not own.type.ordered:
            cells = cells.set_column(at, own.name, cells.column(at).cast(own.type.value_type).cast(own.type))
    return cells
