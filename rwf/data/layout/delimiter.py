"""The choice of the delimiter, by trying each on the first lines."""

import re
from typing import NamedTuple

from rwf.data.layout.records import is_comment_line, split, usual_width
from rwf.data.notes import quoted
from rwf.data.spelling import is_missing, is_number
from rwf.errors import InputError

_PROSE = re.compile(r"[^\W\d_]+\W{1,2}[^\W\d_]+ [^\W\d_]+")
_STRAY_LINES = 20


class _Trial(NamedTuple):
    """How well a delimiter splits the sample."""

    delimiter: str
    has_numbers: bool
    regular_rows: int
    words_per_row: float


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that gives numbers, in the most rows of one width."""
    lines = [line for line in lines if line.strip() and not is_comment_line(line)]
    # In order of preference, as a comma may be part of a number.
    marked = [trial for mark in ("\t", "tabs", ";", "|", ",") if (trial := _try(lines, mark))]
    best = max(marked, key=lambda trial: (trial.has_numbers, trial.regular_rows), default=None)
    spaced = _try(lines, "whitespace")
    if spaced and spaced.has_numbers and best and best.has_numbers:
        if spaced.regular_rows >= best.regular_rows and spaced.words_per_row < best.words_per_row - 0.5:
            best = spaced
    elif spaced and (best is None or (spaced.has_numbers and spaced.regular_rows >= best.regular_rows - 1)):
        best = spaced
    return "none" if best is None or _is_one_column(lines, best.delimiter, decimal) else best.delimiter


def _try(lines: list[str], delimiter: str) -> _Trial | None:
    records = split(lines, delimiter)
    width = usual_width(records)
    rows = [record.cells for record in records if len(record.cells) == width]
    # Titles and footnotes may be many, but lines of numbers that it fails to split count against a delimiter.
    missed = sum(len(record.cells) != width and not _PROSE.search(" ".join(record.cells)) for record in records)
    if width < 2 or missed > 2 * len(rows) + _STRAY_LINES:
        return None
    last = rows[1:][-20:] or rows
    cells = [cell for row in last for cell in row if not is_missing(cell)]
    numbers = sum(map(is_number, cells))
    return _Trial(delimiter, numbers > 0, len(rows), (len(cells) - numbers) / len(last))


def _is_one_column(lines: list[str], delimiter: str, decimal: str | None) -> bool:
    """Lines such as 1,5 or 1 500 are single numbers under a single name."""
    first, *rest = (line.strip() for line in lines)
    if delimiter not in (",", "whitespace") or not all(is_number(line) or is_missing(line) for line in rest):
        return False
    if is_number(first):
        padded = next((line for line in (first, *rest) if re.fullmatch(r"-?[0-9]+,0[0-9]+", line)), None)
        if padded and delimiter == "," and decimal is None:
            raise InputError(
                f"The line {quoted(padded)} could be one number or two. "
                "Use --set data.delimiter=none for one, or --set data.delimiter=comma for two."
            )
        return delimiter == decimal
    return all(len(record.cells) == 1 for record in split([first], delimiter))
