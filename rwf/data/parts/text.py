"""Delimited text, copied to Parquet parts in one pass. The first lines settle the format, and a line that breaks it is
refused. A column is of numbers there only if every cell of the whole file is a plain one; otherwise it stays text."""

import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from rwf.data.formats.delimited import COMMON_MISSING, Opening, plain_columns, sample_size
from rwf.data.layout.records import CHARACTERS, is_comment_line
from rwf.data.notes import quoted
from rwf.data.parquet import Parts, distinct_names, stamp_of
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_total
from rwf.data.streaming.lines import arriving_lines
from rwf.errors import InputError, counted

_PART_CHARACTERS = 2**24
_LONGEST_CELL = 1000
"""In lines. A quote that stays open for more is a stray one."""
_ACCOUNT = "_account.json"
"""It is written last, so a copy that has it is whole."""
_MEND = "Correct it, or read the table whole with --set data.in_memory=true."


def copy_text(file: Path, settings: DataSettings, folder: Path, advance: Callable[[int], None]) -> Parts:
    """A whole copy in `folder` of the same file is used again. `advance` hears of the lines that are done."""
    key = hashlib.sha256(repr((str(file), stamp_of(file), settings.model_dump_json())).encode()).hexdigest()
    account: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        account = json.loads((folder / _ACCOUNT).read_text())
    if account.get("fingerprint") != key:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        account = _copy(file, settings, folder, advance) | {"fingerprint": key}
        (folder / _ACCOUNT).write_text(json.dumps(account))
    account["notes"] = tuple(account["notes"])
    return replace(Parts.at(folder, _wider), **account)


def _copy(file: Path, settings: DataSettings, folder: Path, advance: Callable[[int], None]) -> dict[str, Any]:
    notes: list[str] = []
    with closing(arriving_lines(str(file), settings.encoding, notes, "Copy or compress it again.")) as arriving:
        lines: list[str] = []
        for more in arriving:
            if sample_size(lines := lines + more, settings) is not None:
                break
        size = sample_size(lines, settings)
        opening = Opening.of(lines[:size], False, settings, matrix=False, strict=True)
        parser, last = _Parser(file, opening, settings), None
        for number, block in enumerate(_blocks(chain([lines[parser.line - 1 :]], arriving))):
            if len(cells := parser.cells(block)):
                parquet.write_table(last := cells, folder / f"{number:07}.parquet", use_dictionary=False)
            advance(parser.line)
    if last is None:
        raise InputError("The table has no rows of data. Check the file, and data.header and data.skip_rows.")
    labels = (own for own in last.columns[:2] if own.type == pa.string())
    if any(is_total(own[-1].as_py()) and pc.index(own, own[-1]).as_py() == len(own) - 1 for own in labels):
        raise InputError(f"The last row of {file} seems to hold the totals of the others. {_MEND}")
    notes += [*opening.layout.notes, *opening.layout.hints]
    notes += [f"Skipped {counted(count, kind)} among the rows." for kind, count in parser.skipped.items()]
    return {"delimiter": opening.delimiter, "named": opening.layout.names is not None, "notes": notes}


def _blocks(arriving: Iterator[list[str]]) -> Iterator[list[str]]:
    """None ends within a quoted cell."""
    lines: list[str] = []
    size = quotes = 0
    for more in arriving:
        text = "".join(more)
        lines += more
        size, quotes = size + len(text), quotes + text.count('"')
        if size >= _PART_CHARACTERS:
            tail = lines[: -_LONGEST_CELL - 1 : -1]
            closed = np.flatnonzero(np.cumsum([quotes, *(line.count('"') for line in tail)]) % 2 == 0)
            end = len(lines) - (int(closed[0]) if len(closed) else 0)
            yield lines[:end]
            lines = lines[end:]
            size, quotes = sum(map(len, lines)), sum(line.count('"') for line in lines)
    yield lines


class _Parser:
    def __init__(self, file: Path, opening: Opening, settings: DataSettings) -> None:
        self._file, self._layout = file, opening.layout
        self._character = CHARACTERS.get(opening.delimiter, opening.delimiter)
        self._names = distinct_names(self._layout.names or [""] * self._layout.width)
        self._plain = plain_columns(opening.records, self._layout, settings, opening.delimiter)
        self._has_paragraphs = any("\n" in cell for record in opening.records for cell in record.cells)
        self.line, self.skipped = self._layout.first_line, Counter[str]()

    def cells(self, lines: list[str]) -> pa.Table:
        if not (text := "".join(lines)).strip():
            return pa.table({})
        misfits: list[Any] = []

        def judge(row: Any) -> str:
            if is_comment_line(row.text) or not row.text.strip():
                self.skipped.update(["comment line"] * bool(row.text.strip()))
                return "skip"
            misfits.append(row)
            return "error"

        content = text.encode()
        reading = csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=self._names)
        parsing = csv.ParseOptions(delimiter=self._character, newlines_in_values=True, invalid_row_handler=judge)
        converting = csv.ConvertOptions(column_types=dict.fromkeys(self._names, pa.string()))
        try:
            table = csv.read_csv(pa.BufferReader(content), reading, parsing, converting)
        except pa.ArrowInvalid as error:
            if not misfits:
                raise InputError(f"Cannot read {self._file} below line {self.line:,}: {error}. {_MEND}") from None
            row, width = misfits[0], counted(self._layout.width, "column")
            fault = f"has {counted(row.actual_columns, 'cell')}, but the table has {width}"
            raise self._error(text, row.text, fault) from None
        if '"' in text and len(table) < len(lines) and not self._has_paragraphs:
            self._refuse_open_quotes(table, text)
        self.line += len(lines)
        table = self._without_headers(table)
        columns = (_typed(own) if at in self._plain else own for at, own in enumerate(table.columns))
        return pa.table(dict(zip(self._names, columns, strict=True)))

    def _without_headers(self, table: pa.Table) -> pa.Table:
        """Files that were joined end to end repeat theirs."""
        for header in self._layout.header:
            if pc.any(pc.equal(table.column(0), header[0])).as_py():
                same = reduce(pc.and_, map(pc.equal, map(pc.utf8_trim_whitespace, table.columns), header))
                self.skipped += Counter({"repeated header": pc.sum(same).as_py()})
                table = table.filter(pc.invert(same))
        return table

    def _refuse_open_quotes(self, table: pa.Table, text: str) -> None:
        """A stray quote swallows whole rows up to the next one, and the cells of the row still add up."""
        for column in table.columns:
            cells = column.filter(pc.match_substring(column, "\n"))
            ends, delimiters = (np.asarray(pc.count_substring(cells, mark)) for mark in ("\n", self._character))
            if len(cells) and (delimiters >= ends * (self._layout.width - 1)).all():
                start = '"' + cells[0].as_py().partition("\n")[0] + "\n"
                raise self._error(text, start, "opens a quote that it does not close")

    def _error(self, text: str, piece: str, fault: str) -> InputError:
        at = text.find(f"\n{piece}\n") + 1 or max(text.find(piece), 0)
        line = self.line + text.count("\n", 0, at)
        return InputError(f"Line {line:,} of {self._file} ({quoted(piece.strip())}) {fault}. {_MEND}")


def _typed(cells: Any) -> Any:
    """As numbers if that loses nothing: no zeros in front, and no digits of a long identifier."""
    filled = pc.if_else(pc.is_in(cells, pa.array(["", *COMMON_MISSING])), None, cells)
    try:
        numbers = filled.cast(pa.float64())
    except pa.ArrowInvalid:
        return cells
    if pc.any(pc.match_substring_regex(filled.filter(pc.starts_with(filled, "0")), "^0[0-9]")).as_py():
        return cells
    if pc.all(pc.equal(pc.floor(numbers), numbers), min_count=0).as_py():
        with suppress(pa.ArrowInvalid):
            return filled.cast(pa.int64())
        if pc.max(pc.abs(numbers)).as_py() >= 2**53:
            return cells
    return numbers


def _wider(*types: Any) -> Any:
    return pa.string() if pa.string() in types else pa.float64()
