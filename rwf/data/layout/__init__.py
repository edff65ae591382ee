"""Where a table lies among a file's records. Files, sheets and streams all go by these rules, in this order.

1. `area`: of tables side by side or one above another, the largest is meant, unless `data.range` says otherwise.
2. `shape`: its rows show which columns hold values: numbers, yes and no, or failing those, categories.
3. `header`: above the first row that is full of values, the record that names most of those columns is the row of
   names. Rows that touch it and hold groups, units, years or questions complete the header. All above is titles.
4. `names`: each column is named from the row of names, and described by the header's other rows.
5. `body`: below the header, section titles, footnotes and further tables are skipped, and each is told.
"""

from itertools import pairwise

from rwf.data.layout.area import largest_table, usual_spacing
from rwf.data.layout.doubts import doubts
from rwf.data.layout.header import (
    could_name_rows,
    find_name_row,
    header_end,
    header_top,
    is_matrix_header,
    judge_first_row,
)
from rwf.data.layout.names import aligned, commented_names, names_and_descriptions, padded
from rwf.data.layout.records import Record
from rwf.data.layout.shape import TableLayout, TableShape
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_number
from rwf.errors import InputError, counted

SAMPLE_LINES = 300
"""How many lines, besides comments, the delimiter and the layout are judged from."""


def find_layout(records: list[Record], settings: DataSettings, delimiter: str | None, matrix: bool) -> TableLayout:
    """Judge the first `records` of a text file, or of a sheet, which has no `delimiter`."""
    is_top_stated = settings.skip_rows is not None or settings.range is not None
    spacing = usual_spacing(records)
    table = records[largest_table(records, spacing)] if records and not (is_top_stated or matrix) else records
    shape = TableShape.of(table, spacing)
    rows = [record for record in table if not record.is_comment(shape.width)]
    if not rows:
        stated = " and data.range" if settings.range else " and data.skip_rows" if settings.skip_rows else ""
        raise InputError(f"The table is empty. Check the file{stated}.")
    layout = TableLayout(shape, shape.width, is_stated=settings.range is not None)

    found = find_name_row(rows, shape, spaced=delimiter == "whitespace" or shape.width == 1)
    if is_top_stated:
        top, name_row = 0, found if found and header_top(rows, found, shape) == 0 else 0
    elif found is None:
        top = name_row = _first_untitled(rows, shape)
    else:
        top, name_row = header_top(rows, found, shape), found
    if not _has_header(rows[name_row], rows[name_row + 1 :], layout, settings, matrix):
        top = end = top if is_top_stated else name_row
    elif settings.header_rows:
        end = top + settings.header_rows
        name_row = name_row if name_row < end else top
    else:
        end = header_end(rows, name_row, shape)
    if end >= len(rows):
        raise InputError("The table has a header but no rows. If that line is data, use --set data.header=false.")
    layout.first_line = rows[end].line

    if above := [record for record in records if record.line < rows[top].line and not record.is_comment(shape.width)]:
        layout.titles = [record.filled for record in above]
        layout.notes.append(f"Skipped {counted(len(above), 'line')} above the table, from {above[0].quoted()}.")
    if end > top:
        _read_header(rows[top:end], name_row - top, rows[end:], layout)
        if comments := sum(rows[top].line < r.line < layout.first_line and r not in rows for r in table):
            layout.notes.append(f"Skipped {counted(comments, 'comment line')} under the header.")
    elif settings.header is None and settings.header_rows is None:
        if delimiter is not None:
            layout.names = commented_names([r for r in records if r.line < layout.first_line], shape.width, delimiter)
        if layout.names is None and not matrix:
            layout.notes.append("Took the first row for data. If it names the columns, use --set data.header=true.")
    if delimiter is not None:
        data = [record.cells for record in rows[end:] if len(record.cells) == shape.width]
        layout.notes += doubts(data, settings, delimiter, named=layout.names is not None)
    return layout


def _first_untitled(rows: list[Record], shape: TableShape) -> int:
    """Where no record names the columns in words. Only lines with words in them are ever passed over."""
    for at, (record, following) in enumerate(pairwise(rows)):
        is_above_data = shape.is_full(following.cells)
        if len(record.cells) == 1 and shape.width == 2 and is_above_data and could_name_rows(rows[at + 1 :]):
            return at  # R's header for one column.
        is_short = len(record.cells) < shape.width - 1 and not shape.tally(record.cells).values
        is_above_header = len(following.cells) == shape.width and not is_above_data
        if not (shape.is_remark(record, expected=True) or (is_short and is_above_header)):
            return at
    return len(rows) - 1


def _has_header(first: Record, body: list[Record], layout: TableLayout, settings: DataSettings, matrix: bool) -> bool:
    if settings.header is not None or settings.header_rows is not None:
        return bool(settings.header or settings.header_rows)
    shape = layout.shape
    fits = len(first.cells) == shape.width or all(map(is_number, first.cells))
    is_all_numbers = bool(shape.kinds) and fits and not shape.tally(first.cells).words
    if matrix and is_all_numbers:
        return is_matrix_header(first, body, shape)
    verdict = judge_first_row(first, body, shape)
    if verdict == "doubtful":
        raise InputError(
            f"Line {first.line} ({first.quoted()}) could be column names or data. "
            "Use --set data.header=true or --set data.header=false."
        )
    if verdict == "names" and is_all_numbers and first.cells[0]:
        layout.notes.append("Took the first row for column names. If it is data, use --set data.header=false.")
    return verdict == "names"


def _read_header(header: list[Record], name_row: int, body: list[Record], layout: TableLayout) -> None:
    rows = [record for record in body if layout.shape.tally(record.cells).values] or body
    names = aligned(header[name_row], rows, layout.shape)
    layout.width, lacks_corner = len(names), names[1:] == header[name_row].cells
    written = [padded([""] * (lacks_corner and len(row.cells) < len(names)) + row.cells, len(names)) for row in header]
    layout.names, layout.descriptions = names_and_descriptions(written, name_row, layout.shape)
    layout.header = [written.pop(name_row), *written]
    if len(header) > 1:
        layout.notes.append(
            f"Read lines {header[0].line} to {header[-1].line} as the header. "
            "If it has another number of rows, use --set data.header_rows=N."
        )
