"""Values that stand for a missing answer: those that the user names, and those that a short scale gives away."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from rwf.data.notes import LeftOut
from rwf.data.raw import Floats, RawColumn
from rwf.data.settings import DataSettings
from rwf.data.spelling import plain_number
from rwf.data.table import Table
from rwf.errors import counted, listed
from rwf.plugin import Needs

Scale = tuple[float, float]
"""The lowest and the highest answer."""

_NINES = [10**digits - last for digits in (2, 3, 4) for last in (1, 2, 3, 4)] + [77, 88, 777, 888]
USUAL_CODES = np.array([-9, -8, -7, *_NINES, *(-code for code in _NINES)], float)
"""Surveys also use 7, 8 and 9, but those could as well be counts."""
_MOST_QUESTIONS = 1000
"""A wider table is no questionnaire."""
_LONGEST_SCALE = 12
_FEWEST_CELLS, _LEAST_SHARE = 5, 0.005
_FAR, _APART = 2.5, 0.5
"""In standard deviations of the other values: from their median, and from the nearest of them."""


def blank_named(columns: Iterable[RawColumn], codes: Mapping[str, Sequence[str]]) -> None:
    """Each key is a column's name, or a pattern such as `q*`. A block holds only numbers, and is not spelled."""
    for column in columns:
        if own := [code for key in codes if means(key, column.name) for code in codes[key]]:
            numbers = [number for code in own if (number := plain_number(code)) is not None]
            cells: Any = np.False_ if column.block is not None else _spelled_as(column, own)
            for values in (column.numbers, column.codes, column.readable):
                cells = cells | (values is not None and np.isin(values, numbers))
            if cells.any():
                _blank(column, cells)


def means(key: str, name: str) -> bool:
    return key == name or fnmatchcase(name, key.replace("[", "[[]"))


def guesses_codes(settings: DataSettings, needs: Needs, columns: int) -> bool:
    return settings.guess_codes and needs.gaps and columns <= _MOST_QUESTIONS


def scales_of(table: Table) -> dict[str, Scale]:
    each = zip(table.columns, table.values.T if isinstance(table.values, np.ndarray) else (), strict=False)
    plain = (pair for pair in each if pair[0] not in table.levels and pair[0].rpartition("_")[0] not in table.blocks)
    return {name: scale for name, values in plain if (scale := short_scale(values))}


def has_codes(table: Table) -> bool:
    return any(are_codes(table.values[:, table.columns.index(name)], own).any() for name, own in table.scales.items())


def short_scale(values: Floats) -> Scale | None:
    """If the values that are no usual codes are a few small whole numbers."""
    if (values[:100] % 1 > 0).any():
        return None
    distinct = np.unique(values)
    answers = distinct[~np.isnan(distinct) & ~np.isin(distinct, USUAL_CODES)]
    fits = len(answers) > 1 and np.ptp(answers) <= _LONGEST_SCALE and np.abs(answers).max() <= _LONGEST_SCALE
    return (float(answers[0]), float(answers[-1])) if fits and not (answers % 1).any() else None


def are_codes(values: Floats, scale: Scale) -> np.ndarray:
    """The usual codes that lie most of the scale's length beyond it. So −7 is none on a scale from −5 to 5."""
    low, high = scale
    reach = max(3.0, 0.7 * (high - low))
    return np.asarray(np.isin(values, USUAL_CODES) & ((values <= low - reach) | (values >= high + reach)))


def blank_guessed(columns: Iterable[RawColumn], scales: Mapping[str, Sequence[float]] | None = None) -> Iterator[str]:
    """New rows go by the fit's `scales`. Gives a sentence if any cell was taken as missing."""
    found: dict[str, Floats] = {}
    for column in columns:
        if column.numbers is not None and column.kind != "category" and column.block is None:
            scale = short_scale(column.numbers) if scales is None else scales.get(column.name)
            if scale and (cells := are_codes(column.numbers, (scale[0], scale[1]))).any():
                found[column.name], column.numbers = column.numbers[cells], np.where(cells, np.nan, column.numbers)
    if found:
        codes = np.concatenate(list(found.values()))
        yield LeftOut(
            f"Took {listed(f'{code:.0f}' for code in np.unique(codes))} as missing in {listed(found, most=6)} "
            f"({counted(len(codes), 'cell')}), since the other answers lie on a short scale. "
            "To keep such values, cluster with --set data.guess_codes=false."
        )


def implausible_values(table: Table) -> Iterator[str]:
    """A warning where many cells of a measurement are 0 or a usual code, apart from all the others."""
    values, names, found = table.values, table.columns, []
    suspects, numeric = np.append(USUAL_CODES, 0), np.array([name not in table.levels for name in names])
    for ends in (np.fmin.reduce(values), np.fmax.reduce(values)) if isinstance(values, np.ndarray) else ():
        for place in np.flatnonzero(np.isin(ends, suspects) & numeric):
            column, end = values[:, place], ends[place]
            count, others = int((column == end).sum()), column[(column != end) & ~np.isnan(column)]
            if count >= max(_FEWEST_CELLS, _LEAST_SHARE * len(column)) and len(np.unique(others)) > _LONGEST_SCALE + 1:
                lower, median, upper = np.quantile(others, [0.25, 0.5, 0.75])
                spread = (upper - lower) / 1.35
                if spread and abs(median - end) > _FAR * spread and np.abs(others - end).min() > _APART * spread:
                    found.append((names[place], end, count))
    if found:
        where = listed((f"{end:z.0f} in {name} ({counted(count, 'row')})" for name, end, count in found), most=6)
        yield (
            f"Many cells have one value far from the rest of their column: {where}. It may make a false cluster. "
            "If it means that nothing was measured, give it for its column in --missing-codes."
        )


def _spelled_as(column: RawColumn, codes: Sequence[str]) -> np.ndarray:
    return np.isin(np.char.lower(column.text.astype(str)), [code.lower() for code in codes])


def _blank(column: RawColumn, cells: np.ndarray) -> None:
    spell = column.spell if (known := vars(column).pop("text", None)) is None else lambda: known
    column.spell = lambda: np.where(cells, "", spell())
    vars(column).pop("coded", None)
    for name in ("numbers", "codes", "readable"):
        if (values := getattr(column, name)) is not None:
            setattr(column, name, np.where(cells, np.nan, values))
    if column.numbers is None and column.readable is not None and not column.words().any():
        column.numbers, column.has_typos, column.is_half_numeric = column.readable, False, False
