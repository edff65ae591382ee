"""Sets of two-valued columns of which a row marks at most one: the 0/1 columns of one category."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array

FALSE_ALARMS = 1e-3
"""The chance, over all the sets that are tried, of taking independent columns for related ones."""
_REACH = 100
"""How many two-valued columns past one of a set the next is looked for. It keeps the cost linear in the columns."""


class OneHot(NamedTuple):
    columns: list[int]
    patterns: Array
    """(level, column)"""


class _Mark(NamedTuple):
    """One of a column's two values. Sets of rows are the bits of an integer."""

    column: int
    value: float
    other: float
    marked: int
    unmarked: int


def one_hot_sets(x: Array, names: Sequence[str]) -> Iterator[OneHot]:
    """Every column of `x` has two values. Either may be the mark, since the codes of yes and no are arbitrary."""
    free = [_marks(column, values) for column, values in enumerate(x.T)]
    while len(free) > 1:
        first, *free = free
        for start in first:
            marks = _exclusive(start, free, len(x))
            complete = _is_complete(marks)
            marks = marks if complete else _written_together(marks, names)
            jumps = np.count_nonzero(np.diff([mark.column for mark in marks]) > 1)
            if _log_chance(marks) + (1 + jumps) * math.log(4 * len(names)) < math.log(FALSE_ALARMS):
                columns, levels = [mark.column for mark in marks], np.eye(len(marks) + (not complete), len(marks))
                yield OneHot(columns, np.where(levels, [mark.value for mark in marks], [mark.other for mark in marks]))
                free = [pair for pair in free if pair[0].column not in columns]
                break


def _marks(column: int, values: Array) -> list[_Mark]:
    """The rarer first."""
    ends = np.nanmin(values), np.nanmax(values)
    low, high = (int.from_bytes(np.packbits(values == end).tobytes()) for end in ends)
    marks = _Mark(column, ends[1], ends[0], high, low), _Mark(column, ends[0], ends[1], low, high)
    return sorted(marks, key=lambda mark: mark.marked.bit_count())


def _exclusive(start: _Mark, later: Sequence[list[_Mark]], rows: int) -> list[_Mark]:
    """With each later mark that shares no row with those before it."""
    marks, taken, last = [start], start.marked, 0
    for place, pair in enumerate(later):
        if place > last + _REACH or taken.bit_count() == rows:
            break
        if fitting := [mark for mark in pair if not mark.marked & taken]:
            marks.append(fitting[0])
            taken, last = taken | fitting[0].marked, place
    return marks


def _is_complete(marks: Sequence[_Mark]) -> bool:
    """Whether no row is known to have none of the marks."""
    without = marks[0].unmarked
    for mark in marks:
        without &= mark.unmarked
    return not without


def _written_together(marks: list[_Mark], names: Sequence[str]) -> list[_Mark]:
    """Of a set that lacks a baseline's column, the neighbours: three or more, or two named as in size_s and size_m.

    Any two traits may exclude each other, as feathers and fur do, and be separate evidence of a group all the same.
    """
    run = [mark for place, mark in enumerate(marks) if mark.column == marks[0].column + place]
    prefixes = {re.split(r"(?<=[_=:. ])", names[mark.column])[0] for mark in run}
    return run if len(run) > 2 or len(prefixes) == 1 else run[:1]


def _log_chance(marks: Sequence[_Mark]) -> float:
    """That independent columns with these counts would share no row (hypergeometric)."""
    total, taken = 0.0, 0
    for mark in marks:
        present = mark.marked | mark.unmarked
        rows, count, left = present.bit_count(), mark.marked.bit_count(), (present & ~taken).bit_count()
        total += math.lgamma(left + 1) - math.lgamma(left - count + 1)
        total -= math.lgamma(rows + 1) - math.lgamma(rows - count + 1)
        taken |= mark.marked
    return total
