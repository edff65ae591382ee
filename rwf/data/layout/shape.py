"""What a table's rows look like, and so whether a record is one of them or a remark."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Self

from rwf.data.layout.records import SENTENCE_WORDS, Record, is_marked_note, usual_width
from rwf.data.spelling import FLAGS, is_missing, is_number

Kind = Literal["number", "yes/no", "level"]

_NUMBER_SHARE, _YES_NO_SHARE = 0.5, 0.75
"""Of a column's filled cells. The rest may be typos."""
_REPEATED_SHARE = 0.8
"""A column is a category if this share of its cells recur in it."""
_LABEL_SHARE = 0.9
_JUDGED_CELLS = 40
_NOTE = re.compile(
    r"\W*(data )?(sources?|notes?|footnotes?|legend|quellen?|fuentes?|fonte|anmerkung(en)?)( ?\(s\)| \d+)?\s*(:|$)|©",
    re.IGNORECASE,
)


class LayoutTally(NamedTuple):
    """Of a record's filled cells in the columns of values."""

    values: int
    words: int


@dataclass
class TableShape:
    width: int
    widest: int
    """Of the records with a number, as cells at the end of a line may be left out."""
    spacing: int
    """The blank rows between two rows. More of them are empty space."""
    rows: list[list[str]]
    """A sample, without what stands above the first value and below the last."""

    @classmethod
    def of(cls, records: list[Record], spacing: int) -> Self:
        width = usual_width(records)
        rows = [record.cells for record in records if len(record.cells) == width and not record.is_comment(width)]
        flags = {at for at, cells in enumerate(zip(*rows, strict=True)) if _are_flags(Counter(cells))}

        def has_value(cells: list[str]) -> bool:
            return any(is_number(cell) or (at in flags and cell.lower() in FLAGS) for at, cell in enumerate(cells))

        rows = [cells for cells in rows if sum(map(bool, cells)) > 1 or has_value(cells)] or rows
        if sum(sum(map(bool, cells)) > 2 for cells in rows) > 2:
            rows = [cells for cells in rows if not is_marked_note([cell for cell in cells if cell])]
        valued = [at for at, cells in enumerate(rows) if has_value(cells)]
        if len(valued) > 1:
            rows = rows[valued[0] : valued[-1] + 1]
        longer = (record.cells for record in records if len(record.cells) > width and not record.is_comment())
        widest = max((len(cells) for cells in longer if rows and any(map(is_number, cells))), default=width)
        return cls(width, widest, spacing, rows)

    @cached_property
    def kinds(self) -> dict[int, Kind]:
        """The columns of values: numbers and yes/no, or in a table of nothing but words, the categories."""
        kinds: dict[int, Kind] = {}
        for at, cells in enumerate(zip(*self._lower_rows[-_JUDGED_CELLS:], strict=True)):
            seen = [_kind(cell) for cell in cells if not is_missing(cell)]
            if seen and seen.count("number") >= _NUMBER_SHARE * len(seen):
                kinds[at] = "number"
            elif (
                2 * len(seen) >= len(cells)
                and seen.count("yes/no") >= _YES_NO_SHARE * len(seen)
                and _are_flags(self._cells[at])
            ):
                kinds[at] = "yes/no"  # In an emptier column, f and n are flags.
        return kinds or {at: "level" for at in range(self.width) if self.is_category(at)}

    @cached_property
    def labels(self) -> list[int]:
        """The columns of text that hardly a row leaves empty."""
        rows, text = self._lower_rows, (at for at in range(self.width) if at not in self.kinds)
        return [at for at in text if sum(bool(cells[at]) for cells in rows) >= _LABEL_SHARE * len(rows)]

    @cached_property
    def key(self) -> int | None:
        """A first column that every full row fills and that is followed by their names, such as a rank or a code."""
        first_rows = [cells for cells in self.rows if self.is_full(cells)][1:6]
        has_names = self.width > 2 and 1 not in self.kinds and all(cells[0] and cells[1] for cells in first_rows)
        return 0 if len(first_rows) > 2 and has_names and not self.is_category(0) else None

    def is_category(self, at: int) -> bool:
        counts = self._cells[at]
        return bool(counts) and sum(count for count in counts.values() if count > 1) >= _REPEATED_SHARE * counts.total()

    def recurs(self, at: int, cell: str) -> bool:
        return at < self.width and self._cells[at][cell] > 1

    def has_space_above(self, record: Record) -> bool:
        return record.blanks > self.spacing

    def value_cells(self, cells: list[str]) -> dict[int, str]:
        """Those that are filled. Na is sodium."""
        return {
            at: cells[at] for at in self.kinds if at < len(cells) and (cells[at] == "Na" or not is_missing(cells[at]))
        }

    def is_value(self, at: int, cell: str) -> bool:
        return self.recurs(at, cell) if self.kinds[at] == "level" else _kind(cell) == self.kinds[at]

    def tally(self, cells: list[str]) -> LayoutTally:
        fits = [self.is_value(at, cell) for at, cell in self.value_cells(cells).items()]
        return LayoutTally(sum(fits), len(fits) - sum(fits))

    def is_full(self, cells: list[str]) -> bool:
        """Plainly a row of data: values fill over half of their columns."""
        return len(cells) == self.width and 2 * self.tally(cells).values > len(self.kinds)

    def is_named_like_a_row(self, cells: list[str]) -> bool:
        """Whether its label is a level of its column, or follows the others' pattern, as "site 7" does."""
        at = next((at for at in self.labels if at < len(cells) and cells[at]), None)
        return at is not None and (self.recurs(at, cells[at]) or _pattern(cells[at]) == self._patterns[at])

    def is_note(self, record: Record) -> bool:
        """A source, or a footnote after its mark."""
        first, is_marked = record.filled[0], self.width > 2 and is_marked_note(record.filled)
        is_level = self.recurs(record.cells.index(first), first)
        return (bool(_NOTE.match(first)) or is_marked) and not (is_level or self.is_full(record.cells))

    def is_remark(self, record: Record, *, expected: bool = False) -> bool:
        """Whether a record is a title or a footnote. One is `expected` at the top, and in a table with sections.

        A lone label is a row that lacks its values, unless its place or its form sets it apart from the others.
        """
        cells, filled = record.cells, record.filled
        if self.tally(cells).values or self.width == len(cells) == 1:
            return False
        if self.is_note(record) and _NOTE.match(filled[0]):
            return True
        if len(filled) > 1:
            is_prose = len(" ".join(filled).split()) > SENTENCE_WORDS
            return (
                len(cells) != self.width and is_prose and all(_is_words(cell) or not is_number(cell) for cell in filled)
            )
        at, cell = cells.index(filled[0]), filled[0]
        if not _is_words(cell) or self.recurs(at, cell) or self.is_named_like_a_row(cells):
            return False
        if len(cells) != self.width:
            return True
        if self.kinds.get(at, "level") != "level":
            return len(self.kinds) > 1 and (at == 0 or self.width > 2)
        others = [other for other in self._cells[at] if other != cell]
        return (
            self.has_space_above(record)
            or (expected and not self._may_lack_all)
            or any(other != at for other in self.labels)
            or (at == 1 and self.key is not None)
            or bool(self._patterns[at])
            or self._marks_missing
            or cell.endswith(":")
            or not any(map(str.isalnum, cell))
            or (cell.isupper() and 2 * sum(map(str.isupper, others)) < len(others))
            or len(cell.split()) > max([SENTENCE_WORDS, *(len(other.split()) for other in others)])
        )

    @cached_property
    def _lower_rows(self) -> list[list[str]]:
        """Which no header reaches."""
        return self.rows[len(self.rows) // 2 :]

    @cached_property
    def _cells(self) -> list[Counter[str]]:
        return [Counter(cells[at] for cells in self.rows if cells[at]) for at in range(self.width)]

    @cached_property
    def _patterns(self) -> list[str | None]:
        """For each column, the pattern that most of its cells share."""
        counts = [Counter(map(_pattern, cells)) for cells in zip(*self._lower_rows, strict=True)]
        common = [found.most_common(1)[0] for found in counts] or [("", 0)] * self.width
        return [pattern if pattern and 2 * count > max(2, len(self._lower_rows)) else None for pattern, count in common]

    @cached_property
    def _may_lack_all(self) -> bool:
        """Whether a row with no value would be no surprise: there is one to lack, or each is lacking somewhere."""
        return len(self.kinds) == 1 or all(any(not cells[at] for cells in self._lower_rows) for at in self.kinds)

    @cached_property
    def _marks_missing(self) -> bool:
        """Whether missing values are written as .. or the like, and never left empty."""
        cells = {cells[at] for cells in self._lower_rows for at in self.kinds if is_missing(cells[at])}
        return bool(cells) and "" not in cells


@dataclass
class TableLayout:
    """Where a table's rows start, and what is said above them."""

    shape: TableShape
    width: int
    first_line: int = 1
    names: list[str] | None = None
    descriptions: list[str] = field(default_factory=list)
    header: list[list[str]] = field(default_factory=list)
    """Its rows as written, the one with the names first."""
    titles: list[list[str]] = field(default_factory=list)
    is_stated: bool = False
    """Whether the user gave its range, so that all rows in it belong."""
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


def _kind(cell: str) -> Kind | None:
    return "number" if is_number(cell) else "yes/no" if cell.lower() in FLAGS else None


def _are_flags(cells: Counter[str]) -> bool:
    """F is a grade or a sex, and NO a country, where they are the lesser part or another word recurs beside them."""
    counts = Counter({cell: count for cell, count in cells.items() if not is_missing(cell)})
    others = [count for cell, count in counts.items() if cell.lower() not in FLAGS]
    return 2 * sum(others) <= counts.total() and max(others, default=0) < 2


def _pattern(label: str) -> str:
    """Its first word with any number in it as 0, and whether more follow."""
    first, space, _ = label.partition(" ")
    return re.sub(r"[0-9].*", "0", first) + space


def _is_words(cell: str) -> bool:
    """Or a rule of signs, or a year. Anything else with a digit may be a code or a mistyped number."""
    if is_missing(cell) or not re.search("[0-9]", cell):
        return not is_missing(cell)
    return bool(re.fullmatch(r"(19|20)\d\d", cell) or (re.search(r"[^\W\d_]{3}", cell) and re.search(r"[\s:]", cell)))
