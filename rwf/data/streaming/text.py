"""A file or a pipe as blocks of rows. The first lines settle the format; a later line that breaks it is malformed."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from rwf.data.assembly import DROPPED_TOTALS, adds_up
from rwf.data.formats.delimited import Opening, sample_size
from rwf.data.layout.body import Body, misfit, raw_table
from rwf.data.layout.names import padded
from rwf.data.layout.records import Record
from rwf.data.notes import quoted
from rwf.data.numbers import Cells
from rwf.data.parquet import Parts, holds_parquet, is_parquet
from rwf.data.raw import Style
from rwf.data.reader import load
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_missing, is_number, is_total
from rwf.data.streaming.lines import NotLines, arriving_lines
from rwf.data.streaming.rows import Arrivals, Known, choose_columns, rows_of, without_codes
from rwf.errors import InputError
from rwf.plugin import Array, Needs

_BLOCK_ROWS = 2**14
_JUDGED_ROWS = 2**16
_PATIENT_TURNS = 8
"""A pipe that brings its lines in more pieces than this is not waited on for a full sample."""


def read_rows(path: str, settings: DataSettings, known: Known | None) -> Iterator[Arrivals]:
    """Blocks of rows as they arrive; empty ones while a pipe is quiet."""
    try:
        if settings.transpose or settings.wide:
            raise NotLines
        if parts := _long_parquet(path):
            yield from _read_parts(parts, settings, known)
        else:
            yield from _read_lines(path, settings, known)
    except NotLines:
        rows = rows_of(*load(path, settings, Needs()), known, is_whole=True)
        for first in range(0, len(rows.values), _BLOCK_ROWS):
            yield replace(rows, values=rows.values[first : first + _BLOCK_ROWS], notes=() if first else rows.notes)


def _long_parquet(path: str) -> Parts | None:
    """A short file is judged from all its rows."""
    with suppress(OSError):
        if path not in ("", "-") and (place := Path(path).expanduser()).is_dir():
            return Parts.at(place) if holds_parquet(place) else None
        if path not in ("", "-") and place.is_file() and is_parquet(place):
            return parts if (parts := Parts.at(place)).rows > _JUDGED_ROWS else None
    return None


def _read_parts(parts: Parts, settings: DataSettings, known: Known | None) -> Iterator[Arrivals]:
    """The first rows settle the columns."""
    batches, head = parts.every_batch(), list[pa.Table]()
    while sum(map(len, head)) < _JUDGED_ROWS and (cells := next(batches, None)) is not None:
        head.append(cells)
    for at, cells in enumerate(chain([pa.concat_tables(head)], batches)):
        known = rows = rows_of(cells.drop_columns(parts.index_names), settings, known)
        for first in range(0, len(rows.values), _BLOCK_ROWS):
            notes = () if at or first else rows.notes
            yield replace(rows, values=rows.values[first : first + _BLOCK_ROWS], notes=notes)


def _read_lines(path: str, settings: DataSettings, known: Known | None) -> Iterator[Arrivals]:
    notes: list[str] = []
    mend = "The rows so far are kept; mend it and add --resume."
    with closing(arriving_lines(path, settings.encoding, notes, mend)) as arriving:
        sample, rest, is_whole = _sample(arriving, settings)
        if known and not any(map(_has_number, sample[settings.skip_rows or 0 :])):
            return
        opening = Opening.of(sample, is_whole, settings, matrix=False, strict=False)
        parser, body = _Parser(opening, settings, known), Body(opening.layout)
        yield replace(parser.rows(body.feed(opening.records)), notes=(*notes, *parser.notes))
        told = len(opening.layout.notes)
        for lines in chain([rest] if rest else [], arriving):
            yield parser.rows(body.feed(opening.splitter.feed(lines, final=not lines)))
        last = parser.rows(chain(body.feed(opening.splitter.feed([])), body.finish()), final=True)
        yield replace(last, notes=(*opening.layout.notes[told:], *opening.layout.hints, *last.notes))


def _sample(arriving: Iterator[list[str]], settings: DataSettings) -> tuple[list[str], list[str], bool]:
    """The lines that a run would judge from, the next ones, and whether the input has ended.

    Of a slow pipe, the sample is all that it has given once there is a row in it.
    """
    lines: list[str] = []
    for turn, more in enumerate(arriving):
        lines += more
        if (size := sample_size(lines, settings)) is not None:
            return lines[:size], lines[size:], False
        if (not more or turn >= _PATIENT_TURNS) and any(map(_has_number, lines[settings.skip_rows or 0 :])):
            return lines, [], False
    return lines, [], True


def _has_number(line: str) -> bool:
    return not line.startswith("#") and any(map(is_number, re.split(r'[\s,;|:"]', line)))


class _Parser:
    """Records into numbers, in the columns and the styles that the sample shows."""

    def __init__(self, opening: Opening, settings: DataSettings, known: Known | None) -> None:
        self._layout, self._settings = opening.layout, settings
        layout = replace(opening.layout, notes=list(opening.layout.notes), hints=[])
        body = Body(replace(layout, notes=[], hints=[]))
        records = chain(body.feed(opening.records), body.finish())
        rows = [padded(record.cells, layout.width) for record in records if not misfit(record, layout)]
        if not rows:
            raise InputError("The first lines hold no row that fits the table. Check the file and data.delimiter.")
        raw = raw_table(list(zip(*rows, strict=True)), layout, settings, opening.delimiter)
        chosen, self._columns, self._input_columns, self.notes = choose_columns(raw, settings, known)
        self._places = [raw.columns[at].place for at in chosen]
        self._by_style: dict[Style, list[int]] = defaultdict(list)
        for at, column in enumerate(map(raw.columns.__getitem__, chosen)):
            assert column.style is not None
            self._by_style[column.style].append(at)
        self._labels = [column.place for column in raw.columns[:3] if column.numbers is None]
        self._tabs_may_run = opening.tabs_may_run and not settings.delimiter
        self._sums, self._count = np.zeros(len(chosen)), 0
        self._total: list[Record] = []

    def rows(self, records: Iterable[Record], *, final: bool = False) -> Arrivals:
        """A row that is called a total waits for the next, since only the last is one."""
        arrived, self._total = [*self._total, *records], []
        if arrived and any(is_total(cell) for at, cell in enumerate(arrived[-1].cells[:3]) if at in self._labels):
            self._total = [arrived.pop()]
        values, faults = self._numbers(arrived)
        self._sums, self._count = self._sums + np.nansum(values, axis=0), self._count + len(values)
        if not (final and self._total):
            return Arrivals(values, self._columns, self._input_columns, faults)
        total, total_faults = self._numbers(self._total)
        if self._count > 1 and adds_up(self._sums, total[-1]):
            return Arrivals(values, self._columns, self._input_columns, faults, (DROPPED_TOTALS,))
        faults |= {len(values) + place: fault for place, fault in total_faults.items()}
        return Arrivals(np.vstack([values, total]), self._columns, self._input_columns, faults)

    def _numbers(self, records: list[Record]) -> tuple[Array, dict[int, str]]:
        width, faults = self._layout.width, {}
        rows: list[list[str]] = []
        lines: list[int] = []
        for line, cells, _, empties in records:
            if empties and (line > self._layout.first_line or self._layout.names):
                rows += [[""] * width] * empties  # A line of delimiters keeps its number, as a row with no values.
                lines += range(line - empties, line)
            if len(cells) > width and self._tabs_may_run:
                cells = [cell for cell in cells if cell]
            if len(cells) != width:
                if fault := misfit(Record(line, cells), self._layout):
                    faults[len(rows)], cells = f"line {fault}", []
                cells = padded(cells, width)
            rows.append(cells)
            lines.append(line)
        values = np.empty((len(rows), len(self._places)))
        for style, columns in self._by_style.items() if rows else ():
            places = [self._places[at] for at in columns]
            written = [cells[place] for cells in rows for place in places]
            values[:, columns] = Cells("", written, self._settings, style).in_style(style).reshape(len(rows), -1)
        for row in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            at = int(np.isnan(values[row]).argmax())
            cell = rows[row][self._places[at]]
            what = "no value" if is_missing(cell) else f"{quoted(cell)}, which is not a number,"
            faults.setdefault(row, f"line {lines[row]:,} has {what} in column {self._columns[at]!r}")
        return without_codes(values, self._settings), faults
