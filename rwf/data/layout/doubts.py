"""Readings of a text file that are usual, but that nothing in it proves. Each is told, with the option against it."""

import re

from rwf.data.notes import quoted
from rwf.data.settings import DataSettings
from rwf.data.spelling import EITHER_MARK, shown_decimal
from rwf.errors import InputError


def doubts(rows: list[list[str]], settings: DataSettings, delimiter: str, *, named: bool) -> list[str]:
    """Notes on the sample's `rows` of data."""
    if settings.decimal or settings.thousands is not None:
        return []
    if delimiter == ",":
        return [] if named or settings.delimiter else _split_at_decimal_commas(rows)
    # Between semicolons, a doubtful mark is refused once the whole column is read.
    return [] if delimiter == ";" else _points_that_may_group(rows)


def _split_at_decimal_commas(rows: list[list[str]]) -> list[str]:
    lines = [",".join(cells) for cells in rows]
    if not lines or not all(re.fullmatch(r"-?[0-9]+,[0-9]+", line) for line in lines):
        return []
    return [f"Read lines such as {quoted(lines[0])} as two numbers. If each is one, use --set data.delimiter=none."]


def _points_that_may_group(rows: list[list[str]]) -> list[str]:
    if any(shown_decimal(cell) for cells in rows for cell in cells):
        return []
    notes = []
    for column in zip(*rows, strict=True):
        pointed = [cell for cell in column if "." in cell and re.match(EITHER_MARK, cell)]
        padded = next((cell for cell in pointed if cell.endswith("0")), None)
        bare = next((cell for cell in column if re.fullmatch(r"-?[1-9][0-9]{0,2}", cell)), None)
        if padded and bare:  # A format that pads 1.2 to 1.200 would pad 950 too.
            raise InputError(
                f"In a column that also holds {bare!r}, {padded!r} could be {float(padded.replace('−', '-')):g} or "
                f"{padded.replace('.', '')}. Use --set data.decimal=. for the first, or --set data.thousands=. for "
                "the second."
            )
        if pointed:
            notes.append(
                f"Read the point in {pointed[0]!r} as a decimal mark. "
                "If it marks thousands, use --set data.thousands=. instead."
            )
    return notes[:1]
