"""Columns of text into columns of numbers, with the decimal mark that the table itself shows."""

import re
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rwf.data.raw import Column, Floats, Texts
from rwf.data.settings import DataSettings
from rwf.data.spelling import EITHER_MARK, MISSING_NUMBER, NEUTRAL_GROUPING, UNITS, number_pattern
from rwf.errors import InputError

PADDING = " \t\r\n\0\u00a0\u200b\ufeff\u3000"


class Cells:
    """A column of text that may hold numbers."""

    def __init__(self, name: str, cells: Any, settings: DataSettings) -> None:
        self.name, self.settings = name, settings
        if isinstance(cells, list):
            cells = pa.array(cells, pa.string())
        self.written = pc.utf8_trim(cells, PADDING)
        missing = pa.array(MISSING_NUMBER | {text.lower() for text in settings.missing_values or ()})
        absent = pc.is_in(pc.utf8_lower(self.written), missing)
        self.filled_rows = np.flatnonzero(~np.asarray(absent))
        self.unit, self.filled = _without_unit(self.written.filter(pc.invert(absent)))

    @cached_property
    def plain(self) -> Floats | None:
        """The filled cells' values, if all are written as a program would."""
        try:
            return np.asarray(self.filled.cast(pa.float64()))
        except pa.ArrowInvalid:
            return None

    @cached_property
    def fits(self) -> dict[str, Any]:
        """For each decimal mark, which filled cells are numbers."""
        patterns = {mark: number_pattern(mark, self.settings.thousands) for mark in ".,"}
        coded = _coded(self.filled)
        places = np.asarray(coded.indices)
        return {mark: np.asarray(pc.match_substring_regex(coded.dictionary, patterns[mark]))[places] for mark in ".,"}

    @cached_property
    def shown_decimal(self) -> str | None:
        """The decimal mark with which more of a numeric column can be read."""
        point, comma = self.fits["."].sum(), self.fits[","].sum()
        if point == comma or max(point, comma) < 0.9 * len(self.filled):
            return None
        return "." if point > comma else ","

    def doubtful_cell(self) -> str | None:
        """A cell whose value depends on the decimal mark, if the column is numeric."""
        if 2 * self.fits["."].sum() < len(self.filled):
            return None
        doubtful = self.filled.filter(pc.match_substring_regex(self.filled, EITHER_MARK))
        return str(doubtful[0].as_py()) if len(doubtful) else None

    def read(self, decimal: str) -> Column:
        column = Column(self.name, partial(as_texts, self.written))
        manner = [f"without their {self.unit}"] if self.unit else []
        if decimal == "." and self.plain is not None:
            values = self.plain
        elif not (fits := self.fits[decimal]).all():
            column.first_text_row = int(self.filled_rows[np.argmin(fits)])
            few_kinds = pc.count_distinct(self.filled.filter(pa.array(~fits))).as_py() <= 3
            either = (self.fits["."] | self.fits[","]).mean()
            column.has_typos = bool(either >= (0.5 if few_kinds else 0.8))
            column.is_half_numeric = bool(either >= 0.5)
            return column
        else:
            grouping = "," if decimal == "." else "."
            digits = pc.replace_substring_regex(self.filled, f"[{grouping}{NEUTRAL_GROUPING}]", "")
            if not digits.equals(self.filled):
                manner.append("with thousands separators")
            if decimal == "," and pc.any(pc.match_substring(digits, ",")).as_py():
                manner.append("with decimal commas")
            values = np.asarray(pc.replace_substring(pc.replace_substring(digits, ",", "."), "−", "-").cast("float64"))
            if self.settings.thousands is None:
                self._refuse_stray_mark(values, grouping)
        column.numbers = np.full(len(self.written), np.nan)
        column.numbers[self.filled_rows] = values
        column.note = " and ".join(manner)
        return column

    def _refuse_stray_mark(self, values: Floats, grouping: str) -> None:
        """Among values such as 2.75, a rare 1,534 is more likely a slip of the decimal mark than a thousand."""
        grouped = np.asarray(pc.match_substring(self.filled, grouping))
        if not 0 < grouped.sum() <= len(values) / 5:
            return
        at, others = int(np.argmax(grouped)), values[~grouped]
        cell = self.filled[at].as_py()
        if re.match(EITHER_MARK, cell) and np.abs(others).max() < 100 and (others % 1).any():
            raise InputError(
                f"In row {self.filled_rows[at] + 1}, column {self.name!r}, {cell!r} has the wrong decimal mark, or is "
                f"{values[at]:.0f}. Correct it, or if it is that large, use --set data.thousands={grouping}"
            )


def read_numbers(columns: list[Cells | Column], settings: DataSettings, delimiter: str | None = None) -> list[Column]:
    """Each column as numbers where it has them. A `Column` is read already."""
    stated = settings.decimal or {",": ".", ".": ","}.get(settings.thousands or "")
    pending = [column for column in columns if isinstance(column, Cells)]
    if stated or (delimiter != ";" and all(cells.plain is not None for cells in pending)):
        return [column.read(stated or ".") if isinstance(column, Cells) else column for column in columns]
    shown = {cells.shown_decimal for cells in pending if cells.plain is None}
    if _shows_point(columns):
        shown.add(".")
    marks = {mark for mark in shown if mark}
    return [
        column.read(_decimal_of(column, marks, delimiter)) if isinstance(column, Cells) else column
        for column in columns
    ]


def as_texts(cells: Any) -> Texts:
    """Repeated cells share one string."""
    coded = _coded(cells)
    spelled: Texts = np.array(coded.dictionary.to_pylist(), dtype=object)[np.asarray(coded.indices)]
    return spelled


def _coded(cells: Any) -> Any:
    return (cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells).dictionary_encode()


def _shows_point(columns: Iterable[Cells | Column]) -> bool:
    for column in columns:
        if isinstance(column, Cells):
            if column.plain is not None and column.shown_decimal == ".":
                return True
        elif column.numbers is not None and (np.modf(column.numbers)[0] > 0).any():
            return True
    return False


def _decimal_of(cells: Cells, marks: set[str], delimiter: str | None) -> str:
    """The column's own evidence decides, then that of the whole table, then the custom of its delimiter."""
    if cells.plain is not None and "," not in marks and (marks or delimiter != ";"):
        return "."
    if cells.shown_decimal:
        return cells.shown_decimal
    if (doubtful := cells.doubtful_cell()) is None:
        return "," if cells.fits[","].sum() > cells.fits["."].sum() else "."
    if "," not in marks and (marks or delimiter == ","):
        return "."
    if marks == {","} and ("," in doubtful or delimiter not in (",", None)):
        return ","
    mark = "," if "," in doubtful else "."
    raise InputError(
        f"In column {cells.name!r}, {doubtful!r} could be {doubtful.replace(',', '.')} or {doubtful.replace(mark, '')}."
        f" Use --set data.decimal={mark} for the first, or --set data.thousands={mark} for the second."
    )


def _without_unit(filled: Any) -> tuple[str, Any]:
    """Take off a currency or percent sign that most cells carry."""
    first = "".join(filled[:10].to_pylist())
    for unit in UNITS:
        if unit in first and 2 * pc.sum(signed := pc.match_substring(filled, unit)).as_py() > len(filled):
            space = "[ \u00a0\u202f]?"
            bare = pc.replace_substring_regex(filled, f"^([-+−]?)[{unit}]{space}|{space}[{unit}]$", r"\1")
            # Among percentages, 0.5 could be 0.5% or 50%, so it is made to fail as a typo does.
            return unit, pc.if_else(signed, bare, "unsigned") if unit == "%" else bare
    return "", filled
