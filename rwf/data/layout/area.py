"""The part of a sheet that holds the table: as the user names it, or as the largest block."""

from collections import Counter
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple, Self

from rwf.data.layout.numeric_header import are_years, is_even
from rwf.data.layout.records import Record
from rwf.data.notes import quoted
from rwf.data.settings import RANGE, DataSettings
from rwf.data.spelling import is_missing, is_number, plain_number
from rwf.errors import InputError

_NO_END = 2**62


class Area(NamedTuple):
    rows: range
    """Counted from 1."""
    columns: slice

    @classmethod
    def of(cls, settings: DataSettings) -> Self:
        named = RANGE.fullmatch(settings.range or "")
        assert named is not None
        left, top, right, bottom = named.groups()
        rows = range(int(top or 1 + (settings.skip_rows or 0)), int(bottom or _NO_END) + 1)
        first, last = _column_number(left or "A"), _column_number(right) if right else _NO_END
        if not rows or last < first:
            raise InputError(f"data.range {settings.range} holds no cell. Give the top left corner first.")
        return cls(rows, slice(first - 1, last))


def main_band(records: list[Record], notes: list[str]) -> list[Record]:
    """Without the margins, and without what stands beside the table beyond an empty column.

    That is anything of under half the table's height, and on the right a shorter table with labels of its own.
    """
    columns = list(zip_longest(*(record.cells for record in records), fillvalue=""))
    bands = [list(band) for used, band in groupby(range(len(columns)), lambda at: any(columns[at])) if used]
    if not bands or (len(bands) == 1 and bands[0][0] == 0):
        return records
    heights = [sum(any(record.cells[band[0] : band[-1] + 1]) for record in records) for band in bands]
    tallest = heights.index(max(heights))

    def belongs(place: int) -> bool:
        cells = [cell for cell in columns[bands[place][0]] if not is_missing(cell)]
        has_labels = 2 * sum(len(cell) > 2 and not is_number(cell) for cell in cells) > len(cells)
        is_shorter = not any(records[-1].cells[bands[place][0] :]) and 2 < heights[place] < heights[tallest] - 2
        is_second_table = place > tallest and len(bands[place]) > 1 and has_labels and is_shorter
        return 2 * heights[place] >= heights[tallest] and not is_second_table

    kept = [band for place, band in enumerate(bands) if belongs(place)]
    left, right = kept[0][0], kept[-1][-1] + 1
    if beside := [cell for column in columns[:left] + columns[right:] for cell in column if cell]:
        notes.append(f"Skipped the cells beside the table, such as {quoted(beside[0])}. To choose, set data.range.")
    cropped, blanks = [], 0
    for record in records:
        if any(cells := record.cells[left:right]):
            cropped.append(record._replace(cells=cells, blanks=record.blanks + blanks))
        blanks = 0 if any(cells) else blanks + record.blanks + 1
    return cropped


def usual_spacing(records: list[Record]) -> int:
    """The blank rows between two rows of a table. More of them are empty space."""
    counts = Counter(record.blanks for record in records[1:] if any(map(is_number, record.cells)))
    counts = counts or Counter(record.blanks for record in records[1:])
    return min(counts, key=lambda blanks: (-counts[blanks], blanks)) if counts.total() > 2 else 0


def largest_table(records: list[Record], spacing: int) -> slice:
    """The one with most numbers. Another table starts where empty space is followed by a new header."""
    numbers = [sum(map(is_number, record.cells)) for record in records]
    starts, seen, space_at, words = [0], set[tuple[str, ...]](), None, list[Record]()
    for at, (record, following) in enumerate(pairwise([*records, records[-1]])):
        if record.blanks > spacing and not words:
            space_at = at
        if not numbers[at] or (_are_years(record) and not any(_years(following))):
            words += [record] * (space_at is not None and tuple(record.cells) not in seen)
            seen.add(tuple(record.cells))
            continue
        if (
            space_at is not None
            and any(numbers[starts[-1] : space_at])
            and any(_heads(above, record) for above in words)
        ):
            starts.append(space_at)
        space_at, words = None, []
    tables = [slice(*ends) for ends in pairwise([*starts, len(records)])]
    sizes = [sum(numbers[table]) for table in tables]
    return tables[sizes.index(max(sizes))]


def _heads(above: Record, row: Record) -> bool:
    over_numbers = [name for name, cell in zip(above.cells, row.cells, strict=False) if is_number(cell)]
    names = sum(not is_missing(name) for name in over_numbers)
    return len(above.filled) > 1 and names >= min(2, max(1, len(over_numbers)))


def _years(record: Record) -> list[bool]:
    return [are_years([plain_number(cell) or 0]) for cell in record.cells if is_number(cell)]


def _are_years(record: Record) -> bool:
    numbers = [plain_number(cell) or 0 for cell in record.cells if is_number(cell)]
    return are_years(numbers) and is_even(numbers)


def _column_number(letters: str) -> int:
    return sum(26**power * (ord(letter) - ord("A") + 1) for power, letter in enumerate(reversed(letters)))
