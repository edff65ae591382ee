"""One sheet of an xlsx workbook."""

import datetime
import warnings
from typing import Any

import openpyxl

from rwf.data.body import gather, raw_table
from rwf.data.content import Content, stream
from rwf.data.layout import find_layout
from rwf.data.raw import RawTable
from rwf.data.records import Record
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_number, shown_decimal
from rwf.errors import InputError, listed, unknown
from rwf.limits import require_cells

_SAMPLE_ROWS = 300


def read_workbook(content: Content, settings: DataSettings, matrix: bool) -> RawTable:
    with stream(content) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which hold no data.
        sheet = _choose_sheet(openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets, settings.sheet)
        rows = enumerate(([_spell(value) for value in row] for row in sheet.iter_rows(values_only=True)), 1)
        records = [Record(line, cells) for line, cells in rows if any(cells) and line > (settings.skip_rows or 0)]
    width = max((len(record.cells) for record in records), default=0)
    require_cells(len(records), width)
    margin = min((next(at for at, cell in enumerate(record.cells) if cell) for record in records), default=0)
    records = [Record(line, (cells + [""] * width)[margin:width]) for line, cells in records]
    layout = find_layout(records if matrix else records[:_SAMPLE_ROWS], settings, None, matrix)
    return raw_table(gather(records, layout), layout, settings, None)


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if str(wanted) in titles:
            return sheets[titles.index(str(wanted))]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise unknown("sheet", wanted, titles)
    with_data = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_numbers(sheet)]
    if len(with_data) > 1:
        names = listed(repr(sheet.title) for sheet in with_data)
        raise InputError(f"The workbook has data in several sheets: {names}. Choose one with --set data.sheet=NAME.")
    return (with_data or sheets)[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_SAMPLE_ROWS, values_only=True)
    return sum(any(is_number(_spell(value)) for value in row) for row in rows) > 1


def _spell(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        # A stored 1.234 is never 1234, and a fourth decimal says so.
        return repr(value) if shown_decimal(repr(value)) else f"{value!r}0"
    return "" if value is None else str(value).strip()
