"""CSV, TSV and spaced text. Arrow's parser reads a large regular file; Python's reads the rest, and explains faults."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from rwf.data.content import Content, count_lines, lines_of, stream
from rwf.data.layout import SAMPLE_LINES, find_layout
from rwf.data.layout.area import Area, main_band
from rwf.data.layout.body import gather, raw_table
from rwf.data.layout.delimiter import find_delimiter
from rwf.data.layout.records import CHARACTERS, Record, Splitter, is_comment_line, rejoin_names
from rwf.data.layout.shape import TableLayout
from rwf.data.numbers import PADDING, as_texts
from rwf.data.raw import RawColumn, RawTable, Texts
from rwf.data.settings import DataSettings
from rwf.data.spelling import shown_decimal
from rwf.errors import InputError
from rwf.limits import require_cells
from rwf.plugin import Needs

COMMON_MISSING = ["NA", "N/A", "NaN", "nan", "?", "#N/A", "NULL", "null"]
_FEWEST_LINES, _SAMPLE_CHARACTERS = 20, 2**17
"""Long lines make a shorter sample."""
_BATCH_LINES = 4096
_SHORTEST_CODE = 3
"""In digits. Shorter codes are so few that the sample shows a padded one."""


@dataclass
class Opening:
    """What the first lines of a text say of all of it."""

    delimiter: str
    records: list[Record]
    layout: TableLayout
    splitter: Splitter
    """Ready for the lines that follow."""

    @classmethod
    def of(cls, sample: list[str], is_whole: bool, settings: DataSettings, *, matrix: bool, strict: bool) -> "Opening":
        area, delimiter = Area.of(settings), settings.delimiter
        skip = settings.skip_rows or 0
        if declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', "".join(sample[skip : skip + 1])):  # Excel's way.
            delimiter, skip = delimiter or declared[1], skip + 1
        delimiter = delimiter or find_delimiter(
            sample[max(skip, area.rows.start - 1) : area.rows.stop], settings.decimal
        )
        rows = area.rows if settings.range else None
        splitter = Splitter(delimiter, skip + 1, strict=strict, rows=rows, columns=area.columns)
        records, notes = splitter.feed(sample[skip:], final=is_whole), list[str]()
        if len(records) < 2:  # A stray quote has swallowed the sample.
            records += splitter.feed([])
        if delimiter == "whitespace":
            records = rejoin_names(records, sample, 1)
        elif is_whole and not settings.range:
            records = main_band(records, notes)
        layout = find_layout(records, settings, delimiter, matrix)
        layout.notes += notes
        return cls(delimiter, records, layout, splitter)

    @property
    def tabs_may_run(self) -> bool:
        """No cell between tabs has been empty yet, so a later run of tabs may be one delimiter."""
        return self.delimiter == "\t" and all(all(record.cells) for record in self.records)


def sample_size(lines: Iterable[str], settings: DataSettings) -> int | None:
    """How many of these first lines to judge from; None if they are too few to fill a sample."""
    skip, counted, size = Area.of(settings).rows.start - 1, 0, 0
    for at, line in enumerate(islice(lines, skip, None), skip):
        if counted >= SAMPLE_LINES or (counted >= _FEWEST_LINES and size > _SAMPLE_CHARACTERS):
            return at
        if line.strip() and not is_comment_line(line):
            counted, size = counted + 1, size + len(line)
    return None


def read_delimited(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    size, lines = sample_size(lines_of(content), settings), lines_of(content)
    opening = Opening.of(list(islice(lines, size)), size is None, settings, matrix=needs.matrix, strict=True)
    delimiter, records, layout = opening.delimiter, opening.records, opening.layout
    if size is None:
        return raw_table(gather(records, layout), layout, settings, delimiter)
    line_count = count_lines(content)
    require_cells(min(line_count, len(Area.of(settings).rows)), layout.width)
    is_unstated = settings.header is None and settings.header_rows is None
    if needs.matrix and is_unstated and layout.names is None and layout.width > 1:
        layout = find_layout(records, settings.replace(header=_is_square_below(content, layout)), delimiter, True)
    columns = None
    if not settings.range:
        parser = _Arrow(content, layout, delimiter, line_count - layout.first_line + 1)
        body = [record.cells for record in records if record.line >= layout.first_line]
        plain = plain_columns(records, layout, settings, delimiter)
        typed = {at for at in plain if not _may_be_padded([own[at] for own in body if at < len(own) and own[at]])}
        columns = (typed and parser.columns(typed)) or parser.columns(set())
    try:
        columns = columns or gather(_records(records, opening.splitter, lines), layout)
    except InputError as error:
        if settings.delimiter or not opening.tabs_may_run:
            raise
        try:
            return read_delimited(content, settings.replace(delimiter="tabs"), needs)
        except InputError:
            raise error from None
    return raw_table(columns, layout, settings, delimiter)


def _records(first: list[Record], splitter: Splitter, lines: Iterator[str]) -> Iterator[Record]:
    yield from first
    while batch := list(islice(lines, _BATCH_LINES)):
        yield from splitter.feed(batch, final=False)
    yield from splitter.feed([])


def _is_square_below(content: Content, layout: TableLayout) -> bool:
    """Whether a matrix has one row too many, which is then its header."""
    rows = sum(bool(line.strip()) and not line.startswith("#") for line in lines_of(content))
    return rows == layout.width + 1


def plain_columns(records: list[Record], layout: TableLayout, settings: DataSettings, delimiter: str) -> set[int]:
    """The columns that Arrow may convert itself, because a point in them can only be a decimal mark."""
    body = [record.cells for record in records if record.line >= layout.first_line]
    shown = {shown_decimal(cell) for cells in body[:50] for cell in cells}
    if settings.decimal == "," or settings.thousands == "." or "," in shown or (delimiter == ";" and "." not in shown):
        return set()
    return {at for at, kind in layout.shape.kinds.items() if kind == "number"}


def _may_be_padded(cells: list[str]) -> bool:
    """Codes of one length, such as postal ones, may have their first zero in front far below these cells."""
    codes = [cell for cell in cells if cell.isdigit()]
    are_alike = 2 * len(codes) > len(cells) and len(set(map(len, codes))) == 1 and len(codes[0]) >= _SHORTEST_CODE
    return are_alike or any(code[0] == "0" and len(code) > 1 for code in codes)


class _Arrow:
    """Arrow's parser, which declines any file that it might read otherwise than `Splitter` and `Body` would."""

    def __init__(self, content: Content, layout: TableLayout, delimiter: str, lines: int) -> None:
        self.content, self.layout, self.width, self.lines = content, layout, layout.width, lines
        self.in_runs = delimiter in ("whitespace", "tabs")
        self.character = CHARACTERS.get(delimiter, delimiter)
        with io.TextIOWrapper(stream(content), encoding="utf-8", newline="") as file:
            self.offset = sum(len(line.encode()) for line in islice(file, layout.first_line - 1))

    def columns(self, typed: set[int]) -> list[Any] | None:
        try:
            columns = self._parse(dict.fromkeys(range(self.width), "string") | dict.fromkeys(typed, "float64"))
        except pa.ArrowInvalid:
            return None
        if not self._is_regular(columns):
            return None
        for at in typed:
            columns[at] = RawColumn("", partial(self._text, at), columns[at].to_numpy())
            pa.default_memory_pool().release_unused()
        return columns

    def _is_regular(self, columns: list[Any]) -> bool:
        """With no blank line, comment or second header, and no row without a value that could be a remark."""
        kinds, header = self.layout.shape.kinds, self.layout.header
        if len(columns[0]) != self.lines:
            return False
        filled, valued = np.zeros(self.lines, dtype=np.int32), np.zeros(self.lines, dtype=bool)
        for at, column in enumerate(columns):
            if column.type == pa.string():
                cells = pc.utf8_trim_whitespace(pc.unique(column))
                irregular = r'[\r\n]|^ +"|^#[ #]|^![sS]' + (r"|^$|\t" if self.in_runs else "")
                if pc.any(pc.match_substring_regex(pc.unique(column), irregular)).as_py():
                    return False
                if at in kinds and header and header[0][at] and pc.any(pc.equal(cells, header[0][at])).as_py():
                    return False
                has_cell = has_value = np.asarray(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
                if kinds.get(at) == "number":
                    has_value = np.asarray(pc.match_substring_regex(column, r"^\W*[0-9]"))
                    if has_cell[-1] and not has_value[-1]:
                        return False
            else:
                has_cell = has_value = np.asarray(column.is_valid())
            filled += has_cell
            if kinds.get(at, "level") != "level":
                valued |= has_value
        is_all_words = set(kinds.values()) <= {"level"}
        return bool((valued | (filled > 1)).all() and (valued[-1] or is_all_words))

    def _text(self, at: int) -> Texts:
        return as_texts(pc.utf8_trim(self._parse({at: "string"})[0], PADDING))

    def _parse(self, types: dict[int, str]) -> list[Any]:
        names = [str(at) for at in range(self.width)]
        reading = csv.ReadOptions(column_names=names, block_size=max(2**20, 4096 * self.width))
        parsing = csv.ParseOptions(delimiter=self.character, newlines_in_values="string" in types.values())
        converting = csv.ConvertOptions(
            column_types={names[at]: pa.type_for_alias(kind) for at, kind in types.items()},
            include_columns=[names[at] for at in types],
            null_values=COMMON_MISSING if self.in_runs else ["", *COMMON_MISSING],
        )
        content = self.content
        with pa.OSFile(str(content)) if isinstance(content, Path) else pa.BufferReader(content) as file:
            file.seek(self.offset)
            return list(csv.read_csv(file, reading, parsing, converting).columns)
