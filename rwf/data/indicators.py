"""Text columns as the 0/1 columns of a regression."""

from collections.abc import Sequence

import numpy as np

from rwf.data.raw import Column
from rwf.errors import unknown

MAX_LEVELS = 50


def find_levels(column: Column) -> tuple[str, ...] | None:
    """In sorted order, so the baseline does not depend on that of the rows. None for free text or a constant."""
    levels = sorted(set(column.levels) - {""})
    filled = int(np.count_nonzero(column.levels != ""))
    return tuple(levels) if 2 <= len(levels) <= min(MAX_LEVELS, max(filled / 2, min(filled - 1, 5))) else None


def expand(column: Column, levels: Sequence[str]) -> list[Column]:
    """One column for each level but the first, NaN where the text is missing."""
    if unseen := set(column.levels) - {"", *levels}:
        raise unknown(f"level of column {column.name!r}:", min(unseen), levels)
    missing = column.levels == ""
    return [
        Column.of_numbers(f"{column.name}={level}", np.where(missing, np.nan, column.levels == level))
        for level in levels[1:]
    ]
