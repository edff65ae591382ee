"""CSV, TSV and spaced text. Arrow's parser reads a large regular file; Python's reads the rest, and explains faults."""

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from rwf.data.body import gather, raw_table
from rwf.data.content import Content, count_lines, stream
from rwf.data.layout import Layout, find_layout
from rwf.data.numbers import PADDING, as_texts
from rwf.data.raw import Column, RawTable, Texts
from rwf.data.records import Record, find_delimiter, rejoin_names, split
from rwf.data.settings import DataSettings
from rwf.data.spelling import shown_decimal
from rwf.errors import InputError
from rwf.limits import require_cells

SAMPLE_LINES = 300
"""How many lines, after any opening comments, the delimiter and the layout are judged from."""
_COMMON_MISSING = ["NA", "N/A", "NaN", "nan", "?", "#N/A", "NULL", "null"]


def read_delimited(content: Content, settings: DataSettings, matrix: bool) -> RawTable:
    skip = settings.skip_rows or 0
    sample, is_whole = _sample(content, skip)
    delimiter = settings.delimiter
    if sample and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', sample[0])):  # Excel's way to name it.
        delimiter, sample, skip = delimiter or declared[1], sample[1:], skip + 1
    delimiter = delimiter or find_delimiter(sample, settings.decimal)
    records = list(split(sample, delimiter, skip + 1, strict=is_whole))
    if delimiter == "whitespace":
        records = rejoin_names(records, sample, skip + 1)
    layout = find_layout(records, settings, delimiter, matrix)
    if is_whole:
        return raw_table(gather(records, layout), layout, settings, delimiter)
    require_cells(count_lines(content), layout.width)
    if matrix and settings.header is None and layout.names is None and layout.width > 1:
        layout = find_layout(records, settings.replace(header=_is_square_below(content, layout)), delimiter, matrix)
    parser = _Arrow(content, layout, delimiter)
    typed = _plainly_numeric(records, layout, settings, delimiter)
    columns = (typed and parser.columns(typed)) or parser.columns(set())
    if columns is None:
        try:
            columns = _gather_all(content, layout, delimiter)
        except InputError as error:
            if delimiter != "\t" or settings.delimiter or not all(all(record.cells) for record in records):
                raise
            try:  # The first run of tabs may come after the sample.
                columns = _gather_all(content, layout, "tabs")
            except InputError:
                raise error from None
    return raw_table(columns, layout, settings, delimiter)


def _gather_all(content: Content, layout: Layout, delimiter: str) -> list[Any]:
    start = layout.first_line
    return gather(split(islice(lines_of(content), start - 1, None), delimiter, start), layout)


def lines_of(content: Content) -> Iterator[str]:
    with io.TextIOWrapper(stream(content), encoding="utf-8-sig") as file:
        yield from file


def _sample(content: Content, skip: int) -> tuple[list[str], bool]:
    """The first lines, fewer if they are long, and whether they are the whole file."""
    sample: list[str] = []
    lines = size = 0
    for line in islice(lines_of(content), skip, None):
        if lines >= SAMPLE_LINES or (lines >= 20 and size > 2**17):
            return sample, False
        sample.append(line)
        if line.strip() and not line.startswith("# "):
            lines, size = lines + 1, size + len(line)
    return sample, True


def _is_square_below(content: Content, layout: Layout) -> bool:
    """Whether a matrix has one row too many, which is then its header."""
    rows = sum(bool(line.strip()) and not line.startswith("#") for line in lines_of(content))
    return rows == layout.width + 1


def _plainly_numeric(records: list[Record], layout: Layout, settings: DataSettings, delimiter: str) -> set[int]:
    """The columns that Arrow may convert itself, because a point in them can only be a decimal mark."""
    body = [record.cells for record in records if record.line >= layout.first_line]
    shown = {shown_decimal(cell) for cells in body[:50] for cell in cells}
    if settings.decimal == "," or settings.thousands == "." or "," in shown or (delimiter == ";" and "." not in shown):
        return set()
    return {at for at, kind in layout.kinds.items() if kind == "number"}


class _Arrow:
    """Arrow's parser, which declines any file that it might read otherwise than `split` and `gather` would."""

    def __init__(self, content: Content, layout: Layout, delimiter: str) -> None:
        self.content, self.width = content, layout.width
        self.in_runs = delimiter in ("whitespace", "tabs")
        self.character = {"whitespace": " ", "tabs": "\t", "none": "\x1f"}.get(delimiter, delimiter)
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
            columns[at] = Column("", partial(self._text, at), columns[at].to_numpy())
            pa.default_memory_pool().release_unused()
        return columns

    def _is_regular(self, columns: list[Any]) -> bool:
        blank = np.ones(len(columns[0]), dtype=bool)
        for column in columns:
            if column.type == pa.string():
                irregular = r'[\r\n]|^ +"|^#[ #]' + (r"|^$|\t" if self.in_runs else "")
                if pc.any(pc.match_substring_regex(column, irregular)).as_py():
                    return False
                blank &= np.asarray(pc.equal(pc.utf8_trim_whitespace(column), ""))
            else:
                blank &= np.asarray(column.is_null()) if column.null_count else False
        return not blank.any()

    def _text(self, at: int) -> Texts:
        return as_texts(pc.utf8_trim(self._parse({at: "string"})[0], PADDING))

    def _parse(self, types: dict[int, str]) -> list[Any]:
        names = [str(at) for at in range(self.width)]
        reading = csv.ReadOptions(column_names=names, block_size=max(2**20, 4096 * self.width))
        parsing = csv.ParseOptions(delimiter=self.character, newlines_in_values="string" in types.values())
        converting = csv.ConvertOptions(
            column_types={names[at]: pa.type_for_alias(kind) for at, kind in types.items()},
            include_columns=[names[at] for at in types],
            null_values=_COMMON_MISSING if self.in_runs else ["", *_COMMON_MISSING],
        )
        content = self.content
        with pa.OSFile(str(content)) if isinstance(content, Path) else pa.BufferReader(content) as file:
            file.seek(self.offset)
            return list(csv.read_csv(file, reading, parsing, converting).columns)
