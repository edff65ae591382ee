"""A column that was not clustered, which a table keeps as text, as numbers or categories again."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from rwf.data.codes import are_codes, short_scale
from rwf.data.raw import Floats, Texts
from rwf.data.reader import read_table
from rwf.data.scales import is_no_answer, scale_order
from rwf.data.settings import DataSettings
from rwf.data.spelling import MISSING_TEXT
from rwf.data.table import Table
from rwf.errors import InputError, RwfWarning, unknown

_TRIAL_CELLS = 200
MOST_LEVELS = 100


class AsideColumn(NamedTuple):
    name: str
    values: Floats
    """For each kept row, a number or the place of its level; NaN if it has none."""
    levels: tuple[str, ...] = ()
    """Those of a scale in their order, and others sorted, so that the first does not depend on the rows' order."""

    @property
    def indicators(self) -> Floats:
        """(row, level), with 0 where a row has none."""
        return np.asarray(self.values[:, None] == np.arange(len(self.levels)), float)


def aside_column(table: Table, name: str, category: bool = False) -> AsideColumn:
    """Numbers are the levels of a `category` if that is asked for, or is their type in a data frame."""
    if name not in table.aside:
        raise unknown("column", name, table.aside)
    codes, cells = pd.factorize(table.aside[name][table.kept])
    absent = MISSING_TEXT - {text.lower() for text in table.not_missing} | {
        text.lower() for text in table.missing_values
    }
    present = np.array([cell.lower() not in absent for cell in cells])
    cells, places = cells[present], np.full(len(cells), np.nan)
    numbers = _numbers(table, cells) if holds_numbers(table, cells) else None
    if numbers is not None and not category and table.dtypes.get(name) != "category":
        places[present] = numbers
        return AsideColumn(name, places[codes])
    if numbers is not None:
        cells = np.array([f"{number:.15g}" for number in numbers], object)
        levels = [f"{number:.15g}" for number in np.unique(numbers[~np.isnan(numbers)])]
    else:
        answers = [cell for cell in cells if not is_no_answer(cell)] if len(cells) <= MOST_LEVELS else []
        levels = list((len(answers) > 2 and scale_order(answers)) or sorted(cells))
    ranks = {level: rank for rank, level in enumerate(levels)}
    places[present] = [ranks.get(cell, np.nan) for cell in cells]
    return AsideColumn(name, places[codes], tuple(levels))


def study_column(table: Table, name: str, keyword: str, category: bool = False) -> AsideColumn:
    """One that the user named in `keyword`. It must vary, and must not have shaped the clusters."""
    if name in table.columns:
        raise InputError(
            f"Column {name!r} helped to find the clusters, so it differs between them by construction. "
            f"Cluster again with the column named in --{keyword}, which sets it aside."
        )
    column = aside_column(table, name, category)
    if (distinct := len(np.unique(column.values[~np.isnan(column.values)]))) < 2:
        fault = "the same value in every row that has one" if distinct else "no value in any row"
        raise InputError(f"Column {name!r} has {fault}. Name another in --{keyword}.")
    if len(column.levels) > min(MOST_LEVELS, max(2, table.rows // 2)):
        raise InputError(
            f"Column {name!r} has {len(column.levels):,} different values, which are too many for a category. "
            "If it holds numbers, correct the cells that are not; otherwise merge its levels."
        )
    if not column.levels and (scale := short_scale(column.values)) and (codes := are_codes(column.values, scale)).any():
        warnings.warn(
            f"Column {name!r} has {column.values[codes][0]:.0f} far outside its short scale, and takes it as a number. "
            "If it means that there was no answer, give it in --missing-codes.",
            RwfWarning,
            stacklevel=2,
        )
    return column


def holds_numbers(table: Table, cells: Texts) -> bool:
    """As far as the first of a column's distinct `cells` show."""
    return _numbers(table, cells[:_TRIAL_CELLS]) is not None


def _numbers(table: Table, cells: Texts) -> Floats | None:
    """As the reader would take them, with their currency signs and decimal commas."""
    settings = DataSettings(columns=["x"], row_names=False, missing_values=list(table.missing_values))
    try:
        read = read_table(pd.DataFrame({"x": cells}), settings)
    except InputError:
        return None
    numbers = np.full(len(cells), np.nan)
    numbers[read.kept] = read.values[:, 0]
    return numbers
