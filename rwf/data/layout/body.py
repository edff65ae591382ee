"""The records under the header: which of them are rows, and those rows as columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, Literal

import pyarrow as pa

from rwf.data.layout.names import padded
from rwf.data.layout.records import Record
from rwf.data.layout.shape import TableLayout
from rwf.data.notes import LeftOut
from rwf.data.numbers import Cells, read_numbers
from rwf.data.raw import RawColumn, RawTable, position_names
from rwf.data.settings import DataSettings
from rwf.data.spelling import is_aggregate, is_footnote_mark, is_missing, is_total
from rwf.errors import InputError, counted, listed

_AGGREGATES_TITLE = re.compile(
    r"\b(aggregates?|totals?|averages?|memo(randum)?|summary|regions|groups|groupings|by (region|group|income))\b",
    re.IGNORECASE,
)
_CAPTION = re.compile(r"(table|tab\.|annex|tabelle|tableau|tabla|cuadro)\s", re.IGNORECASE)
_CONTINUED = re.compile(r"\b(cont|continued|contd|fortsetzung|suite|continuación)\b", re.IGNORECASE)
_Break = Literal["new header", "closing", "aggregates"]


class Body:
    """Takes records as they come, and gives out the rows.

    Records without values wait for the next row, which shows whether they were section titles or footnotes. Rows that
    may be another table wait too:

    - after empty space and a new header, or space and footnotes, or a title such as "Regions": all that follow;
    - after space alone, if the first is called "World" or the like, or lacks the others' rank: those up to the next.

    They are skipped if they stay fewer than the rows above them.
    """

    def __init__(self, layout: TableLayout) -> None:
        self._layout, self._shape = layout, layout.shape
        self._probe = next((at for at, kind in layout.shape.kinds.items() if kind == "number"), None)
        self._rows = 0
        self._between: list[Record] = []
        self._held: list[Record] = []
        self._held_rows = 0
        """Those of the held records that have values."""
        self._break: _Break | None = None
        self._opening: Record | None = None
        self._first_title: Record | None = None
        self._skipped = Counter[str]()

    def feed(self, records: Iterable[Record]) -> Iterator[Record]:
        layout, probe, spacing = self._layout, self._probe, self._shape.spacing
        for record in records:
            cells = record.cells
            if record.line < layout.first_line:
                continue
            if cells[0][:1] in "#!^" and record.is_comment(layout.width):
                self._skipped["comment line"] += 1
                continue
            is_calm = not (self._between or self._break) and record.blanks <= spacing
            cell = cells[probe] if probe is not None and len(cells) == layout.width else ""
            if is_calm and cell[-1:].isdigit() and cell[0] in "0123456789-.":  # As nearly all are.
                self._rows += 1
                yield record
            elif self._is_row(record, is_calm):
                yield from self._take(record)
            else:
                self._between.append(record)

    def finish(self) -> Iterator[Record]:
        """The last rows. The layout's notes then tell what was skipped."""
        between, notes = self._between, self._layout.notes
        if self._break is None:
            footer = next((at for at, record in enumerate(between) if self._opens_footer(record)), len(between))
            yield from between[:footer]
            between = between[footer:]
        yield from self._close_block()
        for kind, count in self._skipped.items():
            example = f", such as {self._first_title.quoted()}" if self._first_title and "title" in kind else ""
            notes.append(f"Skipped {counted(count, kind)} among the rows{example}.")
        if between:
            notes.append(f"Skipped {counted(len(between), 'line')} below the table, from {between[0].quoted()}.")

    def _is_row(self, record: Record, is_calm: bool) -> bool:
        shape, cells = self._shape, record.cells
        values, words = shape.tally(cells)
        if self._repeats_header(record) and (words or not is_calm or not shape.kinds):
            return False
        if (not is_calm and shape.is_note(record)) or self._is_total_for_a_rank(record):
            return False
        has_placeholder = any(cells[at] and is_missing(cells[at]) for at in shape.kinds if at < len(cells))
        is_bare = not shape.kinds and not shape.is_remark(record)
        return bool(values) or is_bare or (has_placeholder and not words and len(cells) >= shape.width)

    def _take(self, row: Record) -> Iterator[Record]:
        between, self._between = self._between, []
        has_space = any(map(self._shape.has_space_above, [*between, row]))
        if self._break == "aggregates" and (between or has_space):
            yield from self._close_block()
        if self._break is None and self._rows and not self._layout.is_stated:
            self._break, self._opening = self._judge_break(between, row, has_space), (*between, row)[0]
        if self._break:
            others = [record for record in between if not (self._is_header(record) or self._shape.is_note(record))]
            self._skipped += Counter({"note or header line": len(between) - len(others)})
            between = others
        rows = [*self._without_titles(between), row]
        if self._break:
            self._held += rows
            self._held_rows += 1
            rows = self._release() if self._held_rows > self._rows else []
        self._rows += len(rows)
        yield from rows

    def _judge_break(self, between: list[Record], row: Record, has_space: bool) -> _Break | None:
        shape, names = self._shape, self._layout.header[:1]
        headers = [record for record in between if self._is_header(record)]
        if has_space and any(record.cells[: len(names[0])] not in self._layout.header for record in headers if names):
            return "new header"
        if has_space and headers and self._introduces_table(between[: between.index(headers[0])]):
            return "new header"
        titles = [record for record in between if record not in headers and shape.is_remark(record, expected=True)]
        is_usual = self._first_title and _AGGREGATES_TITLE.search(self._first_title.filled[0])
        if not is_usual and any(_AGGREGATES_TITLE.search(title.filled[0]) for title in titles):
            return "closing"
        if has_space and any(map(shape.is_note, between)):
            return "closing"
        if (has_space or titles) and (self._is_aggregate(row) or (has_space and self._lacks_key(row))):
            return "aggregates"
        if has_space and titles and self._first_title is None:
            self._layout.hints.append(
                f"Took the rows under {titles[0].quoted()} (line {titles[0].line:,}) for part of the table. "
                "If they are another table, name the cells of the first with --set data.range=B5:K200 or the like."
            )
        return None

    def _introduces_table(self, above: list[Record]) -> bool:
        """Above a repeated header: a new caption or new details, rather than a section's title or a page's."""
        new = [record.filled for record in above if record.filled not in self._layout.titles]
        if any(_CONTINUED.search(cells[0]) for cells in new):
            return False
        return any(len(cells) > 1 or _CAPTION.match(cells[0]) for cells in new)

    def _without_titles(self, between: list[Record]) -> Iterator[Record]:
        for record in between:
            expected = self._first_title is not None or not self._rows
            if self._repeats_header(record):
                self._skipped["repeated header"] += 1
            elif self._shape.is_remark(record, expected=expected):
                self._skipped["section title"] += 1
                self._first_title = self._first_title or record
            else:
                yield record

    def _release(self) -> list[Record]:
        if self._break == "new header" and self._opening:
            raise InputError(
                f"A second, longer table starts at line {self._opening.line:,} ({self._opening.quoted()}). "
                "Name the cells of the one to use with --set data.range=B5:K200 or the like."
            )
        held, self._held, self._held_rows, self._break = self._held, [], 0, None
        return held

    def _close_block(self) -> Iterator[Record]:
        held = self._held
        aggregates = sum(self._is_aggregate(row) or self._lacks_key(row) for row in held)
        if self._break == "aggregates" and 2 * aggregates <= len(held):
            self._rows += len(held)
            yield from self._release()
        elif held and self._opening:
            self._layout.notes.append(
                f"Skipped {counted(self._held_rows, 'row')} of aggregates or of another table, from line "
                f"{self._opening.line:,} ({self._opening.quoted()}). To choose the rows, set data.range."
            )
        self._held, self._held_rows, self._break = [], 0, None

    def _is_total_for_a_rank(self, record: Record) -> bool:
        return self._shape.kinds.get(0) == "number" and len(self._shape.kinds) > 1 and is_total(record.cells[0])

    def _opens_footer(self, record: Record) -> bool:
        shape = self._shape
        if self._is_total_for_a_rank(record) or shape.is_note(record):
            return True
        is_apart = shape.has_space_above(record) and not shape.is_named_like_a_row(record.cells)
        return (
            is_apart or self._repeats_header(record) or shape.is_remark(record, expected=self._first_title is not None)
        )

    def _repeats_header(self, record: Record) -> bool:
        """Over the values, if not over the labels."""
        cells = padded(record.cells, self._layout.width)
        places = self._shape.kinds or range(len(cells))
        return any(
            any(row[at] for at in places) and all(cells[at] == row[at] for at in places) for row in self._layout.header
        )

    def _is_header(self, record: Record) -> bool:
        cells = list(self._shape.value_cells(record.cells).values())
        words = self._shape.tally(record.cells).words
        is_only_name = words == len(self._shape.kinds) == 1 and not any(map(str.isdigit, cells[0]))
        is_wordy = len(record.filled) > 1 and (words > 1 or is_only_name)
        return self._repeats_header(record) or (is_wordy and not self._shape.is_note(record))

    def _is_aggregate(self, row: Record) -> bool:
        labels = [(at, cell) for at, cell in enumerate(row.cells[:3]) if at not in self._shape.kinds]
        return any(is_aggregate(cell) and not self._shape.recurs(at, cell) for at, cell in labels)

    def _lacks_key(self, row: Record) -> bool:
        """A row that is out of the ranking for want of data is not full; an aggregate is."""
        key = self._shape.key
        return key is not None and is_missing(row.cells[key]) and self._shape.is_full(row.cells)


def misfit(record: Record, layout: TableLayout) -> str | None:
    """Empty cells at the end may come and go, but a row short of a number may have lost any of its cells."""
    cells, last = record.cells, max((at for at, kind in layout.shape.kinds.items() if kind != "level"), default=-1)
    if any(cells[layout.width :]) or len(cells) <= last:
        return f"{record.line:,} has {counted(len(cells), 'cell')}, but the table has {counted(layout.width, 'column')}"
    return None


def gather(records: Iterable[Record], layout: TableLayout) -> list[Any]:
    """An Arrow array of text for each column, made in batches because Python's strings are large."""
    rows = _fitted_rows(records, layout)
    batches: list[list[Any]] = [[] for _ in range(layout.width)]
    while batch := list(islice(rows, max(100, 500_000 // layout.width))):
        for chunks, cells in zip(batches, zip(*batch, strict=True), strict=True):
            chunks.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(chunks, pa.string()) for chunks in batches]


def raw_table(columns: list[Any], layout: TableLayout, settings: DataSettings, delimiter: str | None) -> RawTable:
    """From columns that are each an Arrow array of text, or a `RawColumn` that is read already."""
    names = layout.names or [""] * layout.width
    labels = [name or position for name, position in zip(names, position_names(layout.width), strict=True)]
    pending = [
        column if isinstance(column, RawColumn) else Cells(label, column, settings)
        for label, column in zip(labels, columns, strict=True)
    ]
    read = read_numbers(pending, settings, delimiter)
    meant, marks = [], set[str]()
    for at, column in enumerate(read):
        column.name, column.place, column.heading = names[at], at, tuple(row[at] for row in layout.header[1:])
        column.description = layout.descriptions[at] if layout.descriptions else ""
        # A separator at the end of each line, a spacer, or the marks beside a number make columns that nobody meant.
        is_blank = column.numbers is None or not (column.numbers == column.numbers).any()
        cells = set(column.text) if not column.name and is_blank else None
        is_beside_number = (
            layout.names is not None and at > 0 and (read[at - 1].numbers is not None or read[at - 1].has_typos)
        )
        if cells and (cells == {""} or (is_beside_number and all(map(is_footnote_mark, cells - {""})))):
            marks |= cells - {""}
        else:
            meant.append(column)
    if marks:
        layout.notes.append(
            LeftOut(f"Dropped the flags or footnote marks in unnamed columns: {listed(sorted(marks))}.")
        )
    rows = len(read[0].text if read[0].numbers is None else read[0].numbers)
    return RawTable(meant, rows, named=layout.names is not None, notes=layout.notes, hints=layout.hints)


def _fitted_rows(records: Iterable[Record], layout: TableLayout) -> Iterator[list[str]]:
    body = Body(layout)
    for rows in (body.feed(records), body.finish()):
        for record in rows:
            if len(record.cells) != layout.width and (fault := misfit(record, layout)):
                raise InputError(
                    f"Line {fault}. Correct that line, name the right delimiter with --set data.delimiter=X, "
                    "or skip lines above the table with --set data.skip_rows=N."
                )
            yield record.cells if len(record.cells) == layout.width else padded(record.cells, layout.width)
