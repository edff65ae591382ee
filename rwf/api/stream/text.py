"""Lines of text as rows. The first ones settle the format, as in a run; a later line that breaks it is malformed."""

import math
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from rwf.api.stream.lines import NotLines, arriving_lines
from rwf.api.stream.tables import Known, Rows, choose_columns, rows_of, without_codes
from rwf.data import DataSettings
from rwf.data.delimited import SAMPLE_LINES
from rwf.data.files import read_file
from rwf.data.layout import Layout, find_layout
from rwf.data.numbers import Cells, read_numbers
from rwf.data.raw import RawTable, position_names
from rwf.data.records import Record, find_delimiter, rejoin_names, split
from rwf.data.spelling import NEUTRAL_GROUPING, UNITS, is_missing, is_number, number_pattern
from rwf.errors import InputError, counted

_BLOCK_ROWS = 2**14


def read_rows(path: str, settings: DataSettings, known: Known | None) -> Iterator[Rows]:
    """Blocks of rows as they arrive; empty ones while a pipe is quiet."""
    try:
        with closing(arriving_lines(path, settings.encoding)) as arriving:  # type: ignore[type-var]
            sample = _sample(arriving, settings.skip_rows or 0)
            if known and not any(map(_has_number, sample[settings.skip_rows or 0 :])):
                return
            parser, line = Parser(sample, settings, known), 1
            for lines in chain([sample], arriving):
                rows = parser.parse(lines, line)
                yield replace(rows, notes=parser.notes) if line == 1 else rows
                line += len(lines)
    except NotLines:
        rows = rows_of(read_file(path, settings, matrix=False), settings, known)
        for first in range(0, len(rows.values), _BLOCK_ROWS):
            yield replace(rows, values=rows.values[first : first + _BLOCK_ROWS], notes=() if first else rows.notes)


def _sample(arriving: Iterator[list[str]], skip: int) -> list[str]:
    """Enough lines to judge the format from, or all that a slow pipe has given once there is a row among them."""
    sample: list[str] = []
    for turn, lines in enumerate(arriving):
        sample += lines
        impatient = not lines or turn >= 8
        if len(sample) >= skip + SAMPLE_LINES or (impatient and any(map(_has_number, sample[skip:]))):
            break
    return sample


def _has_number(line: str) -> bool:
    return not line.startswith("#") and any(map(is_number, re.split(r'[\s,;|:"]', line)))


@dataclass(frozen=True)
class Style:
    """How numbers are written."""

    decimal: str
    grouped: bool = False
    units: str = ""

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(number_pattern(self.decimal, None if self.grouped else ""))

    def read(self, cell: str) -> float | None:
        """None if the cell is no number in this style."""
        if self.units:
            cell = re.sub(rf"\s?[{self.units}]\s?", "", cell, count=1)
        if not self._pattern.match(cell):
            return None
        digits = re.sub(f"[{NEUTRAL_GROUPING}{',' if self.decimal == '.' else '.'}]", "", cell)
        return float(digits.replace(",", ".").replace("−", "-"))


class Parser:
    def __init__(self, sample: list[str], settings: DataSettings, known: Known | None) -> None:
        skip = settings.skip_rows or 0
        lines, delimiter = sample[skip : skip + SAMPLE_LINES], settings.delimiter
        if lines and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0])):
            delimiter, lines, skip = delimiter or declared[1], lines[1:], skip + 1
        self._settings = settings
        self._delimiter = delimiter or find_delimiter(
            [line for line in lines if line.count('"') % 2 == 0], settings.decimal
        )
        records = [record for place, line in enumerate(lines) if (record := self._split(line, skip + 1 + place))]
        if self._delimiter == "whitespace":
            records = rejoin_names(records, lines, skip + 1)
        self._layout = layout = _layout(records, settings, self._delimiter)
        for record in reversed(records if layout.names else []):  # rows of missing values count from the header on
            if record.line == layout.first_line - 1 and not any(record.cells):
                layout.first_line -= 1
        body = [record.cells for record in records if record.line >= layout.first_line]
        self._style, raw, places = self._read_sample([cells for cells in body if len(cells) == layout.width])
        chosen, self._columns, self._input_columns, self.notes = choose_columns(raw, settings, known)
        self._places = [places[place] for place in chosen]

    def parse(self, lines: list[str], first_line: int) -> Rows:
        width, places, values, faults = self._layout.width, self._places, [], {}
        mark = {"whitespace": None, "tabs": "\t", "none": "\x1f"}.get(self._delimiter, self._delimiter)
        plain, skip = self._style.decimal == ".", max(0, self._layout.first_line - first_line)
        for number, line in enumerate(lines[skip:], first_line + skip):
            # Most lines are as a program wrote them, and need none of the care below.
            if plain and len(cells := line.split(mark)) == width and not ('"' in line or "_" in line or "#" in line):
                try:
                    values.append([float(cells[place]) for place in places])
                    continue
                except ValueError:
                    pass
            record = self._split(line, number)
            if record is None or record.is_comment(width) or record.cells == self._layout.names:
                continue
            row = self._row(record)
            if isinstance(row, str):
                faults[len(values)] = row
            values.append([math.nan] * len(places) if isinstance(row, str) else row)
        numbers = without_codes(np.array(values).reshape(-1, len(places)), self._settings)
        return Rows(numbers, self._columns, self._input_columns, faults)

    def _split(self, line: str, number: int) -> Record | None:
        """Each line stands alone, so that a stray quote cannot swallow the ones that follow."""
        record = next(split([line], self._delimiter, number, strict=False), None)
        # Only a blank line is no row at all; a line of delimiters is a row of missing values.
        return record or (Record(number, [""] * (line.count(self._delimiter) + 1)) if line.strip(" \t\x1a") else None)

    def _row(self, record: Record) -> list[float] | str:
        """Its values, or what is wrong with it."""
        cells, layout = record.cells, self._layout
        if any(cells[layout.width :]) or len(cells) <= max(*layout.kinds, *self._places, 0):
            return f"line {record.line:,} has {counted(len(cells), 'cell')}, not {layout.width:,}"
        row = []
        for place, name in zip(self._places, self._columns, strict=True):
            if (value := self._style.read(cell := cells[place])) is None:
                what = "no value" if is_missing(cell) else f"{cell[:40]!r}, which is not a number,"
                return f"line {record.line:,} has {what} in column {name!r}"
            row.append(value)
        return row

    def _read_sample(self, body: list[list[str]]) -> tuple[Style, RawTable, list[int]]:
        """The plainest style that reads most of the sample, and reads it as a run would; and the sample as a table."""
        numeric = [place for place, kind in self._layout.kinds.items() if kind == "number"]
        readings = {}
        for style in _styles(self._settings, [cells[place] for cells in body for place in numeric]):
            readings[style] = [
                cells
                for cells in body
                if all(is_missing(cells[place]) or style.read(cells[place]) is not None for place in numeric)
            ]
        most = max(map(len, readings.values()))
        for style, good in readings.items():
            if most and len(good) >= 0.9 * most:
                raw, places = self._as_table(good)
                found = {place: column.numbers for place, column in zip(places, raw.columns, strict=True)}
                if all(_agree(style, [cells[place] for cells in good], found[place]) for place in numeric):
                    return style, raw, places
        raise InputError(
            "The first lines show no one way of writing numbers. Name it with --set data.decimal=X and "
            "--set data.thousands=X, or check data.delimiter."
        )

    def _as_table(self, body: list[list[str]]) -> tuple[RawTable, list[int]]:
        """Without the nameless, empty columns that a delimiter at the end of each line makes."""
        layout, written = self._layout, [list(cells) for cells in zip(*body, strict=True)]
        names = layout.names or [""] * layout.width
        places = [place for place, name in enumerate(names) if name or any(written[place])]
        labels = [name or position for name, position in zip(names, position_names(layout.width), strict=True)]
        cells = [Cells(labels[place], written[place], self._settings) for place in places]
        columns = read_numbers([*cells], self._settings, self._delimiter)
        for column, place in zip(columns, places, strict=True):
            column.name = names[place]
        return RawTable(columns, len(body), named=layout.names is not None, notes=layout.notes), places


def _layout(records: list[Record], settings: DataSettings, delimiter: str) -> Layout:
    """Judged from the lines of the usual width, if a line of another width below the header stands in the way."""
    filled = [record for record in records if any(record.cells)]
    try:
        return find_layout(filled, settings, delimiter, matrix=False)
    except InputError as error:
        regular = [record for record in filled if len(record.cells) == len(filled[0].cells)]
        if not len(filled) / 2 < len(regular) < len(filled):
            raise error from None
        return find_layout(regular, settings, delimiter, matrix=False)


def _styles(settings: DataSettings, cells: list[str]) -> Iterator[Style]:
    stated = settings.decimal or {",": ".", ".": ","}.get(settings.thousands or "")
    text = "".join(cells)
    for units in dict.fromkeys(["", "".join(unit for unit in UNITS if unit in text)]):
        for grouped in (False, True) if settings.thousands is None else (bool(settings.thousands),):
            yield from (Style(decimal, grouped, units) for decimal in stated or ".,")


def _agree(style: Style, cells: list[str], numbers: np.ndarray | None) -> bool:
    pairs = zip(map(style.read, cells), () if numbers is None else numbers, strict=False)
    return numbers is not None and all(math.isnan(theirs) or ours == theirs for ours, theirs in pairs)
