"""The records under the header, gathered into columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from rwf.data.layout import Layout
from rwf.data.numbers import Cells, read_numbers
from rwf.data.raw import Column, RawTable, position_names
from rwf.data.records import Record
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_missing, is_number
from rwf.errors import InputError, counted


def gather(records: Iterable[Record], layout: Layout) -> list[Any]:
    """An Arrow array of text for each column, made in batches because Python's strings are large."""
    rows = _rows(records, layout)
    batches: list[list[Any]] = [[] for _ in range(layout.width)]
    while batch := list(islice(rows, max(100, 500_000 // layout.width))):
        for chunks, cells in zip(batches, zip(*batch, strict=True), strict=True):
            chunks.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(chunks, pa.string()) for chunks in batches]


def raw_table(columns: list[Any], layout: Layout, settings: DataSettings, delimiter: str | None) -> RawTable:
    """From columns that are each an Arrow array of text, or a `Column` that is read already."""
    names = layout.names or [""] * layout.width
    labels = [name or position for name, position in zip(names, position_names(layout.width), strict=True)]
    pending = [
        column if isinstance(column, Column) else Cells(label, column, settings)
        for label, column in zip(labels, columns, strict=True)
    ]
    read = read_numbers(pending, settings, delimiter)
    for column, name in zip(read, names, strict=True):
        column.name = name
    rows = len(read[0].text if read[0].numbers is None else read[0].numbers)
    # A separator at the end of each line, or a spreadsheet's margin, makes columns that the user never meant.
    meant = [
        column
        for column, cells in zip(read, pending, strict=True)
        if column.name or isinstance(cells, Column) or len(cells.filled) or any(column.text)
    ]
    return RawTable(meant, rows, named=layout.names is not None, notes=layout.notes)


def _rows(records: Iterable[Record], layout: Layout) -> Iterator[list[str]]:
    """Rows of the table's width. Lone remarks are held back, to see whether they end the file as a footer."""
    remarks: list[Record] = []
    comments = 0
    for record in records:
        if record.line < layout.first_line:
            continue
        if record.is_comment(layout.width):
            comments += 1
        elif _is_remark(record, layout):
            remarks.append(record)
        else:
            yield from (_fitted(remark, layout) for remark in remarks)
            remarks.clear()
            yield record.cells if len(record.cells) == layout.width else _fitted(record, layout)
    if comments:
        layout.notes.append(f"Skipped {counted(comments, 'comment line')} among the rows.")
    if remarks:
        layout.notes.append(f"Skipped {counted(len(remarks), 'line')} below the table, from {remarks[0].cells[0]!r}.")


def _is_remark(record: Record, layout: Layout) -> bool:
    cells = record.cells
    is_out_of_place = len(cells) < layout.width or (0 in layout.kinds and len(layout.kinds) > 1)
    if not is_out_of_place or (len(cells) > 1 and cells[1]) or any(cells[2:]):
        return False
    first = cells[0]
    if is_missing(first) or is_number(first):
        return False
    # Words, or a rule of signs. Anything else with a digit may be a mistyped number.
    return not re.search("[0-9]", first) or (first[0] not in "0123456789+-." and bool(re.search(r"[^\W\d]{3}", first)))


def _fitted(record: Record, layout: Layout) -> list[str]:
    """Empty cells at the end may come and go, but a row short of a number may have lost any of its cells."""
    cells = record.cells
    if any(cells[layout.width :]) or len(cells) <= max(layout.kinds, default=-1):
        raise InputError(
            f"Line {record.line:,} has {counted(len(cells), 'cell')}, but the table has "
            f"{counted(layout.width, 'column')}. Correct that line, name the right delimiter with "
            "--set data.delimiter=X, or skip lines above the table with --set data.skip_rows=N."
        )
    return (cells + [""] * layout.width)[: layout.width]
