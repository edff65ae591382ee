"""Lines of text into records of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from rwf.data.notes import quoted
from rwf.data.spelling import is_missing, is_number
from rwf.errors import InputError

CHARACTERS = {"whitespace": " ", "tabs": "\t", "none": "\x1f"}
"""For the delimiters that have names."""
SENTENCE_WORDS = 3
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')
_GEO_COMMENT = re.compile(r"[!^](?:series|sample|platform|dataset)", re.IGNORECASE)
_TELLING_NUMBERS = 10
"""No line counts for more, so that one overlong line cannot outvote the rows."""
_AWAITED_LINES = 50
"""How long a stream waits for a quote to be closed."""
_DOS_END_OF_FILE = "\x1a"


class Record(NamedTuple):
    """One row of a file that is not blank."""

    line: int
    """Where it starts, counted from 1."""
    cells: list[str]
    blanks: int = 0
    """The blank rows just above it."""
    empties: int = 0
    """Those of them that have delimiters."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def is_comment(self, width: int | None = None) -> bool:
        """`#N/A`, `#1` and a header's `#` open real rows, which their width gives away."""
        first = self.cells[0]
        if not first.startswith("#") or is_missing(first):
            return bool(first.startswith(("!", "^")) and _GEO_COMMENT.match(first))
        return len(self.cells) != width or (first.startswith(("# ", "##")) and first.strip("#") != "")

    def quoted(self) -> str:
        return quoted(" ".join(self.filled))


def is_marked_note(filled: list[str]) -> bool:
    """A footnote's number or letter, and then a sentence."""
    return len(filled) == 2 and len(filled[0]) <= 3 and len(filled[1].split()) >= SENTENCE_WORDS


def is_comment_line(line: str) -> bool:
    return line.startswith("# ") or bool(_GEO_COMMENT.match(line))


class Splitter:
    """Takes lines as they come, and keeps the cells in `rows` and `columns`. Rows count as in a spreadsheet, from 1.

    A quote that is not closed would swallow the rows below it. If `strict` it is refused; else its line stands alone.
    """

    def __init__(
        self,
        delimiter: str,
        first_line: int = 1,
        *,
        strict: bool = False,
        rows: range | None = None,
        columns: slice = slice(None),
    ) -> None:
        self._delimiter, self._character = delimiter, CHARACTERS.get(delimiter, delimiter)
        self._strict, self._rows, self._columns = strict, rows, columns
        self._line = self._row = first_line
        self._blanks = self._empties = 0
        self._open: list[str] = []

    def feed(self, lines: list[str], *, final: bool = True) -> list[Record]:
        """Unless these lines are `final`, a quoted cell may go on in the next ones."""
        lines, records, at = self._open + lines, [], 0
        while at < len(lines):
            if self._delimiter == "whitespace":
                cells, used = _words(lines[at]), 1
            elif '"' not in lines[at]:
                cells, used = lines[at].split(self._character), 1
            elif (parsed := self._quoted(lines, at, final)) is None:
                break
            else:
                cells, used = parsed
            if self._rows is None or self._row in self._rows:
                cells = [cell.strip() for cell in cells]
                cells = ([cell for cell in cells if cell] if self._delimiter == "tabs" else cells)[self._columns]
                if any(cells) and cells != [_DOS_END_OF_FILE]:
                    records.append(Record(self._line, cells, self._blanks, self._empties))
                    self._blanks = self._empties = 0
                else:
                    self._blanks += 1
                    self._empties += len(cells) > 1 and self._character != "\t"
            at, self._line, self._row = at + used, self._line + used, self._row + 1
        self._open = lines[at:]
        return records

    def _quoted(self, lines: list[str], at: int, final: bool) -> tuple[list[str], int] | None:
        """The cells, and the number of lines that they take."""
        wanted_more = False

        def following() -> Iterator[str]:
            nonlocal wanted_more
            yield from map(lines.__getitem__, range(at, at + 1 if lines[at].startswith("# ") else len(lines)))
            wanted_more = not lines[at].startswith("# ")  # A comment's quotes open nothing.

        try:
            reader = self._reader(following())
            cells = next(reader)
            if wanted_more and not final and (self._strict or len(lines) - at < _AWAITED_LINES):
                return None
            if reader.line_num > 1:
                next(self._reader(lines[at : at + reader.line_num], strict=True))
            return cells, reader.line_num
        except csv.Error:
            if self._strict and (self._rows is None or self._row in self._rows):
                raise InputError(
                    f'Line {self._line:,} opens a quote (") that is not closed, or has too long a cell. '
                    "Correct that line."
                ) from None
            return [lines[at]], 1

    def _reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        return csv.reader(lines, delimiter=self._character, skipinitialspace=True, strict=strict)


def split(lines: list[str], delimiter: str) -> list[Record]:
    return Splitter(delimiter).feed(lines)


def rejoin_names(records: list[Record], lines: list[str], first_line: int) -> list[Record]:
    """In aligned text, names may hold single spaces where wider spaces part them."""
    width = usual_width(records)
    for at, record in enumerate(records):
        if any(map(is_number, record.cells)) and len(record.cells) == width:
            break
        names = re.split(r"\s{2,}|\t", lines[record.line - first_line].strip())
        if len(record.cells) > len(names) == width and not any(map(is_number, names)):
            return [*records[:at], record._replace(cells=names), *records[at + 1 :]]
    return records


def usual_width(records: list[Record]) -> int:
    """The width of the records that hold most numbers, or else the commonest; in a tie, the greater."""
    rows = [record.cells for record in records if not record.is_comment()] or [record.cells for record in records]
    widths = Counter[int]()
    notes_apart = [cells for cells in rows if not is_marked_note(cells)]
    for cells in notes_apart if sum(len(cells) > 2 for cells in notes_apart) > 2 else rows:
        widths[len(cells)] += len(list(islice(filter(is_number, cells), _TELLING_NUMBERS)))
    widths = +widths or Counter(len(cells) for cells in rows if len(cells) > 1) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _words(line: str) -> list[str]:
    line = line.rstrip("\r\n")
    if line.isascii() and '"' not in line:
        return line.split()
    return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
