"""What a workbook's sheet takes in memory, measured before it is loaded.

The loader makes every cell up to the furthest filled one, and a copy of a shared text for each cell that shows it. When
memory runs out there, the process aborts. The size that a sheet declares may be wrong, so its cells are counted.
"""

import re
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from openpyxl.utils import column_index_from_string, get_column_letter

from rwf.data.notes import quoted
from rwf.errors import InputError
from rwf.limits import readable_bytes, require_memory

_CELL_BYTES = 32
_COPIES = 3
"""The loader's, Python's and Arrow's."""
_HARMLESS_BYTES = 2**28
_MOST_GROWTH = 500
"""Times the size of a sheet's XML. A table with one cell in a hundred filled grows about a hundredfold."""
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]* )?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!</)')
_SHARED_CELL = re.compile(rb' t="s"[^>]*>\s*<(?:\w+:)?v>(\d+)')
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si(?:\s*/>|>.*?[/:]si>)", re.DOTALL)
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*|/)?>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d+)"')


def check_xlsx_sheet(archive: ZipFile, title: str) -> None:
    parts = {name.lower(): name for name in archive.namelist()}
    if (path := _sheet_path(archive, parts, title)) is None:
        return
    lengths, stored = [], archive.getinfo(path).file_size
    if shared := parts.get("xl/sharedstrings.xml"):
        stored += archive.getinfo(shared).file_size
        require_memory(_COPIES * archive.getinfo(shared).file_size, "The workbook's text", "Save the table as CSV.")
        lengths = [text.end() - text.start() for text in _SHARED_TEXT.finditer(archive.read(shared))]
    rows = columns = text_bytes = 0
    with archive.open(path) as file:
        for block in _whole_rows(file):
            if cells := _FILLED_CELL.findall(block):
                letters, numbers = map(set, zip(*cells, strict=True))
                columns = max(columns, *(column_index_from_string(letter.decode()) for letter in letters))
                rows = max(rows, *map(int, numbers))
            text_bytes += sum(lengths[at] for at in map(int, _SHARED_CELL.findall(block)) if at < len(lengths))
    _require_room(f"The sheet {quoted(title)}", rows, columns, text_bytes, stored)


def check_ods(archive: ZipFile) -> None:
    """All its sheets are loaded at once, and a row or a cell may stand for any number of equal ones."""
    row = column = rows = columns = 0
    with archive.open("content.xml") as file:
        for block in _whole_rows(file):
            for tag, attributes in _ODS_TAG.findall(block):
                count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(attributes)) else 1
                if tag == b"table":
                    row = 0
                elif tag == b"table-row":
                    row, column = row + count, 0
                else:
                    column += count
                    if b"value-type" in attributes:
                        rows, columns = max(rows, row), max(columns, column)
    _require_room("A sheet", rows, columns, 0, archive.getinfo("content.xml").file_size)


def _require_room(sheet: str, rows: int, columns: int, text_bytes: int, stored: int) -> None:
    cell_bytes = _CELL_BYTES * rows * columns
    if (size := cell_bytes + text_bytes) > max(_HARMLESS_BYTES, _MOST_GROWTH * stored):
        cause = (
            f"reaches to row {rows:,} and column {get_column_letter(columns)}, far beyond most of its cells"
            if cell_bytes > text_bytes
            else "shows very long texts in many cells"
        )
        raise InputError(
            f"{sheet} {cause}, and would take {readable_bytes(size)} of memory. "
            "Clear those cells, or copy the table to a new workbook."
        )
    require_memory(_COPIES * size, sheet, "Use a sample of the rows, or save the table as CSV.")


def _sheet_path(archive: ZipFile, parts: dict[str, str], title: str) -> str | None:
    """None in an xlsb, whose parts are not XML."""
    book, links = parts.get("xl/workbook.xml"), parts.get("xl/_rels/workbook.xml.rels")
    if not (book and links):
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(links))}
    for sheet in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet"):
        if sheet.get("name") == title:
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            return parts.get("xl/" + targets.get(link, "").lower().removeprefix("/").removeprefix("xl/"))
    return None


def _whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    begun = b""
    while block := file.read(2**22):
        rows, _, begun = (begun + block).rpartition(b"row>")
        require_memory(_COPIES * len(begun), "One row of the sheet", "Save the table as CSV.")
        yield rows
    yield begun
