"""A table's columns as they are given their roles, and the errors that name a cell."""

import json
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rwf.data import roles
from rwf.data.categories import (
    level_codes,
)
from rwf.data.codes import blank_named
from rwf.data.notes import RowNaming, quoted, shortened
from rwf.data.raw import LONGEST_NAME_SHOWN, Floats, RawColumn, RawTable, column_name, name_columns
from rwf.data.settings import DataSettings
from rwf.data.spelling import FLAGS, is_missing, plain_number
from rwf.errors import InputError, listed, unknown

_MOST_WORDS_NAMED = 8


@dataclass
class Selection:
    """The columns of a raw table, as they are given their roles."""

    raw: RawTable
    settings: DataSettings
    used: list[RawColumn] = field(default_factory=list)
    target: RawColumn | None = None
    weights: RawColumn | None = None
    indicators: dict[str, tuple[str, ...]] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ordered: list[str] = field(default_factory=list)
    guessed_codes: dict[str, tuple[float, ...]] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)
    unseen: dict[str, list[str]] = field(default_factory=dict)
    """Of new rows: by column, the levels that the fit never saw."""
    choosing: bool = True
    """Whether the user may leave columns out. New rows must have the fit's."""

    def __post_init__(self) -> None:
        is_unnamed = roles.has_unnamed_first_column(self.raw)
        name_columns(self.raw)
        self.by_name = {column.name: column for column in self.raw.columns}
        self.unnamed_first = self.raw.columns[0] if is_unnamed else None
        codes = [code for text in self.settings.missing_values or () if (code := plain_number(text)) is not None]
        not_missing = frozenset(text.lower() for text in self.settings.not_missing or ()) - {""}
        for column in self.raw.columns:
            column.not_missing = not_missing
            if codes and column.numbers is not None:
                column.numbers = np.where(np.isin(column.numbers, codes), np.nan, column.numbers)
        blank_named(self.raw.columns, self.settings.missing_codes or {})

    def find(self, name: str) -> RawColumn:
        if column := self.by_name.get(column_name(name)):
            return column
        raise unknown("column", name, (shortened(known, LONGEST_NAME_SHOWN) for known in self.by_name))

    def numbers_of(self, column: RawColumn) -> Floats:
        """Or else the error that names the first cell which is not a number."""
        if column.numbers is not None:
            return column.numbers
        if column.has_typos:
            raise self.typo_error([column], can_exclude=False)
        row = column.first_text_row
        raise InputError(
            f"Column {column.quoted} holds text or categories, not numbers: {self.describe_row(row)} has "
            f"{quoted(column.text[row])}. Use a numeric column."
        )

    def typo_error(self, columns: list[RawColumn], *, can_exclude: bool) -> InputError:
        """Names the first bad cell, with advice that mends all the `columns` at once."""
        first = min(columns, key=lambda column: column.first_text_row)
        row, bad = first.first_text_row, {column: column.words() for column in columns}
        message = f"In {self.describe_row(row)}, column {first.quoted}, {quoted(first.text[row])} is not a number."
        if len(columns) > 1:
            message += f" There are such cells in {names_of(columns)}."
        words = list(dict.fromkeys(cell for column in columns for cell in column.text[bad[column]]))
        mends = ["Correct them" if len(words) > 1 else "Correct it"]
        if 0 < len(words) <= _MOST_WORDS_NAMED and all(word == shortened(word) for word in words):
            spelled = json.dumps(words) if any("," in word for word in words) else ",".join(words)
            mends.append(f"if that means missing, use --set data.missing_values={shlex.quote(spelled)}")
        rows = np.flatnonzero(np.any(list(bad.values()), axis=0))
        is_file = first.style is not None and not first.dtype and not self.raw.bare
        if is_file and len(rows) and not any(map(str.isdigit, first.text[row])):
            if rows[-1] == len(rows) - 1:
                count = len(first.heading) + self.raw.named + len(rows)
                mends.append(f"if the header reaches that far, use --set data.header_rows={count}")
            else:
                mends.append(
                    "if other lines are mixed in, name the table's cells with --set data.range=B5:K200 or the like"
                )
        if can_exclude and len(columns) <= _MOST_WORDS_NAMED:
            mends.append(f"to do without, use {roles.exclude_flag(*columns)}")
        return InputError(f"{message} {'; or '.join(mends)}")

    def describe_row(self, row: int) -> str:
        place = row if self.raw.places is None else self.raw.places[row]
        return f"row {place + 1}" + ("" if self.raw.row_names is None else f" ({quoted(self.raw.row_names[row])})")

    def name_rows(self, free: list[RawColumn], *, guess_numeric: bool, categories: bool = False) -> list[RawColumn]:
        """Take the row names from one of the `free` columns, and return the other identifiers among them."""
        raw, choice = self.raw, self.settings.row_names
        if choice is False:
            raw.row_names, raw.row_names_header = None, ""
            return []
        identifiers = [
            column
            for column in free
            if column.kind != "list" and column.block is None
            if column is self.unnamed_first
            or (
                not raw.bare
                and (guess_numeric or column.numbers is None)
                and roles.is_identifier(column, column is raw.columns[0], raw.named)
            )
        ]
        if not any(column.numbers is not None and column not in identifiers for column in raw.columns) and not any(
            column.numbers is None and (column not in identifiers if categories else column.flags() is not None)
            for column in raw.columns
        ):
            # The only numbers are the data, whatever they look like.
            identifiers = [column for column in identifiers if column.numbers is None or column is self.unnamed_first]
        naming = None
        if choice is not None:
            naming = self.find(choice)
        elif raw.row_names is None:
            naming = next((c for c in identifiers if c is self.unnamed_first or roles.is_distinct(c)), None)
            if naming is not None:
                why = "has no name" if naming is self.unnamed_first else "is an identifier"
                which = "The first column" if naming is self.unnamed_first else f"Column {naming.quoted}"
                mend = "" if naming.numbers is None else " If it is data, use --set data.row_names=false."
                raw.notes.append(RowNaming(f"{which} {why}, so it names the rows.{mend}"))
        if naming is not None:
            raw.row_names = naming.text
            raw.row_names_header = naming.name if raw.named and naming is not self.unnamed_first else ""
            raw.columns = [column for column in raw.columns if column is not naming]
        return [column for column in identifiers if column is not naming]

    def read_flags(self, column: RawColumn) -> None:
        """Turn yes and no into 1 and 0. One stray word among them is a typo, as it is among numbers."""
        if column.numbers is None and (flags := column.flags()) is not None:
            column.numbers = flags
        elif column.numbers is None:
            fits = np.array([cell.lower() in FLAGS for cell in column.text])
            odd = ~fits & ~np.array([is_missing(cell) for cell in column.text])
            if fits.sum() >= 3 * odd.sum():
                row = int(np.argmax(odd))
                raise InputError(
                    f"In {self.describe_row(row)}, column {column.quoted}, {quoted(column.text[row])} is neither yes "
                    f"nor no. Correct it, or leave the column out with {roles.exclude_flag(column)}."
                )

    def read_levels(self, column: RawColumn, levels: tuple[str, ...]) -> list[str]:
        """Turn a category into the codes of `levels`, and return its other levels, which count as missing."""
        self.levels[column.name] = levels
        column.numbers, others = level_codes(column, levels, self.settings.missing_values or ())
        column.kind, column.note = "category", ""
        return others


def names_of(columns: Iterable[RawColumn]) -> str:
    return listed(shortened(column.name, LONGEST_NAME_SHOWN) for column in columns)
