"""Columns of text into columns of numbers, with the decimal mark that the table itself shows."""

import re
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rwf.data.notes import quoted
from rwf.data.raw import Floats, RawColumn, Style, Texts
from rwf.data.settings import DataSettings
from rwf.data.spelling import (
    EITHER_MARK,
    FLAGGED,
    MISSING_NUMBER,
    NEUTRAL_GROUPING,
    PADDED_NUMBER,
    UNITS,
    number_pattern,
    plain_number,
)
from rwf.errors import InputError

PADDING = " \t\r\n\0\u00a0\u200b\ufeff\u3000"
_MOSTLY = 0.8
"""A column with this share of numbers is numeric, and its other cells are mistakes."""
_FEW_WORDS = 3
"""So is one with half, if the rest are so few different words, which then probably mean missing."""


class Cells:
    """A column of text that may hold numbers."""

    def __init__(self, name: str, cells: Any, settings: DataSettings, style: Style | None = None) -> None:
        """`style` is that of earlier cells of the same column."""
        self.name, self.settings = name, settings
        if isinstance(cells, list | tuple):
            cells = pa.array(cells, pa.string())
        self.written = pc.utf8_trim(cells, PADDING)
        missing = pa.array(MISSING_NUMBER | {text.lower() for text in settings.missing_values or ()})
        lowered = pc.utf8_lower(self.written)
        absent = pc.is_in(lowered, missing)
        self.has_none = "none" in pc.unique(lowered.filter(absent)).to_pylist()
        """It may mean 0 as well as missing, so the user is told."""
        self.filled_rows, self.filled = np.flatnonzero(~np.asarray(absent)), self.written.filter(pc.invert(absent))
        self.marks: list[str] = []
        self.unit = ""
        if self.plain is None or (style and style.unit):
            self._drop_marks(always=style is not None)
            self.unit, self.filled = _without_unit(self.filled, style and style.unit)
            del self.plain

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

    def read(self, decimal: str, is_shown: bool = True) -> RawColumn:
        column = RawColumn(self.name, partial(as_texts, self.written))
        fits = np.ones(len(self.filled), bool) if decimal == "." and self.plain is not None else self.fits[decimal]
        either = 1.0 if fits.all() else (self.fits["."] | self.fits[","]).mean()
        numbers, manner = self._numbers(decimal) if fits.any() or fits.all() else (None, [])
        is_small = numbers is not None and _are_small_fractions(numbers[np.isfinite(numbers)])
        column.style = Style(decimal, is_shown, self.unit, is_small)
        if fits.all() and numbers is not None:
            if self.settings.thousands is None and "with thousands separators" in manner:
                self._refuse_stray_mark(numbers, "," if decimal == "." else ".")
            column.numbers, column.note, column.marks = numbers, " and ".join(manner), self.marks
            column.is_padded = not (np.modf(numbers[:100])[0] > 0).any() and self._has(PADDED_NUMBER)
            if self.settings.decimal is None and self.settings.thousands is None:
                column.doubt = self._money_doubt(decimal)
        else:
            column.readable, column.first_text_row = numbers, int(self.filled_rows[np.argmin(fits)])
            few_kinds = pc.count_distinct(self.filled.filter(pa.array(~fits))).as_py() <= _FEW_WORDS
            column.has_typos = bool(either >= (0.5 if few_kinds else _MOSTLY))
            column.is_half_numeric = bool(either >= 0.5)
        return column

    def decimal_given(self, stated: str) -> str:
        """A stated thousands mark settles 36,800, but in a column of 97,87 and the like it can only be decimal."""
        mark = self.settings.thousands
        if self.settings.decimal or mark not in (".", ",") or self.fits[stated].all() or self._has(EITHER_MARK):
            return stated
        return mark if self.fits[mark].all() else stated

    def _money_doubt(self, decimal: str) -> str:
        """Money seldom has three decimals, whatever mark the other columns show."""
        if self.unit in ("", "%") or self.shown_decimal or decimal not in (cell := self.doubtful_cell() or ""):
            return ""
        return (
            f"In column {quoted(self.name)}, read {cell} with the sign {self.unit} as "
            f"{plain_number(cell.replace('−', '-'))}. If it is {cell.replace(decimal, '')}, use "
            f"--set data.thousands={decimal}"
        )

    def in_style(self, style: Style) -> Floats:
        """NaN for each cell that is no number in that style."""
        other = "," if style.decimal == "." else "."
        numbers = self._numbers(style.decimal)[0]
        if not style.is_shown and np.isnan(numbers).any():
            numbers = np.where(np.isnan(numbers), self._numbers(other)[0], numbers)
        if style.is_small and self.settings.thousands is None and (np.abs(numbers) >= 1000).any():
            numbers[self.filled_rows[self._strays(other)]] = np.nan
        return numbers

    def _has(self, pattern: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(self.filled, pattern)).as_py())

    def _numbers(self, decimal: str) -> tuple[Floats, list[str]]:
        """NaN for each cell that is no number, and the manner in which the others were read."""
        numbers, manner = np.full(len(self.written), np.nan), [f"without their {self.unit}"] * bool(self.unit)
        manner += ["with 'none' as missing, not as 0,"] * self.has_none
        if decimal == "." and self.plain is not None:
            numbers[self.filled_rows] = self.plain
            return numbers, manner
        written = self.filled.filter(pa.array(fits := self.fits[decimal]))
        digits = pc.replace_substring_regex(written, f"[{',' if decimal == '.' else '.'}{NEUTRAL_GROUPING}]", "")
        if not digits.equals(written):
            manner.append("with thousands separators")
        if decimal == "," and pc.any(pc.match_substring(digits, ",")).as_py():
            manner.append("with decimal commas")
        plain = pc.replace_substring(pc.replace_substring(digits, ",", "."), "−", "-")
        numbers[self.filled_rows[fits]] = np.asarray(plain.cast("float64"))
        return numbers, manner

    def _drop_marks(self, always: bool) -> None:
        """Take off flags and footnote marks. A letter that every number has is a unit, unless it is p or e."""
        coded = _coded(self.filled)
        parts = pc.extract_regex(coded.dictionary, FLAGGED)
        if parts.null_count == len(parts):
            return
        number, mark, reason = parts.flatten()
        marks = {text for part in (mark, reason) for text in pc.unique(part).to_pylist() if text}
        are_flags = all(re.fullmatch(r"\W+|\s+[bd]*[ep]+", text) for text in pc.unique(mark).to_pylist() if text)
        if always or parts.null_count or are_flags:
            bare = pc.coalesce(number, coded.dictionary).take(coded.indices)
            has_number = pc.not_equal(bare, "")
            self.filled, self.filled_rows = bare.filter(has_number), self.filled_rows[np.asarray(has_number)]
            self.marks = sorted({text.strip() for text in marks})

    def _strays(self, grouping: str) -> Any:
        return np.asarray(
            pc.and_(pc.match_substring(self.filled, grouping), pc.match_substring_regex(self.filled, EITHER_MARK))
        )

    def _refuse_stray_mark(self, numbers: Floats, grouping: str) -> None:
        """Among values such as 2.75, a rare 1,534 is more likely a slip of the decimal mark than a thousand."""
        strays, values = self._strays(grouping), numbers[self.filled_rows]
        if 0 < strays.sum() <= len(values) * (1 - _MOSTLY) + 1e-9 and _are_small_fractions(values[~strays]):
            at = int(np.argmax(strays))
            raise InputError(
                f"In row {self.filled_rows[at] + 1}, column {quoted(self.name)}, {self.filled[at].as_py()!r} has the "
                f"wrong decimal mark, or is {values[at]:.0f}. Correct it, or if it is that large, use "
                f"--set data.thousands={grouping}"
            )


def read_numbers(
    columns: list[Cells | RawColumn], settings: DataSettings, delimiter: str | None = None
) -> list[RawColumn]:
    """Each column as numbers where it has them. A `RawColumn` is read already."""
    stated = settings.decimal or {",": ".", ".": ","}.get(settings.thousands or "")
    pending = [column for column in columns if isinstance(column, Cells)]
    if stated or (delimiter != ";" and all(cells.plain is not None for cells in pending)):
        is_shown = bool(stated) or any(
            pc.any(pc.match_substring(cells.filled[:1000], ".")).as_py() for cells in pending
        )
        return [c.read(c.decimal_given(stated or "."), is_shown) if isinstance(c, Cells) else c for c in columns]
    shown = {cells.shown_decimal for cells in pending if cells.plain is None}
    if _shows_point(columns):
        shown.add(".")
    marks = {mark for mark in shown if mark}
    return [
        column.read(_decimal_of(column, marks, delimiter), bool(marks)) if isinstance(column, Cells) else column
        for column in columns
    ]


def as_texts(cells: Any) -> Texts:
    """Repeated cells share one string."""
    coded = _coded(cells)
    spelled: Texts = np.array(coded.dictionary.to_pylist(), dtype=object)[np.asarray(coded.indices)]
    return spelled


def _coded(cells: Any) -> Any:
    return (cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells).dictionary_encode()


def _shows_point(columns: Iterable[Cells | RawColumn]) -> bool:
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
        f"In column {quoted(cells.name)}, {doubtful!r} could be {doubtful.replace(',', '.')} or "
        f"{doubtful.replace(mark, '')}. Use --set data.decimal={mark} for the first, or "
        f"--set data.thousands={mark} for the second."
    )


def _are_small_fractions(values: Floats) -> bool:
    return bool(len(values) and np.abs(values).max() < 100 and (values % 1).any())


def _without_unit(filled: Any, known: str | None) -> tuple[str, Any]:
    """Take off a currency or percent sign that is `known`, or else that most cells carry."""
    first = "".join(filled[:10].to_pylist())
    for unit in UNITS:
        if unit == known or (known is None and unit in first):
            signed = pc.match_substring(filled, unit)
            if known or 2 * pc.sum(signed).as_py() > len(filled):
                space = "[ \u00a0\u202f]?"
                bare = pc.replace_substring_regex(filled, f"^([-+−]?)[{unit}]{space}|{space}[{unit}]$", r"\1")
                # Among percentages, 0.5 could be 0.5% or 50%, so it is made to fail as a typo does.
                return unit, pc.if_else(signed, bare, "unsigned") if unit == "%" else bare
    return "", filled
