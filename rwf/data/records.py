"""Lines of text into records of cells, and the choice of the delimiter that splits them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rwf.data.spelling import is_missing, is_number
from rwf.errors import InputError

_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')

_DOS_END_OF_FILE = "\x1a"


class Record(NamedTuple):
    """One row of a file that is not blank."""

    line: int
    """Where it starts, counted from 1."""
    cells: list[str]

    def is_comment(self, width: int | None = None) -> bool:
        """`#N/A`, `#1` and a header's `#` open real rows, which their width gives away."""
        first = self.cells[0]
        if not first.startswith("#") or is_missing(first):
            return False
        return len(self.cells) != width or (first.startswith(("# ", "##")) and first.strip("#") != "")


def split(lines: Iterable[str], delimiter: str, first_line: int = 1, *, strict: bool = True) -> Iterator[Record]:
    """The records that are not blank, without the spaces around each cell."""
    if delimiter == "whitespace":
        rows: Iterable[tuple[int, list[str]]] = enumerate(map(_words, lines), first_line)
    else:
        character = {"tabs": "\t", "none": "\x1f"}.get(delimiter, delimiter)
        rows = _quoted_rows(lines, character, first_line, strict)
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if any(cells) and cells != [_DOS_END_OF_FILE]:
            yield Record(line, [cell for cell in cells if cell] if delimiter == "tabs" else cells)


def rejoin_names(records: list[Record], lines: list[str], first_line: int) -> list[Record]:
    """In aligned text, names may hold single spaces where wider gaps part them."""
    width = usual_width(records)
    for at, record in enumerate(records):
        if any(map(is_number, record.cells)) and len(record.cells) == width:
            break
        names = re.split(r"\s{2,}|\t", lines[record.line - first_line].strip())
        if len(record.cells) > len(names) == width and not any(map(is_number, names)):
            return [*records[:at], Record(record.line, names), *records[at + 1 :]]
    return records


def usual_width(records: list[Record]) -> int:
    """The commonest width of the records that hold a number, or else of all; in a tie, the greater."""
    rows = [record.cells for record in records if not record.is_comment()] or [record.cells for record in records]
    widths = Counter(len(cells) for cells in rows if any(map(is_number, cells))) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


class _Trial(NamedTuple):
    """How well a delimiter splits the sample."""

    delimiter: str
    has_numbers: bool
    regular_rows: int
    words_per_row: float


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that gives numbers, in the most rows of one width."""
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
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
    records = list(split(lines, delimiter, strict=False))
    width = usual_width(records)
    rows = [record.cells for record in records if len(record.cells) == width]
    if width < 2 or 3 * len(rows) < len(records) - 20:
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
                f"The line {padded!r} could be one number or two. "
                "Use --set data.delimiter=none for one, or --set data.delimiter=comma for two."
            )
        return delimiter == decimal
    return all(len(record.cells) == 1 for record in split([first], delimiter, strict=False))


def _words(line: str) -> list[str]:
    line = line.rstrip("\r\n")
    if line.isascii() and '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _quoted_rows(lines: Iterable[str], delimiter: str, line: int, strict: bool) -> Iterator[tuple[int, list[str]]]:
    consumed: list[str] = []

    def remembered() -> Iterator[str]:
        for text in lines:
            # A comment's quotes open nothing.
            is_comment = not consumed and text.startswith("# ") and text.count('"') % 2
            consumed.append(text.replace('"', "'") if is_comment else text)
            yield consumed[-1]

    try:
        for cells in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
            if strict and len(consumed) > 1:
                # A stray quote would silently swallow the rows below it.
                list(csv.reader(consumed, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield line, cells
            line += len(consumed)
            consumed.clear()
    except csv.Error:
        if strict:
            raise InputError(
                f'Line {line:,} opens a quote (") that is not closed, or has too long a cell. Correct that line.'
            ) from None
