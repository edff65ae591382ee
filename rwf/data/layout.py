"""Where the table lies among a file's first records: its header, and the titles and comments above it."""

import re
from dataclasses import dataclass, field

from rwf.data.doubts import doubts
from rwf.data.numeric_header import are_years, is_even, is_ordered, judge
from rwf.data.records import Record, split, usual_width
from rwf.data.settings import DataSettings
from rwf.data.spelling import FLAGS, is_missing, is_number, plain_number
from rwf.errors import InputError, counted

_MISTYPED_NUMBER = re.compile(r"[-+]?(?:[0-9.,]+.?[0-9.,]*|[0-9OlI]*[.,][0-9]+.{0,2})")
_UNIT = re.compile(r"[(\[].*|.*[/%°].*|[kcmµ]?[gmsl]|years?|days?")


@dataclass
class Layout:
    """The shape of a table, as its first records show it."""

    width: int
    kinds: dict[int, str]
    """The columns of values, each "number" or "flag". The others hold text."""
    names: list[str] | None = None
    first_line: int = 1
    """The line of the first row of data."""
    notes: list[str] = field(default_factory=list)

    def tally(self, record: Record) -> tuple[int, int]:
        """How many of a record's cells in the columns of values are values, and how many are words."""
        cells = [(record.cells[at], kind) for at, kind in self.kinds.items() if at < len(record.cells)]
        fits = [_kind(cell) == kind for cell, kind in cells if cell == "Na" or not is_missing(cell)]  # Na is sodium.
        return sum(fits), len(fits) - sum(fits)


def find_layout(records: list[Record], settings: DataSettings, delimiter: str | None, matrix: bool) -> Layout:
    """Judge the sample `records`, which start after `skip_rows`."""
    width = usual_width(records)
    rows = [record for record in records if not record.is_comment(width)]
    if not rows:
        raise InputError("The table is empty. Check the file" + (" and data.skip_rows." if settings.skip_rows else "."))
    regular = [record for record in rows if len(record.cells) == width]
    layout = Layout(width, _kinds(regular[len(regular) // 2 :]))
    start = 0 if settings.skip_rows is not None else _table_start(rows, layout, delimiter)
    first, body = rows[start], rows[start + 1 :]
    if start:
        layout.notes.append(f"Skipped {counted(start, 'line')} above the table, from {_quote(rows[0])}.")
    has_header = settings.header if settings.header is not None else _is_header(first, body, layout, matrix)
    if has_header:
        if len(body) > 1 and _is_units(body[0], layout):
            layout.notes.append(f"Skipped line {body[0].line} under the header: {_quote(body[0])}.")
            body = body[1:]
        if not body:
            raise InputError("The table has a header but no rows. If that line is data, use --set data.header=false.")
        layout.names = _names(first, body, layout)
        layout.first_line = body[0].line
        if comments := sum(first.line < r.line < body[0].line and r.is_comment(width) for r in records):
            layout.notes.append(f"Skipped {counted(comments, 'comment line')} under the header.")
    else:
        layout.first_line = first.line
        if settings.header is None and delimiter is not None:
            layout.names = _commented_names([r for r in records if r.line < first.line], width, delimiter)
        if settings.header is None and layout.names is None and not matrix:
            layout.notes.append("Took the first row for data. If it names the columns, use --set data.header=true.")
    if delimiter is not None:
        data = [record.cells for record in regular if record.line >= layout.first_line]
        layout.notes += doubts(data, settings, delimiter, named=layout.names is not None)
    return layout


def _kind(cell: str) -> str:
    return "number" if is_number(cell) else "flag" if cell.lower() in FLAGS else "text"


def _kinds(records: list[Record]) -> dict[int, str]:
    kinds = {}
    for at, cells in enumerate(zip(*(record.cells for record in records[-40:]), strict=True)):
        seen = [_kind(cell) for cell in cells if not is_missing(cell)]
        for kind, share in (("flag", 0.75), ("number", 0.5)):
            if seen and seen.count(kind) >= share * len(seen):
                kinds[at] = kind
    return kinds


def _table_start(rows: list[Record], layout: Layout, delimiter: str | None) -> int:
    """The header, or else the first row of data. Only lines with words in them are ever passed over."""
    filled = max(sum(map(bool, record.cells)) for record in rows if len(record.cells) == layout.width)

    def is_data(record: Record) -> bool:
        values, words = layout.tally(record)
        return len(record.cells) == layout.width and values > words and 2 * values > len(layout.kinds)

    data = next((at for at, record in enumerate(rows) if is_data(record)), None)
    if data is None:
        return next((at for at, record in enumerate(rows) if sum(map(bool, record.cells)) >= filled - 1 > 0), 0)

    def rank(at: int) -> tuple[int, ...]:
        cells = rows[at].cells
        fits = len(cells) == layout.width or (len(cells) > 1 and len(cells) == layout.width - 1 and at == data - 1)
        after_gap = at > 0 and rows[at].line > rows[at - 1].line + 1
        is_sentence = layout.width == 1 and len(cells[0].split()) > 2
        # Of two full lines, the second usually gives units. But between spaces, any title may be a full line.
        place = at if delimiter == "whitespace" and not any(map(_UNIT.fullmatch, cells)) else -at
        distinct, words = len(set(cells) - {""}), layout.tally(rows[at])[1]
        return fits, distinct, not cells[0].startswith("#"), after_gap, words, not is_sentence, place

    # Details such as "Rows,150" above a narrow table look like data, but a blank line and a header follow them.
    for at in range(data + 1, min(len(rows) // 2, 20)):
        details = not any(is_number(record.cells[0]) for record in rows[:at]) and layout.width == 2
        if details and rows[at].line > rows[at - 1].line + 1 and layout.tally(rows[at]) == (0, len(layout.kinds)):
            return at
    headers = [at for at in range(data) if layout.tally(rows[at])[1] and not _is_title(rows[at], rows[data:], layout)]
    untitled = next(at for at in range(data + 1) if at == data or not _is_title(rows[at], rows[data:], layout))
    best = max(headers, key=rank, default=untitled)
    is_full = sum(map(bool, rows[best].cells)) >= filled - 1
    # Years as names look like data, and what stands above them is then only a title.
    return data if not is_full and _judge_numbers(rows[data], rows[data + 1 :], layout) == "names" else best


def _is_title(record: Record, body: list[Record], layout: Layout) -> bool:
    if any(record.cells[1:]) or is_number(record.cells[0]) or is_missing(record.cells[0]):
        return False
    if len(record.cells) == layout.width:
        return 0 in layout.kinds and len(layout.kinds) > 1
    return layout.width > 2 or not _could_name_rows(body)


def _is_header(first: Record, body: list[Record], layout: Layout, matrix: bool) -> bool:
    values, words = layout.tally(first)
    if not layout.kinds or (len(first.cells) != layout.width and not all(map(is_number, first.cells))):
        return True
    if not words:
        return _is_numeric_header(first, body, layout, matrix)
    odd = [first.cells[at] for at in layout.kinds if at < len(first.cells) and _kind(first.cells[at]) == "text"]
    if words == 1 and odd and _MISTYPED_NUMBER.fullmatch(odd[0]):
        return False
    numbers = _numbers(first, layout)
    if words > values or all(_kind(cell) != "number" for cell in first.cells):
        return True
    if (len(numbers) > 1 and are_years(numbers)) or (len(numbers) > 2 and is_even(numbers)):
        return True
    raise _doubtful_header(first)


def _is_numeric_header(first: Record, body: list[Record], layout: Layout, matrix: bool) -> bool:
    numbers = _numbers(first, layout)
    has_corner = first.cells[0] == "" and all(record.cells[0] for record in body) and _could_name_rows(body)
    if matrix:
        return has_corner or (len(body) == len(numbers) > 1 and len(set(numbers)) == len(numbers))
    if has_corner and body and numbers:
        is_series = len(numbers) > 1 and is_ordered(numbers) and 0 not in layout.kinds
        if is_series or numbers == list(range(len(numbers))):
            return True
    verdict = _judge_numbers(first, body, layout)
    if verdict == "doubtful":
        raise _doubtful_header(first)
    if verdict == "names":
        layout.notes.append("Took the first row for column names. If it is data, use --set data.header=false.")
    return verdict == "names"


def _judge_numbers(first: Record, body: list[Record], layout: Layout) -> str:
    written = [first.cells[at] for at in layout.kinds if at < len(first.cells)]
    if any(re.search(r"[.,][0-9]*0$|[eE]", cell) for cell in written):
        return "data"  # Padded to a number format, as no name is.
    numbers = _numbers(first, layout)
    below = [row for record in body[:50] if len(row := _numbers(record, layout)) == len(numbers)]
    return judge(numbers, below, labelled=0 not in layout.kinds and _could_name_rows([first, *body]))


def _doubtful_header(first: Record) -> InputError:
    return InputError(
        f"Line {first.line} ({_quote(first)}) could be column names or data. "
        "Use --set data.header=true or --set data.header=false."
    )


def _numbers(record: Record, layout: Layout) -> list[float]:
    parsed = (plain_number(record.cells[at]) for at in layout.kinds if at < len(record.cells))
    return [number for number in parsed if number is not None]


def _is_units(record: Record, layout: Layout) -> bool:
    """A ruler, units in brackets, or words above all the numbers, of which a typo would spoil only one."""
    values, words = layout.tally(record)
    filled = [cell for cell in record.cells if cell]
    if not values and all(not cell.strip("-:") or re.fullmatch(r"[(\[]\D+[)\]]", cell) for cell in filled):
        return len(filled) > 1 or words == 1
    has_numbers = list(layout.kinds.values()).count("number") > 1
    return (
        has_numbers and values == 0 and words > 1 and not any(re.match(r"[-+<>]?[0-9]", cell) for cell in record.cells)
    )


def _could_name_rows(body: list[Record]) -> bool:
    names = [record.cells[0] for record in body]
    return len(set(names)) == len(names) and all(name.isdigit() or not is_number(name) for name in names)


def _names(header: Record, body: list[Record], layout: Layout) -> list[str]:
    names = header.cells
    used = max(len(record.cells) - _trailing_blanks(record.cells) for record in body)
    if len(names) == layout.width - 1 == used - 1 and _could_name_rows(body):
        return ["", *names]  # R gives its row names no header cell.
    named = len(names) - _trailing_blanks(names)
    if len(names) < min(used, layout.width) or named > max(used, layout.width):
        raise InputError(
            f"Line {header.line} ({_quote(header)}) has {counted(len(names), 'name')}, but the rows below have "
            f"{counted(layout.width, 'cell')}. Quote names and numbers that contain the delimiter, name the right "
            f"one with --set data.delimiter=X, or skip a title with --set data.skip_rows={header.line}."
        )
    layout.width = max(layout.width, named)
    return (names + [""] * layout.width)[: layout.width]


def _trailing_blanks(cells: list[str]) -> int:
    return next((count for count, cell in enumerate(reversed(cells)) if cell), len(cells))


def _commented_names(above: list[Record], width: int, delimiter: str) -> list[str] | None:
    """The header that `numpy.savetxt` and gnuplot write as the last comment."""
    if not above or not above[-1].cells[0].startswith("#"):
        return None
    first, *rest = above[-1].cells
    names = [name for name in (first.lstrip("# "), *rest) if name]
    if len(names) == 1 and delimiter != "none":
        names = next(split(names, "whitespace")).cells if width > 1 else names
    return names if len(names) == width and not any(map(is_number, names)) else None


def _quote(record: Record) -> str:
    text = " ".join(cell for cell in record.cells if cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
