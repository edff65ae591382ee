"""Text columns as numbers: the codes of their levels, or the 0/1 columns of a regression."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rwf.data.raw import Column, Floats
from rwf.data.scales import is_no_answer, scale_order
from rwf.data.spelling import FLAGS, PLACEHOLDERS, is_date, is_number, plain_number
from rwf.errors import unknown

MAX_INDICATOR_LEVELS = 50
UNTICKED = "(blank)"
"""The other level of a tick box, which a survey tool saves as one text or nothing."""
_FEW_LEVELS = 5
"""So many levels are a category even in a table too short for each to repeat."""
_LONGEST_SCALE = 12
"""The points from 0 to 10, and one more."""
_SENTENCE_WORDS = 4


class Category(NamedTuple):
    levels: tuple[str, ...]
    is_ordered: bool = False
    unanswered: tuple[str, ...] = ()
    """Answers such as "Don't know", which have no place on a scale and count as missing."""


def as_category(column: Column, missing_values: Sequence[str]) -> Category | str:
    """The levels of a column, or else what it is instead."""
    counts = _counts(column, missing_values)
    levels, filled = list(counts), sum(counts.values())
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
        return Category(tuple(order), True, unanswered)
    if not _levels_repeat(len(levels), filled) or _is_prose(counts):
        return "identifiers or free text"
    if all(level.lower() in FLAGS for level in levels):  # Yes and YES are one answer.
        levels = [next(name for name in levels if name.lower() == low) for low in dict.fromkeys(map(str.lower, levels))]
    return Category(tuple(levels))


def is_short_scale(column: Column) -> bool:
    """Whether the words among a column's few numbers are answers, as in 0, 1, 2, 3+. A typo does not repeat."""
    counts = _counts(column, ())
    return len(counts) <= _LONGEST_SCALE and all(count > 1 or is_number(level) for level, count in counts.items())


def level_codes(column: Column, levels: Sequence[str], missing_values: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each cell's place among `levels` or NaN, and the levels of the column that are not among them."""
    codes, names = column.coded
    present = _counts(column, missing_values)
    exact = {level: place for place, level in enumerate(levels)}
    loose = {_meaning(level): place for level, place in reversed(exact.items())}
    places = [exact.get(name, loose.get(_meaning(name), np.nan)) if name in present else np.nan for name in names]
    unseen = [name for name, place in zip(names, places, strict=True) if name in present and np.isnan(place)]
    return np.array([*places, exact.get(UNTICKED, np.nan)], dtype=np.float64)[codes], unseen


def indicator_levels(column: Column) -> tuple[str, ...] | None:
    """In sorted order, so the baseline does not depend on that of the rows. None for free text or a constant."""
    codes, levels = column.coded
    fits = 2 <= len(levels) <= MAX_INDICATOR_LEVELS and _levels_repeat(len(levels), np.count_nonzero(codes >= 0))
    return tuple(sorted(levels)) if fits else None


def expand(column: Column, levels: Sequence[str]) -> list[Column]:
    """One column for each level but the first, NaN where the text is missing."""
    codes, names = column.coded
    if unseen := set(names) - set(levels):
        raise unknown(f"level of column {column.name!r}:", min(unseen), levels)
    return [
        Column.of_numbers(
            f"{column.name}={level}", np.array([*(name == level for name in names), np.nan], dtype=np.float64)[codes]
        )
        for level in levels[1:]
    ]


def _counts(column: Column, missing_values: Sequence[str]) -> dict[str, int]:
    codes, names = column.coded
    absent = PLACEHOLDERS | {text.lower() for text in missing_values}
    counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:].tolist()
    return {name: count for name, count in zip(names, counts, strict=True) if name.lower() not in absent}


def _levels_repeat(levels: int, cells: int | np.integer) -> bool:
    """Whether a level is used twice on average."""
    return bool(2 * levels <= cells or levels <= min(cells - 1, _FEW_LEVELS))


def _is_prose(counts: dict[str, int]) -> bool:
    """Remarks repeat too ("none", "ok"), but most of the different ones are sentences that were written once."""
    sentences = sum(count == 1 and len(level.split()) >= _SENTENCE_WORDS for level, count in counts.items())
    return len(counts) > _LONGEST_SCALE and 2 * sentences > len(counts)


def _meaning(level: str) -> str | float:
    """The same for True, TRUE and 1, or for 2 and 2.0, as another program may save a level."""
    words = re.sub(r"\s+", " ", level).casefold()
    number = {"true": 1.0, "false": 0.0}.get(words, plain_number(words))
    return words if number is None else number
