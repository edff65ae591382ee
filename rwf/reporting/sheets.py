"""A sheet that is written from top to bottom, in the workbook's one style. Text never becomes a formula."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from rwf.plot.palette import INK, QUIET, RULE
from rwf.summary.files import sheet_value

COUNT, PERCENT = "#,##0", "0%"
_NARROWEST_TEXT, _WIDEST_TEXT = 90, 140
_LINE_HEIGHT, _TALLEST_ROW = 15, 409
"""In points."""


class Figure(NamedTuple):
    """A cell with a look of its own."""

    value: Any
    format: str = "General"
    fill: str = ""
    color: str = INK
    bold: bool = False
    centered: bool = False


def _folded_lines(text: str, width: float) -> int:
    return sum(len(textwrap.wrap(line, int(width))) for line in text.split("\n"))


class Sheet:
    def __init__(self, book: Any, title: str, widths: Sequence[float], frozen: str | None = None) -> None:
        """A sheet is streamed to its file, so its layout comes before its first line."""
        self.cells = sheet = book.create_sheet(title)
        self._widths, self._lines = widths, 0
        self._text_width = int(min(_WIDEST_TEXT, max(_NARROWEST_TEXT, sum(widths))))
        for place, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.freeze_panes, sheet.sheet_view.showGridLines = frozen, False
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True

    def heading(self, text: str, size: int = 14) -> None:
        self._line(text, Font(name="Calibri", size=size, bold=True, color=INK[1:]))

    def text(self, *paragraphs: str, quiet: bool = False) -> None:
        """Folded into lines, since a wrapped cell would be as narrow as the first column. A blank line follows."""
        for line in (line for paragraph in paragraphs for line in textwrap.wrap(paragraph, self._text_width)):
            self._line(line, Font(name="Calibri", size=11, color=(QUIET if quiet else INK)[1:]))
        self._append([])

    def code(self, text: str) -> None:
        for line in text.split("\n"):
            self._line(line, Font(name="Courier New", size=10))

    def header(self, titles: Iterable[Any]) -> None:
        self.row(
            own if isinstance(own, Figure) else Figure(own, fill=QUIET, color="#ffffff", bold=True) for own in titles
        )

    def row(self, figures: Iterable[Any]) -> None:
        """Its height is set here, since not every program fits a row to its folded text."""
        cells = [own if isinstance(own, Figure) else Figure(own) for own in figures]
        texts = (
            (own.value, width) for own, width in zip(cells, self._widths, strict=False) if isinstance(own.value, str)
        )
        lines = max((_folded_lines(text, width) for text, width in texts), default=1)
        self.cells.row_dimensions[self._lines + 1].height = min(_TALLEST_ROW, _LINE_HEIGHT * max(1, lines) + 3)
        self._append(list(map(self._cell, cells)))

    def plain_row(self, values: Iterable[Any]) -> None:
        """With no style, which is several times as fast."""
        self._append([sheet_value(self.cells, value) for value in values])

    def _append(self, cells: list[Any]) -> None:
        self.cells.append(cells)
        self._lines += 1

    def _line(self, text: str, font: Any) -> None:
        cell = self._bare(text)
        cell.font = font
        self._append([cell])

    def _bare(self, value: Any) -> Any:
        held = sheet_value(self.cells, value)
        return held if hasattr(held, "data_type") else WriteOnlyCell(self.cells, held)

    def _cell(self, figure: Figure) -> Any:
        cell = self._bare(figure.value)
        cell.number_format, cell.border = figure.format, Border(bottom=Side("thin", RULE[1:]))
        cell.font = Font(name="Calibri", size=11, bold=figure.bold, color=figure.color[1:])
        centered = figure.centered or cell.data_type == "n"
        cell.alignment = Alignment(horizontal="center" if centered else "left", vertical="center", wrap_text=True)
        if figure.fill:
            cell.fill = PatternFill("solid", start_color=figure.fill[1:])
        return cell
