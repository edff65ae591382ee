"""Chosen columns into a `Table`: the rows that can be used, their weights, and the account of the rest."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rwf.data.notes import LeftOut, quoted
from rwf.data.raw import Floats, RawColumn, RawTable, Texts
from rwf.data.roles import exclude_flag
from rwf.data.selection import Selection, names_of
from rwf.data.spelling import is_aggregate, is_total
from rwf.data.table import Table
from rwf.errors import InputError, counted, listed

DROPPED_TOTALS = LeftOut("Dropped the last row, which holds the totals of the others.")
_BLOCK_ROWS = 8192
_LONGEST_ANNEX = 5000
"""A longer table is a database's, and is not searched for aggregates."""
_COMPARED_COLUMNS, _FEWEST_PARTS = 50, 4
_NEAR_MEAN = 0.02
"""In standard deviations. By chance, a row is so near the mean in three unrelated columns four times in a million."""


def assemble(selection: Selection, row_weights: Any = None, *, matrix: bool = False) -> Table:
    raw, used = selection.raw, selection.used
    needed = used + [column for column in (selection.target, selection.weights) if column]
    raw.notes += manners(needed)
    kept = _complete_rows(selection, needed, matrix)
    amounts = [selection.numbers_of(column) for column in used if column.kind != "category"]
    if not matrix and ends_in_totals(raw, amounts):
        kept[-1] = False
        raw.notes.append(DROPPED_TOTALS)
    if not matrix and selection.choosing and all(column.block is None for column in used):
        _hint_at_aggregates(selection, kept, amounts)
    if selection.weights:
        row_weights = selection.weights.numbers
    numbers, in_values = [selection.numbers_of(column) for column in used], set(used)
    return Table(
        values=_stack(numbers, kept),
        columns=tuple(column.name for column in used),
        kept=kept,
        dropped_values=_stack(numbers, ~kept),
        input_columns=tuple(column.name for column in raw.columns),
        aside={column.name: column.text for column in raw.columns if column not in in_values or _loses_digits(column)},
        row_names=raw.row_names,
        row_names_header=raw.row_names_header,
        target=selection.numbers_of(selection.target)[kept] if selection.target else None,
        row_weights=checked_weights(row_weights, kept),
        indicators=selection.indicators,
        levels={column.name: selection.levels[column.name] for column in used if column.name in selection.levels},
        blocks=tuple(dict.fromkeys(column.block for column in used if column.block is not None)),
        ordered=tuple(column.name for column in used if column.name in selection.ordered),
        descriptions={column.name: column.description for column in raw.columns if column.description},
        dtypes={name: column.dtype for name, column in selection.by_name.items() if column.dtype},
        index_names=tuple(level.name or None for level in raw.index),
        index_dtypes=tuple(level.dtype for level in raw.index),
        index_levels=np.stack([level.text for level in raw.index]) if raw.index else None,
        notes=told(raw.notes),
        hints=told([*raw.hints, *selection.hints, *(column.doubt for column in needed if column.doubt)]),
        missing_values=tuple(selection.settings.missing_values or ()),
        not_missing=tuple(selection.settings.not_missing or ()),
        guessed_codes=selection.guessed_codes,
    )


def _loses_digits(column: RawColumn) -> bool:
    """Whether only its text can give a used column back: it has zeros in front, or more digits than a double."""
    if column.numbers is None or column.kind or column.block is not None:
        return False
    if column.is_padded or not 2**53 <= max(np.fmax.reduce(column.numbers), -np.fmin.reduce(column.numbers)) <= 2**64:
        return column.is_padded
    return all(cell.lstrip("+-").isdigit() for cell in column.text[~np.isnan(column.numbers)])


def told(sentences: list[str]) -> tuple[str, ...]:
    """Each once."""
    return tuple(dict.fromkeys(sentences))


def checked_weights(row_weights: Any, kept: NDArray[np.bool_]) -> Floats | None:
    """The kept rows' weights, from one for each input row."""
    if row_weights is None:
        return None
    try:
        if np.iscomplexobj(row_weights):
            raise TypeError
        weights: Floats = np.ma.filled(np.ma.asarray(row_weights, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("row_weights must be numbers. To name a column, use --set data.row_weights=NAME.") from None
    if weights.shape not in (kept.shape, (len(kept), 1)):
        raise InputError(
            f"row_weights has shape {weights.shape}, but the data has {counted(len(kept), 'row')}. "
            "Give one weight for each row."
        )
    weights = np.asarray(weights).ravel()
    if (wrong := kept & ~(np.isfinite(weights) & (weights >= 0))).any():
        row = int(np.argmax(wrong))
        raise InputError(f"The weight of row {row + 1} is {weights[row]}. Row weights must be finite and not negative.")
    if not weights[kept].any():
        raise InputError("All the row weights are zero. Give at least one row a positive weight.")
    return weights[kept]


def _complete_rows(selection: Selection, needed: list[RawColumn], matrix: bool) -> NDArray[np.bool_]:
    rows = selection.raw.rows
    kept = np.ones(rows, dtype=bool)
    missing: dict[RawColumn, int] = {}
    keep, has_value = selection.settings.missing == "keep", np.zeros(rows, dtype=bool)
    for column in needed:
        numbers = selection.numbers_of(column)
        finite = np.isfinite(numbers)
        if may_lack := keep and column not in (selection.target, selection.weights):
            has_value |= finite
        if finite.all():
            continue
        if (infinite := np.isinf(numbers)).any():
            raise InputError(
                f"In {selection.describe_row(int(np.argmax(infinite)))}, column {column.quoted}, the value is "
                "infinite. Correct it, or leave the cell empty to drop the row."
            )
        if matrix or selection.settings.missing == "error":
            mend = "A matrix needs every cell." if matrix else "Fill it in, or drop such rows with --missing drop."
            raise InputError(
                f"In {selection.describe_row(int(np.argmin(finite)))}, column {column.quoted}, the value is missing. "
                + mend
            )
        if not may_lack:
            missing[column] = rows - int(finite.sum())
            kept &= finite
    if missing:
        _report_missing(selection, missing, rows - int(kept.sum()))
    if keep and (empty := int((kept & ~has_value).sum())):
        kept &= has_value
        if not kept.any():
            raise InputError("No row has a value in any of the columns to use. Fill them in.")
        selection.raw.notes.append(LeftOut(f"Dropped {empty:,} of {counted(rows, 'row')} for having no value at all."))
    return kept


def _report_missing(selection: Selection, missing: dict[RawColumn, int], dropped: int) -> None:
    rows = selection.raw.rows
    worst = sorted(missing, key=lambda column: -missing[column])
    sources = {_source(column, selection): missing[column] for column in worst}
    where = listed((f"{names_of([column])} ({count:,})" for column, count in sources.items()), most=6)
    culprit = next(iter(sources))
    mend = f"leave out the emptiest column with {exclude_flag(culprit)}"
    if dropped == rows:
        raise InputError(f"Every row lacks a value, in {where}. Fill them in{f', or {mend}' * selection.choosing}.")
    selection.raw.notes.append(
        LeftOut(f"Dropped {dropped:,} of {counted(rows, 'row')} for missing values, in {where}.")
    )
    if selection.choosing and 4 * dropped > rows and culprit not in (selection.target, selection.weights):
        selection.hints.append(f"Missing values cost {dropped / rows:.0%} of the rows. To keep more, {mend}.")


def _source(column: RawColumn, selection: Selection) -> RawColumn:
    """An indicator is known to the user by the text column that it came from."""
    if column.name in selection.by_name:
        return column
    return selection.find(next(name for name in selection.indicators if column.name.startswith(f"{name}=")))


def adds_up(sums: ArrayLike, last: ArrayLike) -> bool:
    """Whether a row holds the sum of some column, but for rounding."""
    return bool(np.isclose(sums, last, rtol=1e-3).any())


def ends_in_totals(raw: RawTable, numbers: list[Floats]) -> bool:
    """A spreadsheet's last row, if it is both called a total and sums a column."""
    if raw.rows < 3 or not any(is_total(text[-1]) for text in _labels(raw)):
        return False
    return any(adds_up(np.nansum(column[:-1]), column[-1]) for column in numbers)


def _labels(raw: RawTable) -> list[Texts]:
    labels = [column.text for column in raw.columns[:2] if column.numbers is None or column.kind == "category"]
    return labels if raw.row_names is None else [raw.row_names, *labels]


def _hint_at_aggregates(selection: Selection, kept: NDArray[np.bool_], amounts: list[Floats]) -> None:
    """Published tables have them among the rows, where a name gives them away, or else their numbers."""
    for labels in _labels(selection.raw) if len(kept) <= _LONGEST_ANNEX else ():
        names = [name for name, count in Counter(labels[kept]).items() if count == 1 and is_aggregate(name)]
        names = names or list(labels[kept][_summing_rows([column[kept] for column in amounts[:_COMPARED_COLUMNS]])])
        if 0 < len(names) < len(kept) / 2:
            selection.hints.append(
                f"Some rows may sum up others: {listed(map(quoted, names), most=4)}. They are clustered with the rest. "
                "To leave them out, delete them. If they come last, --set data.range=B5:K200 or the like can end above "
                "them; it must begin with the header."
            )
            return


def _summing_rows(amounts: list[Floats]) -> list[int]:
    """Any that holds the others' sums, or else a first or last one that holds all their means.

    Rates do not add up, so sums in a third of the columns will do, if that is more than one of several.
    """
    full = np.array([column for column in amounts if np.count_nonzero(column[~np.isnan(column)]) > _FEWEST_PARTS])
    if not len(full) or np.nanmax(np.abs(full)) > 1e150:  # The squares would overflow.
        return []
    sums = np.isclose(np.nansum(full, axis=1, keepdims=True) - full, full, rtol=1e-3, atol=0) & (full > 0)
    means = np.abs(full - np.nanmean(full, axis=1, keepdims=True)) < _NEAR_MEAN * np.nanstd(full, axis=1, keepdims=True)
    rows: list[int] = np.flatnonzero(sums.sum(axis=0) >= max(min(2, len(full)), len(full) / 3)).tolist()
    return rows or [row for row in (0, -1) if len(full) > 2 and means[:, row].all()]


def manners(columns: list[RawColumn]) -> list[str]:
    """Notes on how the numbers were read."""
    names = defaultdict(list)
    for column in columns:
        if column.note:
            names[column.note].append(names_of([column]))
    notes = [f"Read the numbers {manner} in {listed(names[manner], most=6)}." for manner in names]
    if marked := [column for column in columns if column.marks]:
        marks = listed(map(quoted, sorted({mark for column in marked for mark in column.marks})))
        where = listed((names_of([column]) for column in marked), most=6)
        notes.append(LeftOut(f"Dropped the flags or footnote marks {marks} after the numbers in {where}."))
    return notes


def _stack(columns: list[Floats], rows: NDArray[np.bool_]) -> Floats:
    """Block by block, which stays in the cache and needs no second copy of the table."""
    values = np.empty((np.count_nonzero(rows), len(columns)))
    done = 0
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        if count := int(np.count_nonzero(rows[block])):
            stacked = np.array([column[block] for column in columns]).T
            values[done : done + count] = stacked if count == len(stacked) else stacked[rows[block]]
            done += count
    return values
