"""Text columns as numbers: the codes of their levels, or the 0/1 columns of a regression."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rwf.data.notes import shortened
from rwf.data.raw import Floats, RawColumn
from rwf.data.scales import is_no_answer, scale_order
from rwf.data.spelling import DURATION, FLAGS, MISSING_TEXT, PLACEHOLDERS, is_date, is_number, plain_number, unguarded
from rwf.errors import unknown

MAX_INDICATOR_LEVELS = 50
UNTICKED = "(blank)"
"""The other level of a tick box, which a survey tool saves as one text or nothing."""
_FEW_LEVELS = 5
"""So many levels are a category even in a table too short for each to repeat."""
_LONGEST_SCALE = 12
"""The points from 0 to 10, and one more."""
_SENTENCE_WORDS = 4
_LONGEST_ABBREVIATION = 5
"""As in LATAM."""
_WITH_UNIT = re.compile(r"(-?[0-9]+(?:\.[0-9]+)?) ([^\s\d]{1,7})")


class Category(NamedTuple):
    levels: tuple[str, ...]
    is_ordered: bool = False
    unanswered: tuple[str, ...] = ()
    """Answers such as "Don't know", which have no place on a scale and count as missing."""
    respelled: tuple[str, ...] = ()
    """Such as "MALE", which count as a level that was spelled otherwise at first."""


def as_category(column: RawColumn, missing_values: Sequence[str]) -> Category | str:
    """The levels of a column, or else what it is instead."""
    counts = _counts(column, missing_values)
    filled, (levels, respelled) = sum(counts.values()), _without_respellings(list(counts))
    if column.kind == "date" or (levels and all(map(is_date, levels[:100]))):
        return "dates"
    if len(levels) == 1 and (column.text == "").any():
        return Category((UNTICKED, *levels) if column.text[0] == "" else (*levels, UNTICKED))
    if len(levels) < 2:
        return "constant" if levels else "empty"
    unanswered = tuple(filter(is_no_answer, levels)) if len(levels) <= 2 * _LONGEST_SCALE else ()
    if len(declared := [name for name in column.order if name in counts and name not in unanswered]) > 1:
        return Category(tuple(declared), True, unanswered)
    if len(levels) <= 2 * _LONGEST_SCALE and (
        order := scale_order([name for name in levels if name not in unanswered])
    ):
        return Category(tuple(order), True, unanswered, respelled)
    if not _levels_repeat(len(levels), filled) or _is_prose(counts):
        return "identifiers or free text"
    return Category(tuple(levels), respelled=respelled)


def is_short_scale(column: RawColumn) -> bool:
    """Whether the words among a column's few numbers are answers, as in 0, 1, 2, 3+. A typo does not repeat."""
    counts = _counts(column, ())
    if len(counts) > _LONGEST_SCALE:
        return False
    return all(count > 1 or is_number(level) for level, count in counts.items()) or bool(scale_order(list(counts)))


def as_quantities(column: RawColumn) -> tuple[Floats, str] | None:
    """The numbers in a column that is not wholly numeric, and the manner in which they were read."""
    codes, levels = column.coded
    if column.kind == "duration" or (levels and all(map(DURATION.fullmatch, levels))):
        import pandas as pd

        return np.array([*pd.to_timedelta(levels).total_seconds(), np.nan])[codes], "as seconds"
    if column.readable is not None and all(is_no_answer(cell) for cell in set(column.text[column.words()])):
        return column.readable, 'with "Don\'t know" and the like as missing'
    if levels and column.style and (first := _WITH_UNIT.fullmatch(levels[0])):
        parts = [part for level in levels if (part := _WITH_UNIT.fullmatch(level)) and part[2] == first[2]]
        if len(parts) == len(levels):
            return np.array([*(float(part[1]) for part in parts), np.nan])[codes], f"without their {first[2]}"
    return None


def level_codes(column: RawColumn, levels: Sequence[str], missing_values: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each cell's place among `levels` or NaN, and the levels of the column that are not among them."""
    codes, names = column.coded
    present = _counts(column, missing_values)
    exact = {level: place for place, level in enumerate(levels)}
    loose = {_meaning(level): place for level, place in reversed(exact.items())}
    places = [exact.get(name, loose.get(_meaning(name), np.nan)) if name in present else np.nan for name in names]
    unseen = [name for name, place in zip(names, places, strict=True) if name in present and np.isnan(place)]
    return np.array([*places, exact.get(UNTICKED, np.nan)], dtype=np.float64)[codes], unseen


def doubtful_missing(column: RawColumn, levels: Sequence[str]) -> list[str]:
    """The spellings that count as missing in a category, but may be levels of it.

    Any value label may be. So may NA: among other abbreviations, or where the source has another way to say missing.
    """
    if column.codes is not None:
        cells = {cell for cell in set(column.text) if cell.lower() in (MISSING_TEXT | PLACEHOLDERS) - {""}}
        return sorted(cell for cell in cells if cell.lower() not in column.not_missing)
    if "na" in column.not_missing or not (column.text == "NA").any():
        return []
    are_abbreviations = all(len(level) <= _LONGEST_ABBREVIATION and level.isupper() for level in levels)
    return ["NA"] if are_abbreviations or column.dtype or (column.text == "").any() else []


def indicator_levels(column: RawColumn) -> tuple[str, ...] | None:
    """In sorted order, so the baseline does not depend on that of the rows. None for free text or a constant."""
    codes, levels = column.coded
    fits = (
        column.kind != "list"
        and 2 <= len(levels) <= MAX_INDICATOR_LEVELS
        and _levels_repeat(len(levels), np.count_nonzero(codes >= 0))
    )
    return tuple(sorted(levels)) if fits else None


def expand(column: RawColumn, levels: Sequence[str]) -> list[RawColumn]:
    """One column for each level but the first, NaN where the text is missing."""
    codes, written = column.coded
    names = [name if name in levels else unguarded(name) for name in written]
    if unseen := set(names) - set(levels):
        raise unknown(f"level of column {column.quoted}:", shortened(min(unseen)), map(shortened, levels))
    return [
        RawColumn.of_numbers(
            f"{column.name}={level}", np.array([*(name == level for name in names), np.nan], dtype=np.float64)[codes]
        )
        for level in levels[1:]
    ]


def _counts(column: RawColumn, missing_values: Sequence[str]) -> dict[str, int]:
    codes, names = column.coded
    absent = (PLACEHOLDERS - column.not_missing) | {text.lower() for text in missing_values}
    counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:].tolist()
    return {name: count for name, count in zip(names, counts, strict=True) if name.lower() not in absent}


def _without_respellings(levels: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """Male, MALE and "male." are one word. But case matters in codes, such as the genotypes AA, Aa and aa."""
    first: dict[str | float, str] = {}
    for level in levels:
        is_word = (len(level) > 2 or level.lower() in FLAGS) and not re.search(r"[A-Z]{2}[a-z]|[a-z][A-Z]", level)
        first.setdefault(_meaning(level) if is_word and not is_number(level) and len(level) > 1 else f"={level}", level)
    kept = dict.fromkeys(first.values())
    return list(kept), tuple(level for level in levels if level not in kept)


def _levels_repeat(levels: int, cells: int | np.integer) -> bool:
    """Whether a level is used twice on average."""
    return bool(2 * levels <= cells or levels <= min(cells - 1, _FEW_LEVELS))


def _is_prose(counts: dict[str, int]) -> bool:
    """Remarks repeat too ("none", "ok"), but most of the different ones are sentences that were written once."""
    sentences = sum(count == 1 and len(level.split()) >= _SENTENCE_WORDS for level, count in counts.items())
    return len(counts) > _LONGEST_SCALE and 2 * sentences > len(counts)


def _meaning(level: str) -> str | float:
    """The same for True, TRUE and 1, or for 2 and 2.0, as another program may save a level."""
    words = " ".join(unicodedata.normalize("NFKC", unguarded(level)).casefold().removesuffix(".").split())
    number = {"true": 1.0, "false": 0.0}.get(words, plain_number(words))
    return words if number is None else number
