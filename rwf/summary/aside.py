"""Which of the columns that were not clustered are worth comparing between the clusters."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from rwf.data import Table
from rwf.data.aside import MOST_LEVELS, AsideColumn, aside_column, holds_numbers
from rwf.plugin import Array

_MOST_COLUMNS = 200


def aside_columns(table: Table) -> Iterator[AsideColumn]:
    """Identifiers, dates and free text are passed over."""
    for name in islice((name for name in table.aside if name not in table.columns), _MOST_COLUMNS):
        cells = pd.unique(table.aside[name][table.kept])
        if len(cells) <= MOST_LEVELS or holds_numbers(table, cells):
            column = aside_column(table, name)
            if column.levels:
                if 1 < len(column.levels) <= min(MOST_LEVELS, table.rows // 2):
                    yield column
            elif len(cells) > 1 and not np.isnan(column.values).all() and not _counts_rows(column.values, len(cells)):
                yield column


def _counts_rows(values: Array, distinct: int) -> bool:
    """Whole numbers, another on each row, that rise or leave few out."""
    whole = distinct == len(values) and (values == np.round(values)).all()
    return bool(whole and ((np.diff(values) > 0).all() or np.ptp(values) < 2 * distinct))
