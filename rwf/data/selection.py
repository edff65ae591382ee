"""Which columns are used, which names the rows, and why each of the others is set aside."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rwf.data import roles
from rwf.data.categories import (
    UNTICKED,
    Category,
    as_category,
    as_quantities,
    expand,
    indicator_levels,
    is_short_scale,
    level_codes,
)
from rwf.data.raw import Column, Floats, RawTable, composed, name_columns
from rwf.data.settings import DataSettings
from rwf.data.spelling import FLAGS, is_missing, plain_number
from rwf.errors import InputError, listed, unknown
from rwf.plugin import Needs

_MOST_WORDS_NAMED = 8


@dataclass
class Selection:
    """The columns of a raw table, as they are given their roles."""

    raw: RawTable
    settings: DataSettings
    used: list[Column] = field(default_factory=list)
    target: Column | None = None
    weights: Column | None = None
    indicators: dict[str, tuple[str, ...]] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ordered: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    choosing: bool = True
    """Whether the user may leave columns out. New rows must have the fit's."""

    def __post_init__(self) -> None:
        is_unnamed = roles.has_unnamed_first_column(self.raw)
        name_columns(self.raw)
        self.by_name = {column.name: column for column in self.raw.columns}
        self.unnamed_first = self.raw.columns[0] if is_unnamed else None
        codes = [code for text in self.settings.missing_values or () if (code := plain_number(text)) is not None]
        for column in self.raw.columns:
            if codes and column.numbers is not None:
                column.numbers = np.where(np.isin(column.numbers, codes), np.nan, column.numbers)

    def find(self, name: str) -> Column:
        if column := self.by_name.get(" ".join(composed(name).split())):
            return column
        raise unknown("column", name, self.by_name)

    def numbers_of(self, column: Column) -> Floats:
        """Or else the error that names the first cell which is not a number."""
        if column.numbers is not None:
            return column.numbers
        if column.has_typos:
            raise self.typo_error([column], can_exclude=False)
        row = column.first_text_row
        raise InputError(
            f"Column {column.name!r} holds text or categories, not numbers: {self.describe_row(row)} has "
            f"{column.text[row]!r}. Use a numeric column."
        )

    def typo_error(self, columns: list[Column], *, can_exclude: bool) -> InputError:
        """Names the first bad cell, with advice that mends all the `columns` at once."""
        first = min(columns, key=lambda column: column.first_text_row)
        row, bad = first.first_text_row, {column: column.words() for column in columns}
        message = f"In {self.describe_row(row)}, column {first.name!r}, {first.text[row]!r} is not a number."
        if len(columns) > 1:
            message += f" There are such cells in {_names(columns)}."
        words = list(dict.fromkeys(cell for column in columns for cell in column.text[bad[column]]))
        mends = ["Correct them" if len(words) > 1 else "Correct it"]
        if 0 < len(words) <= _MOST_WORDS_NAMED:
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
        return f"row {row + 1}" + ("" if self.raw.row_names is None else f" ({self.raw.row_names[row]!r})")

    def name_rows(self, free: list[Column], *, guess_numeric: bool, categories: bool = False) -> list[Column]:
        """Take the row names from one of the `free` columns, and return the other identifiers among them."""
        raw, choice = self.raw, self.settings.row_names
        if choice is False:
            raw.row_names, raw.row_names_header = None, ""
            return []
        identifiers = [
            column
            for column in free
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
                which = "The first column" if naming is self.unnamed_first else f"Column {naming.name!r}"
                mend = "" if naming.numbers is None else " If it is data, use --set data.row_names=false."
                raw.notes.append(f"{which} {why}, so it names the rows.{mend}")
        if naming is not None:
            raw.row_names = naming.text
            raw.row_names_header = naming.name if raw.named and naming is not self.unnamed_first else ""
            raw.columns = [column for column in raw.columns if column is not naming]
        return [column for column in identifiers if column is not naming]

    def read_flags(self, column: Column) -> None:
        """Turn yes and no into 1 and 0. One stray word among them is a typo, as it is among numbers."""
        if column.numbers is None and (flags := column.flags()) is not None:
            column.numbers = flags
        elif column.numbers is None:
            fits = np.array([cell.lower() in FLAGS for cell in column.text])
            odd = ~fits & ~np.array([is_missing(cell) for cell in column.text])
            if fits.sum() >= 3 * odd.sum():
                row = int(np.argmax(odd))
                raise InputError(
                    f"In {self.describe_row(row)}, column {column.name!r}, {column.text[row]!r} is neither yes nor no. "
                    f"Correct it, or leave the column out with {roles.exclude_flag(column)}."
                )

    def read_levels(self, column: Column, levels: tuple[str, ...]) -> list[str]:
        """Turn a category into the codes of `levels`, and return its other levels, which count as missing."""
        self.levels[column.name] = levels
        column.numbers, others = level_codes(column, levels, self.settings.missing_values or ())
        column.kind, column.note = "category", ""
        return others


def select(raw: RawTable, settings: DataSettings, needs: Needs) -> Selection:
    """The user's choices come first; every guess is made among the columns that they leave open."""
    selection = Selection(raw, settings)
    find = selection.find
    selection.target = None if settings.target is None else find(settings.target)
    selection.weights = None if settings.row_weights is None else find(settings.row_weights)
    special = [column for column in (selection.target, selection.weights) if column]
    in_index = raw.row_names_header if raw.row_names is not None else None
    excluded = {find(name) for name in settings.exclude or () if name != in_index}
    asked = list(dict.fromkeys(map(find, settings.columns or ())))
    spoken_for = {*special, *asked, *excluded}
    log = roles.survey_log(raw.columns)
    annotations = [
        column for column in raw.columns if (column.is_annotation or column in log) and column not in spoken_for
    ]
    spoken_for.update(annotations)
    free = [column for column in raw.columns if column not in spoken_for]
    identifiers = selection.name_rows(free, guess_numeric=not needs.matrix, categories=needs.categories)
    available = set(raw.columns) - excluded - {*special, *identifiers, *annotations}
    candidates = [column for column in asked or raw.columns if column in available]

    aside: dict[str, list[Column]] = defaultdict(list)
    if identifiers and not asked:
        aside["identifiers"] = identifiers
    if annotations and not asked:
        aside["annotations, which --columns can name"] = annotations
    for column in special if needs.categories else [*special, *asked]:
        column.numbers = column.numbers if column.codes is None else column.codes
    unfit = _read_categories(selection, candidates) if needs.categories else {}
    if needs.binary:
        for column in candidates:
            selection.read_flags(column)
    sparse = set() if asked or needs.matrix else _mostly_empty(candidates, settings, needs.indicators)
    if mistyped := [column for column in candidates if column.has_typos and column.numbers is None]:
        others = [column for column in candidates if column.numbers is not None]
        raise selection.typo_error(mistyped, can_exclude=bool(others))
    for column in candidates:
        if column in sparse:
            aside["empty" if settings.missing == "keep" else "empty in most rows"].append(column)
        elif column.numbers is not None:
            selection.used.append(column)
        elif needs.indicators and (levels := indicator_levels(column)):
            selection.indicators[column.name] = levels
            selection.used += expand(column, levels)
            raw.notes.append(f"Column {column.name!r} became 0/1 columns, against the baseline {levels[0]!r}.")
        elif asked and column in unfit:
            raise InputError(f"Column {column.name!r} cannot be used, as {unfit[column]}. Take it out of --columns.")
        elif asked:
            selection.numbers_of(column)
        else:
            reason = "durations" if column.kind == "duration" else "text"
            aside[unfit.get(column, "text with one level or too many" if needs.indicators else reason)].append(column)
            _warn_of_lost_numbers(selection, column)
    raw.notes += [f"Set aside as {reason}: {_names(columns)}." for reason, columns in aside.items()]
    if not selection.used:
        raise _nothing_to_use(raw, candidates, needs)
    if not needs.matrix and not raw.bare:
        find_labels = not asked and selection.target is None
        numeric = [column for column in selection.used if column.name not in selection.levels]
        selection.hints += roles.doubts(numeric, raw.named, find_labels, needs.binary)
        selection.hints += roles.class_doubts(selection.used, selection.levels) if find_labels else []
    return selection


def _read_categories(selection: Selection, candidates: list[Column]) -> dict[Column, str]:
    """Give numbers to the categories and durations, and return what each of the other text columns is."""
    unfit, categories, notes = {}, dict[Column, Category](), selection.raw.notes
    for column in candidates:
        if column.numbers is not None and column.kind != "boolean":
            continue
        if column.kind != "boolean" and (quantities := as_quantities(column)):
            column.numbers, column.note = quantities
        elif not column.is_half_numeric or is_short_scale(column):
            column.numbers, column.has_typos, column.is_half_numeric = None, False, False
            if isinstance(category := as_category(column, selection.settings.missing_values or ()), str):
                unfit[column] = category
            else:
                categories[column] = category
                selection.read_levels(column, category.levels)
    selection.ordered = [column.name for column, category in categories.items() if category.is_ordered]
    if ticks := [column for column, category in categories.items() if UNTICKED in category.levels]:
        notes.append(f"Read as tick boxes, in which an empty cell is an answer: {_names(ticks)}.")
    if unanswered := {level for category in categories.values() for level in category.unanswered}:
        notes.append(f"Among ordered answers, read {listed(map(repr, sorted(unanswered)))} as missing.")
    if respelled := {level for category in categories.values() for level in category.respelled}:
        notes.append(f"Took {listed(map(repr, sorted(respelled)), most=6)} for other spellings of earlier levels.")
    return unfit


def _warn_of_lost_numbers(selection: Selection, column: Column) -> None:
    if column.kind == "duration":
        selection.hints.append(
            f"Column {column.name!r} was set aside, as it holds durations. To use it, turn it into a number of "
            "seconds or days, or use --method mixture."
        )
    elif column.is_half_numeric:
        row = column.first_text_row
        selection.hints.append(
            f"Column {column.name!r} was set aside, though many of its cells are numbers: "
            f"{selection.describe_row(row)} has {column.text[row]!r}. To use it, correct such cells."
        )


def _nothing_to_use(raw: RawTable, candidates: list[Column], needs: Needs) -> InputError:
    text = [] if needs.categories else [column for column in candidates if column.numbers is None]
    if any(column.flags() is not None for column in text):
        return InputError(
            "The table has no numbers, and yes and no count as 1 and 0 only for a binary loss. "
            "Use --method mixture, --method k-binary, or --loss bernoulli."
        )
    mend = " To cluster by categories, use --method mixture." if any(map(indicator_levels, text)) else ""
    return InputError(
        f"No {'column of numbers or categories' if needs.categories else 'numeric column'} is left to use among "
        f"{_names(raw.columns)}.{mend} Check --columns and --exclude, or if the file was split wrongly, use "
        "--set data.delimiter=X."
    )


def _mostly_empty(candidates: list[Column], settings: DataSettings, indicators: bool) -> set[Column]:
    """The columns that would each cost most of the rows, unless no others are there to use."""
    shares = {column: np.isnan(column.numbers).mean() for column in candidates if column.numbers is not None}
    if indicators:
        shares |= {column: (column.coded[0] < 0).mean() for column in candidates if column.numbers is None}
    sparse = {column for column, share in shares.items() if share > 0.5}
    if settings.missing != "drop" or len(sparse) == len(shares):
        return {column for column in sparse if shares[column] == 1}
    return sparse


def _names(columns: Iterable[Column]) -> str:
    return listed(column.name for column in columns)
