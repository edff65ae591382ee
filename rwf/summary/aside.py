"""The columns that were not clustered, which a fit keeps as text, as numbers and categories again."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from rwf.data import DataSettings, Table, read_table
from rwf.data.spelling import MISSING_TEXT
from rwf.errors import InputError
from rwf.plugin import Array

_MOST_COLUMNS, _MOST_LEVELS, _TRIAL_CELLS = 200, 100, 200


def aside_columns(table: Table) -> Iterator[tuple[str, Array, tuple[str, ...]]]:
    """Name, the kept rows' numbers or codes, and the levels. Identifiers, dates and free text are passed over."""
    stated = list(table.missing_values)
    absent = (MISSING_TEXT - {text.lower() for text in table.not_missing}) | {text.lower() for text in stated}
    unused = ((name, text) for name, text in table.aside.items() if name not in table.columns)
    for name, text in islice(unused, _MOST_COLUMNS):
        codes, cells = pd.factorize(text[table.kept])
        numbers = _numbers(cells, stated) if _numbers(cells[:_TRIAL_CELLS], stated) is not None else None
        if numbers is not None:
            if len(cells) > 1 and not _counts_rows(numbers, len(codes)):
                yield name, numbers[codes], ()
        elif len(cells) <= min(_MOST_LEVELS, len(codes) // 2):
            known = np.array([cell.lower() not in absent for cell in cells])
            if known.sum() > 1:
                yield name, np.where(known, np.cumsum(known) - 1, np.nan)[codes], tuple(cells[known])


def _numbers(cells: Array, missing_values: list[str]) -> Array | None:
    """As the reader would take them, with their currency signs and decimal commas."""
    try:
        read = read_table(
            pd.DataFrame({"x": cells}), DataSettings(columns=["x"], row_names=False, missing_values=missing_values)
        )
    except InputError:
        return None
    numbers = np.full(len(cells), np.nan)
    numbers[read.kept] = read.values[:, 0]
    return numbers


def _counts_rows(distinct: Array, rows: int) -> bool:
    """Whole numbers, another on each row, that rise or leave few out."""
    whole = len(distinct) == rows and (distinct == np.round(distinct)).all()
    return bool(whole and ((np.diff(distinct) > 0).all() or np.ptp(distinct) < 2 * rows))
