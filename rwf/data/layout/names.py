"""A name and a description for each column, from the rows of a header."""

from collections import defaultdict

from rwf.data.layout.header import SURVEY_FILLER, could_name_rows
from rwf.data.layout.records import Record, split
from rwf.data.layout.shape import TableShape
from rwf.data.spelling import is_footnote_mark, is_number
from rwf.errors import InputError, counted


def aligned(names: Record, body: list[Record], shape: TableShape) -> list[str]:
    """The row of names, with a cell for each column."""
    cells, used = names.cells, max(_used(record.cells) for record in body)
    if len(cells) == shape.width - 1 == used - 1 and could_name_rows(body):
        return ["", *cells]  # R gives its row names no header cell.
    if len(cells) < min(used, shape.width) or _used(cells) > max(used, shape.width):
        raise InputError(
            f"Line {names.line} ({names.quoted()}) has {counted(len(cells), 'name')}, but the rows below have "
            f"{counted(shape.width, 'cell')}. Quote names and numbers that contain the delimiter, name the right "
            f"one with --set data.delimiter=X, or skip a title with --set data.skip_rows={names.line}."
        )
    return padded(cells, max(shape.width, _used(cells)))


def padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def names_and_descriptions(header: list[list[str]], name_row: int, shape: TableShape) -> tuple[list[str], list[str]]:
    """A column is called by its cell in `name_row`, or else by the nearest one. Where that leaves two columns with
    one name, each takes in the other rows that tell them apart. The remaining cells describe it."""
    if len(header) == 1:
        return header[0], []
    columns = _spanned(
        [[_said(at, cell, row == name_row, shape) for at, cell in enumerate(cells)] for row, cells in enumerate(header)]
    )
    nearest = [*range(name_row, len(header)), *reversed(range(name_row))]
    parts = [[row for row in nearest if cells[row]][:1] for cells in columns]
    for row in nearest:
        alike = defaultdict(list)
        for at, cells in enumerate(columns):
            alike[tuple(cells[part] for part in parts[at])].append(at)
        for places in alike.values():
            if len({columns[at][row] for at in places}) > 1:
                for at in places:
                    parts[at] = sorted({*parts[at], row}) if columns[at][row] else parts[at]
    names = [" ".join(dict.fromkeys(cells[row] for row in rows)) for cells, rows in zip(columns, parts, strict=True)]
    said = (
        dict.fromkeys(cell for cell in cells if cell not in (name, ""))
        for cells, name in zip(columns, names, strict=True)
    )
    return names, [", ".join(cells) for cells in said]


def commented_names(above: list[Record], width: int, delimiter: str) -> list[str] | None:
    """The header that `numpy.savetxt` and gnuplot write as the last comment."""
    if not above or not above[-1].cells[0].startswith("#"):
        return None
    first, *rest = above[-1].cells
    names = [name for name in (first.lstrip("# "), *rest) if name]
    if len(names) == 1 and delimiter != "none" and width > 1:
        names = split(names, "whitespace")[0].cells
    return names if len(names) == width and not any(map(is_number, names)) else None


def _said(at: int, cell: str, is_name: bool, shape: TableShape) -> str:
    """Without rulers, fillers, and the marks over a column of footnote marks."""
    is_mark = not is_name and at not in shape.kinds and at - 1 in shape.kinds and is_footnote_mark(cell)
    return "" if is_mark or SURVEY_FILLER.fullmatch(cell) or not cell.strip("-:") else " ".join(cell.split())


def _spanned(header: list[list[str]]) -> list[list[str]]:
    """By column. A merged cell is saved in its first column, and spans those that go on under it."""
    written = [list(cells) for cells in zip(*header, strict=True)]
    columns, left = [], [""] * len(header)
    for cells in written:
        first = next((row for row, cell in enumerate(cells) if cell), 0)
        columns.append(left[:first] + cells[first:])
        left = columns[-1] if any(cells) else left
    return columns


def _used(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return next((len(cells) - count for count, cell in enumerate(reversed(cells)) if cell), 0)
