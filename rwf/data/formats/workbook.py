"""One sheet of a workbook: xlsx, xlsb, xls or ods."""

import datetime
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rwf.data.content import Content, stream
from rwf.data.layout import SAMPLE_LINES, find_layout
from rwf.data.layout.area import Area, main_band
from rwf.data.layout.body import gather, raw_table
from rwf.data.layout.records import Record
from rwf.data.raw import RawTable
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_number, shown_decimal, spell_number
from rwf.errors import InputError, listed, unknown
from rwf.limits import require_cells
from rwf.plugin import Needs


def read_workbook(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    with stream(content) as file:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(file), settings.sheet)
    require_cells(sheet.total_height + 1, sheet.total_width + 1)
    area, records, last = Area.of(settings), list[Record](), 0
    for line, values in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if line in area.rows and any(cells := [_spell(value) for value in values[area.columns]]):
            records.append(Record(line, cells, line - last - 1))
            last = line
    notes: list[str] = []
    records = records if settings.range else main_band(records, notes)
    layout = find_layout(records if needs.matrix else records[:SAMPLE_LINES], settings, None, needs.matrix)
    layout.notes += notes
    return raw_table(gather(records, layout), layout, settings, None)


def _choose_sheet(book: Any, wanted: str | int | None) -> Any:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        if str(wanted) in titles:
            return book.get_sheet_by_name(str(wanted))
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return book.get_sheet_by_name(titles[int(wanted) - 1])
        raise unknown("sheet", wanted, titles)
    visible = [book.get_sheet_by_name(sheet.name) for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    tables = [sheet for sheet in visible if sheet.height > 2 and sheet.width > 1]
    with_data = [sheet for sheet in visible if _holds_numbers(sheet)] or tables
    if len(with_data) > 1:
        names = listed(repr(sheet.name) for sheet in with_data)
        raise InputError(f"The workbook has data in several sheets: {names}. Choose one with --set data.sheet=NAME.")
    return with_data[0] if with_data else max(visible, key=lambda sheet: sheet.height)


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=SAMPLE_LINES)
    return sum(any(is_number(_spell(value)) for value in row) for row in rows) > 1


def _spell(value: object) -> str:
    if isinstance(value, float):
        # A stored 1.234 is never 1234, and a fourth decimal says so.
        return spell_number(value) if value.is_integer() or shown_decimal(repr(value)) else f"{value!r}0"
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {value - datetime.timedelta(value.days)}"
    return str(value).strip()
