"""Whether a first row of numbers names the columns: a data frame's 0, 1, 2, or years, doses or wavelengths."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import Literal

_LONG_NUMBERING = 8
"""So many answers on a scale are seldom each of its steps once."""


def judge(numbers: list[float], below: list[list[float]], *, labelled: bool) -> Literal["names", "data", "doubtful"]:
    """Compare a row with the rows `below` it. It is `labelled` if a column of distinct names comes first."""
    if len(below) < 3 or not numbers or len(set(numbers)) < len(numbers):
        return "data"
    columns = list(zip(*below, strict=True))
    is_whole = all(number % 1 == 0 for number in numbers)
    from_zero = numbers == list(range(len(numbers)))
    counts = from_zero or numbers == list(range(1, len(numbers) + 1))
    # The chance that a row like those below is whole in every column, by Laplace's rule.
    chance = prod((sum(value % 1 == 0 for value in column) + 1) / (len(column) + 2) for column in columns)
    stands_apart = all(
        not 2 * min(column) - max(column) <= number <= 2 * max(column) - min(column)
        for number, column in zip(numbers, columns, strict=True)
    )
    if not is_ordered(numbers):  # Samples keep their numbers when they are grouped by treatment or sorted as text.
        is_numbering = is_even(sorted(numbers)) and not any(is_even(sorted(row)) for row in below)
        is_odd = chance < 0.001 or (are_years(numbers) and stands_apart)
        if is_whole and labelled and is_numbering and is_odd:
            return "names"
        is_doubtful = (is_odd and (labelled or is_numbering)) or (is_numbering and len(numbers) >= _LONG_NUMBERING)
        return "doubtful" if is_whole and is_doubtful else "data"
    if are_years(numbers) and not any(map(near_years, columns)):
        is_series = is_even(numbers) and abs(numbers[1] - numbers[0]) <= 10
        if (labelled and (is_series or stands_apart)) or (is_series and len(numbers) > 2):
            return "names"
        if is_series or stands_apart:
            return "doubtful"
    if counts and len(numbers) > 1 and chance < 0.002 and (from_zero or labelled):
        return "names"
    signs = (
        is_whole and len(numbers) > 1 and chance < 0.001,
        from_zero and (stands_apart or chance < 0.04),
        from_zero and len(numbers) > 2 and not is_ordered(below[0]),
        counts and len(numbers) > 3 and not any(map(is_ordered, below[:3])),
        stands_apart and len(numbers) > 2 and is_even(numbers),
        len(numbers) > 9 and not any(map(is_ordered, below)),
    )
    return "doubtful" if any(signs) else "data"


def is_ordered(numbers: list[float]) -> bool:
    pairs = list(pairwise(numbers))
    return all(before < after for before, after in pairs) or all(before > after for before, after in pairs)


def is_even(numbers: list[float]) -> bool:
    """Whether they go in equal steps."""
    steps = {round(after - before, 6) for before, after in pairwise(numbers)}
    return len(steps) == 1 and steps != {0}


def are_years(numbers: list[float]) -> bool:
    return bool(numbers) and all(number % 1 == 0 and 1800 <= number <= 2100 for number in numbers)


def near_years(column: Sequence[float]) -> bool:
    return 2 * sum(1700 <= value <= 2200 for value in column) > len(column)
