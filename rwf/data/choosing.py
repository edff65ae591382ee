"""Which columns are used, and why each of the others is set aside."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rwf.data import roles
from rwf.data.categories import (
    UNTICKED,
    Category,
    as_category,
    as_quantities,
    doubtful_missing,
    expand,
    indicator_levels,
    is_short_scale,
)
from rwf.data.codes import blank_guessed, guesses_codes, means
from rwf.data.notes import LeftOut, quoted
from rwf.data.raw import RawColumn, RawTable
from rwf.data.selection import Selection, names_of
from rwf.data.settings import DataSettings
from rwf.data.widening import long_table_hints
from rwf.errors import InputError, counted, listed, unknown
from rwf.plugin import Needs


def select(raw: RawTable, settings: DataSettings, needs: Needs) -> Selection:
    """The user's choices come first; every guess is made among the columns that they leave open."""
    selection = Selection(raw, settings)
    find = selection.find
    for key in settings.missing_codes or ():
        if not any(means(key, name) for name in selection.by_name):
            raise unknown("column in missing_codes", key, selection.by_name)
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
    if selection.weights is None:
        selection.hints += [
            f"The file weights its rows by {column.quoted}, which is set aside, so every row counts alike. "
            f"To use the weights, add --set data.row_weights={shlex.quote(column.name)}"
            for column in annotations
            if column.is_weight
        ]
    spoken_for.update(annotations)
    free = [column for column in raw.columns if column not in spoken_for]
    identifiers = selection.name_rows(free, guess_numeric=not needs.matrix, categories=needs.categories)
    if needs.categories and raw.named and not raw.bare and not asked:
        identifiers += _repeated_identifiers(selection, free, identifiers)
    available = set(raw.columns) - excluded - {*special, *identifiers, *annotations}
    candidates = [column for column in asked or raw.columns if column in available]

    aside: dict[str, list[RawColumn]] = defaultdict(list)
    if identifiers and not asked:
        aside["identifiers"] = identifiers
    if annotations and not asked:
        aside["annotations, which --columns can name"] = annotations
    for column in special + [column for column in asked if not needs.categories or column.kind == "date"]:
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
            _warn_of_lost_levels(selection, column, levels)
            raw.notes.append(f"Column {column.quoted} became 0/1 columns, against the baseline {quoted(levels[0])}.")
        elif column.kind == "list":
            fault = f"Column {column.quoted} holds lists that differ in length, or hold more than numbers"
            if asked:
                raise InputError(f"{fault}. Give each row equally many numbers.")
            aside["lists"].append(column)
            selection.hints.append(f"{fault}, so it was set aside. To use it, give each row equally many numbers.")
        elif asked and column in unfit:
            raise InputError(f"Column {column.quoted} cannot be used, as {unfit[column]}. Leave it out.")
        elif asked:
            selection.numbers_of(column)
        else:
            text = "text with one level or too many" if needs.indicators else "text"
            reason = {"duration": "durations", "date": "dates"}.get(column.kind, text)
            aside[unfit.get(column, reason)].append(column)
            _warn_of_lost_numbers(selection, column)
    raw.notes += [LeftOut(f"Set aside as {reason}: {names_of(columns)}.") for reason, columns in aside.items()]
    if not selection.used:
        raise _nothing_to_use(raw, candidates, needs)
    if guesses_codes(settings, needs, len(selection.used)):
        _blank_codes(selection)
    if not needs.matrix and not raw.bare:
        find_labels = not asked and selection.target is None
        numeric = [column for column in selection.used if column.name not in selection.levels and column.block is None]
        selection.hints += roles.doubts(numeric, raw.named, find_labels, needs.binary)
        selection.hints += roles.class_doubts(selection.used, selection.levels) if find_labels else []
    return selection


def _blank_codes(selection: Selection) -> None:
    written = [selection.numbers_of(column) for column in selection.used]
    selection.raw.notes += blank_guessed(selection.used)
    for column, before in zip(selection.used, written, strict=True):
        if (after := selection.numbers_of(column)) is not before:
            selection.guessed_codes[column.name] = tuple(
                np.unique(before[np.isnan(after) & ~np.isnan(before)]).tolist()
            )


def _repeated_identifiers(selection: Selection, free: list[RawColumn], known: list[RawColumn]) -> list[RawColumn]:
    """Those that are not `known` already. Hints at what to do about rows that belong together."""
    columns, open_to_guess = selection.raw.columns, set(free)
    first = columns[0] if selection.raw.row_names is None else None
    found = [c for c in columns if c in open_to_guess and roles.is_repeated_identifier(c, c is first)]
    selection.hints += list(long_table_hints(columns)) or [
        f"Column {column.quoted} is an identifier that repeats, so it is set aside. Rows that share one are not "
        f"independent; to allow for that, add --groups {shlex.quote(column.name)}"
        for column in found[:1]
    ]
    return [column for column in found if column not in known]


def _read_categories(selection: Selection, candidates: list[RawColumn]) -> dict[RawColumn, str]:
    """Give numbers to the categories and durations, and return what each of the other text columns is."""
    unfit, categories, notes = {}, dict[RawColumn, Category](), selection.raw.notes
    for column in candidates:
        if (column.numbers is not None and column.kind != "boolean") or column.kind == "list":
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
                _warn_of_lost_levels(selection, column, category.levels)
    selection.ordered = [column.name for column, category in categories.items() if category.is_ordered]
    if ticks := [column for column, category in categories.items() if UNTICKED in category.levels]:
        notes.append(f"Read as tick boxes, in which an empty cell is an answer: {names_of(ticks)}.")
    if unanswered := {level for category in categories.values() for level in category.unanswered}:
        notes.append(f"Among ordered answers, read {listed(map(quoted, sorted(unanswered)))} as missing.")
    if respelled := {level for category in categories.values() for level in category.respelled}:
        notes.append(f"Took {listed(map(quoted, sorted(respelled)), most=6)} for other spellings of earlier levels.")
    return unfit


def _warn_of_lost_levels(selection: Selection, column: RawColumn, levels: Sequence[str]) -> None:
    stated = selection.settings.missing_values or ()
    selection.hints += [
        f"{cell} counts as missing in {names_of([column])}, in {counted(int((column.text == cell).sum()), 'row')}. "
        f"If it is a level, use --set data.not_missing={shlex.quote(cell)}"
        for cell in doubtful_missing(column, levels)
        if cell not in stated
    ]


def _warn_of_lost_numbers(selection: Selection, column: RawColumn) -> None:
    if column.kind == "duration":
        selection.hints.append(
            f"Column {column.quoted} was set aside, as it holds durations. To use it, turn it into a number of "
            "seconds or days, or use --method mixture."
        )
    elif column.is_half_numeric:
        row = column.first_text_row
        selection.hints.append(
            f"Column {column.quoted} was set aside, though many of its cells are numbers: "
            f"{selection.describe_row(row)} has {quoted(column.text[row])}. To use it, correct such cells."
        )


def _nothing_to_use(raw: RawTable, candidates: list[RawColumn], needs: Needs) -> InputError:
    if lists := [column for column in candidates if column.kind == "list"]:
        return InputError(
            f"Nothing is left to use: the lists in {names_of(lists)} differ in length, or hold more than numbers. "
            "Give each row equally many numbers."
        )
    text = [] if needs.categories else [column for column in candidates if column.numbers is None]
    if any(column.flags() is not None for column in text):
        return InputError(
            "The table has no numbers, and yes and no count as 1 and 0 only for a binary loss. "
            "Use --method mixture, --method k-binary, or --loss bernoulli."
        )
    mend = " To cluster by categories, use --method mixture." if any(map(indicator_levels, text)) else ""
    return InputError(
        f"No {'column of numbers or categories' if needs.categories else 'numeric column'} is left to use among "
        f"{names_of(raw.columns)}.{mend} Check --columns and --exclude, or if the file was split wrongly, use "
        "--set data.delimiter=X."
    )


def _mostly_empty(candidates: list[RawColumn], settings: DataSettings, indicators: bool) -> set[RawColumn]:
    """The columns that would each cost most of the rows, unless no others are there to use."""
    shares = {column: np.isnan(column.numbers).mean() for column in candidates if column.numbers is not None}
    if indicators:
        shares |= {column: (column.coded[0] < 0).mean() for column in candidates if column.numbers is None}
    sparse = {column for column, share in shares.items() if share > 0.5}
    if settings.missing != "drop" or len(sparse) == len(shares):
        return {column for column in sparse if shares[column] == 1}
    return sparse
