"""Which records are the header: the row of names, and the rows of groups, units, years or questions around it."""

import re
from typing import Literal

from rwf.data.layout.numeric_header import are_years, is_even, is_ordered, judge, near_years
from rwf.data.layout.records import Record
from rwf.data.layout.shape import TableShape
from rwf.data.spelling import is_missing, is_number, plain_number

Verdict = Literal["names", "data", "doubtful"]

SURVEY_FILLER = re.compile(r"(Open-Ended )?Response|\{['\"]ImportId.*", re.DOTALL)
"""What SurveyMonkey and Qualtrics put in a header where they have nothing to say."""
_MISTYPED_NUMBER = re.compile(r"[-+]?(?:[0-9.,]+.?[0-9.,]*|[0-9OlI]*[.,][0-9]+.{0,2})")
_UNIT = re.compile(r"[(\[].*|[^#]*[/%°].*|[kcmµ]?[gmsl]|years?|days?")
_BRACKETED = re.compile(r"[(\[].+[)\]]")
_PERIOD = re.compile(r"(?:1[,.\s]?9|2[,.\s]?0)\d\d(?:\.0+|\s?[-–/]\s?\d{2,4})?(?: ?\D{1,3})?")
_LONGEST_STEP = 10
"""In years, between two columns of a series."""
_FIRST_LABELS = 20
"""Further down, a second table may repeat them."""
_COMPARED_ROWS = 50


def find_name_row(rows: list[Record], shape: TableShape, *, spaced: bool) -> int | None:
    """Of the records above the first full row, the one that names most columns of values.

    In a tie empty space makes what is above it a title, words beat numbers, and the first beats the units under it.
    But in `spaced` text a title of a few words looks like names, so there the last wins.
    """
    full = (at for at, record in enumerate(rows) if shape.is_full(record.cells))
    data = next((at for at in full if not _groups_names(rows[at : at + 2], shape)), len(rows))
    paragraph, scores = 0, dict[int, tuple[int, ...]]()
    for at, record in enumerate(rows[: data + 1]):
        paragraph += shape.has_space_above(record)
        cells, words = shape.value_cells(record.cells), shape.tally(record.cells).words
        names = len(
            {cell for cell in cells.values() if not (_BRACKETED.fullmatch(cell) or SURVEY_FILLER.fullmatch(cell))}
        )
        if at == data:
            beats_all = all(names > score[0] for score in scores.values())
            is_candidate = beats_all and judge_first_row(record, rows[at + 1 :], shape) == "names"
        else:
            is_candidate = (
                words > 0 and _fits(record, shape) and not (_is_short(record, shape) or _is_title(record, shape))
            )
        if is_candidate:
            is_last_best = spaced and not any(map(_UNIT.fullmatch, record.cells))
            scores[at] = (names, paragraph, words, at if is_last_best else -at)
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and (best == data or not shape.tally(rows[best].cells).values):
        return best
    lesser = _lesser_header(rows[: data + 1], shape)
    return best if lesser is None else lesser


def _groups_names(pair: list[Record], shape: TableShape) -> bool:
    """Whether the first holds numbers that repeat, such as years, and the second a name under each of them."""
    numbers, names = _numbers(pair[0], shape), shape.value_cells(pair[-1].cells).values()
    are_names = shape.tally(pair[-1].cells).words == len(shape.kinds) and not any(map(_is_typo, names))
    return len(set(numbers)) < len(numbers) and are_names and len(set(names)) > 1


def _lesser_header(rows: list[Record], shape: TableShape) -> int | None:
    """One that lacks the cell over the row names, as R's does, or that names just one column."""
    wide = next((at for at, record in enumerate(rows) if len(record.cells) >= shape.width), 0)
    if wide and _fits(above := rows[wide - 1], shape) and not any(map(is_number, above.cells)):
        return wide - 1 if any(map(is_number, rows[wide].cells)) or could_name_rows(rows[wide:]) else None
    if len(rows) > 1 and not (above := rows[-2]).cells[0] and shape.tally(above.cells) == (0, 1):
        return len(rows) - 2
    return None


def judge_first_row(first: Record, body: list[Record], shape: TableShape) -> Verdict:
    cells = shape.value_cells(first.cells)
    words = [cell for at, cell in cells.items() if not shape.is_value(at, cell)]
    numbers = _numbers(first, shape)
    if not shape.kinds or (len(first.cells) != shape.width and not all(map(is_number, first.cells))):
        return "names"
    if "level" in shape.kinds.values():  # Single letters may be names as well as levels.
        is_lettered = len(set(first.cells)) == len(first.cells) and all(len(cell) == 1 for cell in first.cells)
        return "names" if words or len(cells) < 2 or is_lettered else "data"
    if not words:
        return _judge_numbers(first, body, shape)
    if len(words) == 1 and _MISTYPED_NUMBER.fullmatch(words[0]) and not is_number(words[0]):
        return "data"
    if 2 * len(words) > len(cells) or not any(map(is_number, first.cells)):
        return "names"
    is_series = (len(numbers) > 1 and are_years(numbers)) or (len(numbers) > 2 and is_even(numbers))
    return "names" if is_series else "doubtful"


def is_matrix_header(first: Record, body: list[Record], shape: TableShape) -> bool:
    """For a first row of numbers above a square matrix."""
    numbers = _numbers(first, shape)
    lacks_corner = len(first.cells) == shape.width - 1
    return (
        lacks_corner
        or _has_corner(first, body)
        or (len(body) == len(numbers) > 1 and len(set(numbers)) == len(numbers))
    )


def header_top(rows: list[Record], names: int, shape: TableShape) -> int:
    """The rows just above the names belong to the header if they have cells over the values, as groups do."""
    top = names
    while top and not shape.has_space_above(rows[top]) and len((above := rows[top - 1]).cells) == shape.width:
        if not any(at for at in shape.value_cells(above.cells)) or _is_title(above, shape, spanning=True):
            break
        top -= 1
    return top


def header_end(rows: list[Record], names: int, shape: TableShape) -> int:
    """The first record under the names that does not continue the header. One row is always left for data."""
    end = names + 1
    for at in range(end, min(names + 3, len(rows) - 1)):
        if any(cell.startswith("{") and SURVEY_FILLER.match(cell) for cell in rows[at].cells):
            end = at + 1
    while end < len(rows) - 1 and _continues(rows[end], rows[names], rows[end + 1 :], shape):
        end += 1
    return end


def could_name_rows(body: list[Record]) -> bool:
    names = [record.cells[0] for record in body]
    return len(set(names)) == len(names) and all(name.isdigit() or not is_number(name) for name in names)


def _fits(record: Record, shape: TableShape) -> bool:
    """R gives the column of row names no cell, and empty cells at the end of a line come and go."""
    return len(record.cells) >= max(min(2, shape.width), shape.width - 1) and not any(record.cells[shape.widest :])


def _is_short(record: Record, shape: TableShape) -> bool:
    return len(record.cells) < shape.width


def _is_title(record: Record, shape: TableShape, spanning: bool = False) -> bool:
    """A lone cell, unless it is the only name needed, or may be `spanning` the columns; or a pair such as Unit: kg."""
    is_lone = len(record.filled) == 1 and len(shape.kinds) > 1 and not spanning
    return is_lone or (record.cells[0].endswith(":") and len(record.filled) == 2 < shape.width)


def _continues(record: Record, names: Record, below: list[Record], shape: TableShape) -> bool:
    """Whether a record under the names is a row of units, of a survey tool's fillers, of periods or of more names."""
    cells, filled = shape.value_cells(record.cells), record.filled
    words = {at: cell for at, cell in cells.items() if not shape.is_value(at, cell) and not shape.recurs(at, cell)}
    if not shape.tally(record.cells).values and all(map(_is_unit_or_rule, filled)):
        return len(filled) > 1 or bool(words)
    if any(map(SURVEY_FILLER.fullmatch, filled)) and not any(map(is_number, cells.values())):
        return True
    if not _fits(record, shape):
        return False
    if len(words) < len(cells):
        return _are_periods(record, names, below, shape) or _numbers_the_columns(record, shape)
    return not any(map(_is_typo, words.values())) and _are_more_names(record, words, names, shape)


def _are_more_names(record: Record, words: dict[int, str], names: Record, shape: TableShape) -> bool:
    """For a record with no values, and with these `words` in their columns."""
    if len(set(words.values())) > 1:  # A typo spoils one number, and a refusal is the same word each time.
        return True
    others = {at: cell for at, cell in enumerate(record.cells) if not is_missing(cell) and at not in shape.kinds}
    levels = {at: cell for at, cell in others.items() if at < shape.width and shape.is_category(at)}
    if shape.is_named_like_a_row(record.cells) or any(shape.recurs(*level) for level in levels.items()):
        return False
    fills_in = any(0 < at < len(names.cells) and not names.cells[at] for at in (*words, *others))
    if len(record.filled) == 1:
        return bool(words) and 0 not in words and (fills_in or (len(shape.kinds) == 1 and bool(shape.labels)))
    if fills_in and len(record.filled) == len(words) + len(others):
        return True
    return len(words) > 1 or (bool(words) and (len(levels) > 1 or any(map(_UNIT.fullmatch, words.values()))))


def _is_typo(cell: str) -> bool:
    """15-24 and 2010/11 are an age group and a season."""
    return bool(_MISTYPED_NUMBER.fullmatch(cell.lstrip("<>≤≥ "))) and not re.fullmatch(r"\d+(?:[-–/]\d+|\+)", cell)


def _is_unit_or_rule(cell: str) -> bool:
    return (bool(_BRACKETED.fullmatch(cell)) and not re.fullmatch(r".\d*[.,]\d+.", cell)) or (
        not cell.strip("-:") and cell != ":"
    )


def _are_periods(record: Record, names: Record, below: list[Record], shape: TableShape) -> bool:
    """Years over columns that hold no years, with no label of a row, or else with two more signs."""
    cells = shape.value_cells(record.cells)
    years = {at: int(re.sub(r"\D", "", cell)[:4]) for at, cell in cells.items() if _PERIOD.fullmatch(cell)}
    if not years or any(at not in years and shape.is_value(at, cell) for at, cell in cells.items()):
        return False
    columns = {at: _column(at, below) for at in years}
    if 2 * sum(map(near_years, columns.values())) >= len(years) or shape.is_named_like_a_row(record.cells):
        return False
    labels = [record.cells[at].lower() for at in shape.labels if at < len(record.cells)]
    is_unlabelled = bool(labels) and all(label in ("", "year", "time", "period") for label in labels)
    stand_apart = all(not column or not min(column) <= years[at] <= max(column) for at, column in columns.items())
    if len(years) == 1:
        return is_unlabelled and stand_apart
    are_close = max(years.values()) - min(years.values()) <= _LONGEST_STEP * (len(set(years.values())) - 1)
    are_needed = len(set(names.filled)) < len({*shape.kinds, *shape.labels})  # to give each column a name
    return is_unlabelled or stand_apart + are_close + are_needed + (len(set(years.values())) == 1) >= 2


def _numbers_the_columns(record: Record, shape: TableShape) -> bool:
    """1, 2, 3 under the names, with no label of its own beside it."""
    numbers = _numbers(record, shape)
    counts_up = len(numbers) == len(shape.kinds) > 2 and numbers == [
        n for n in range(1, shape.width + 1) if n in numbers
    ]
    has_long_labels = any(len(shape.rows[-1][at]) > 2 for at in shape.labels)
    return (
        counts_up
        and has_long_labels
        and all(len(record.cells[at]) <= 1 for at in shape.labels if at < len(record.cells))
    )


def _judge_numbers(first: Record, body: list[Record], shape: TableShape) -> Verdict:
    numbers = _numbers(first, shape)
    if _has_corner(first, body) and body and numbers:
        is_series = len(numbers) > 1 and is_ordered(numbers) and 0 not in shape.kinds
        if is_series or numbers == list(range(len(numbers))):
            return "names"
    is_run_of_years = len(numbers) > 2 and are_years(numbers) and is_even(numbers)
    written = shape.value_cells(first.cells).values()
    if not is_run_of_years and any(re.search(r"[.,][0-9]*0$|[0-9][eE]", cell) for cell in written):
        return "data"  # Padded to a number format, as no name is.
    rows = [record for record in body[:_COMPARED_ROWS] if shape.tally(record.cells).values]
    labelled = 0 not in shape.kinds and could_name_rows([first, *rows[:_FIRST_LABELS]])
    below = [row for record in rows if len(row := _numbers(record, shape)) == len(numbers)]
    verdict = judge(numbers, below, labelled=labelled)
    # Wide tables of years have so many missing cells that no row below need be complete.
    if verdict == "data" and is_run_of_years and len(rows) > 2:
        return "data" if any(near_years(_column(at, rows)) for at in shape.kinds) else "names"
    return verdict


def _has_corner(first: Record, body: list[Record]) -> bool:
    return first.cells[0] == "" and all(record.cells[0] for record in body) and could_name_rows(body)


def _numbers(record: Record, shape: TableShape) -> list[float]:
    parsed = map(plain_number, shape.value_cells(record.cells).values())
    return [number for number in parsed if number is not None]


def _column(at: int, rows: list[Record]) -> list[float]:
    parsed = (plain_number(record.cells[at]) for record in rows[:_COMPARED_ROWS] if at < len(record.cells))
    return [number for number in parsed if number is not None]
