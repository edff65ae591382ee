"""One sheet of a workbook: xlsx, xlsb, xls or ods."""

import datetime
from typing import Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rwf.data.content import Content, head, stream
from rwf.data.formats.sheet_sizes import check_ods, check_xlsx_sheet
from rwf.data.layout import SAMPLE_LINES, find_layout
from rwf.data.layout.area import Area, main_band
from rwf.data.layout.body import gather, raw_table
from rwf.data.layout.records import Record
from rwf.data.raw import RawTable
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_number, spell_stored
from rwf.errors import InputError, listed, unknown
from rwf.limits import require_cells
from rwf.plugin import Needs


def read_workbook(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    with stream(content) as file:
        archive = ZipFile(file) if head(content, 2) == b"PK" else None
        if archive and "content.xml" in archive.namelist():
            check_ods(archive)
        file.seek(0)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(file), archive, settings.sheet)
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


def _choose_sheet(book: Any, archive: ZipFile | None, wanted: str | int | None) -> Any:
    def load(title: str) -> Any:
        if archive:
            check_xlsx_sheet(archive, title)
        return book.get_sheet_by_name(title)

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        if str(wanted) in titles:
            return load(str(wanted))
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return load(titles[int(wanted) - 1])
        raise unknown("sheet", wanted, titles)
    visible = [load(sheet.name) for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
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
        return spell_stored(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {value - datetime.timedelta(value.days)}"
    return str(value).strip()
