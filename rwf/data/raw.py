"""What every source is read into, before any column is given a role."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rwf.data.notes import quoted
from rwf.data.spelling import FLAGS, MISSING_NUMBER, MISSING_TEXT, is_missing
from rwf.errors import listed

Floats = NDArray[np.float64]
Texts = NDArray[np.object_]

LONGEST_NAME_SHOWN = 120
"""Room for a survey's question."""


class Style(NamedTuple):
    decimal: str
    is_shown: bool
    """Whether the table or the user settled the decimal mark."""
    unit: str
    is_small: bool
    """Whether its numbers are fractions under 100, among which 1,534 would be a slip."""


@dataclass(eq=False)
class RawColumn:
    """One column of the input."""

    name: str
    spell: Callable[[], Texts]
    """Makes the text of each cell, which is costly and seldom needed."""
    numbers: Floats | None = None
    """NaN where a value is missing; None if the column is not wholly numeric."""
    first_text_row: int = 0
    """Where `numbers` is None, the first cell that is not a number."""
    has_typos: bool = False
    """Numeric but for a few cells."""
    is_half_numeric: bool = False
    """Text, though at least half of its cells are numbers."""
    readable: Floats | None = None
    """Of such a column, the cells that are numbers; NaN for the others."""
    codes: Floats | None = None
    """The numbers behind value labels or dates."""
    is_annotation: bool = False
    """Kept for the export, and used only if it is asked for."""
    is_weight: bool = False
    """The source declares that it holds the rows' weights."""
    is_padded: bool = False
    """Some of its numbers are written with zeros in front."""
    doubt: str = ""
    """A warning, for when its numbers are used."""
    not_missing: frozenset[str] = frozenset()
    """In lower case, the spellings that are levels though they usually mean missing."""
    parts: Callable[[], list["RawColumn"]] | None = None
    """Where its cells are equally long lists of numbers, makes a column for each place in them."""
    block: str | None = None
    """The name of the column of lists that it is a part of."""
    place: int = 0
    """Among the cells of a line of text."""
    style: Style | None = None
    """How its numbers are written, if they were read from text."""
    heading: tuple[str, ...] = ()
    """Its cells in the rows of the header that do not name it."""
    note: str = ""
    """How its numbers were read, if that needs saying."""
    marks: Sequence[str] = ()
    """The flags and footnote marks that were dropped from them."""
    kind: Literal["", "boolean", "category", "date", "duration", "list"] = ""
    """What the source declares it to be; "category" once `numbers` holds the codes of its levels."""
    order: tuple[str, ...] = ()
    """The levels, if the source declares them to be in order."""
    description: str = ""
    dtype: str = ""
    """Its type in a data frame."""

    @classmethod
    def of_numbers(cls, name: str, values: NDArray[Any]) -> "RawColumn":
        numbers = np.asarray(values, dtype=np.float64)
        return cls(name, partial(_spell_numbers, values), numbers, kind="boolean" if values.dtype == bool else "")

    @property
    def quoted(self) -> str:
        """Its name in a message."""
        return quoted(self.name, LONGEST_NAME_SHOWN)

    @cached_property
    def text(self) -> Texts:
        return self.spell()

    @cached_property
    def coded(self) -> tuple[NDArray[np.intp], list[str]]:
        """Each cell's level, or -1 where it is missing, and the levels in the order of their first rows."""
        import pandas as pd

        codes, written = pd.factorize(self.text)
        places: dict[str, int] = {}
        absent = MISSING_TEXT - self.not_missing
        recoded = [-1 if cell.lower() in absent else places.setdefault(composed(cell), len(places)) for cell in written]
        return np.array(recoded, dtype=np.intp)[codes], list(places)

    def numbers_or_nan(self) -> Floats:
        """With NaN for each cell that is no number."""
        known = self.readable if self.numbers is None else self.numbers
        return np.full(len(self.text), np.nan) if known is None else known

    def words(self) -> NDArray[np.bool_]:
        """Where `numbers` is None, which cells are neither numbers nor missing."""
        codes, levels = self.coded
        filled: NDArray[np.bool_] = np.array([*(not is_missing(level) for level in levels), False])[codes]
        return filled if self.readable is None else filled & np.isnan(self.readable)

    def flags(self) -> Floats | None:
        """1 and 0 for a column of yes and no, or the like."""
        known = FLAGS | {"1": 1.0, "0": 0.0} | dict.fromkeys(MISSING_NUMBER, np.nan)
        codes, levels = self.coded
        if any(level.lower() not in known for level in levels):
            return None
        return np.array([*(known[level.lower()] for level in levels), np.nan])[codes]


@dataclass
class RawTable:
    """Every column of the input, and the names that it gives its rows."""

    columns: list[RawColumn]
    rows: int
    named: bool
    """Whether the input names its columns."""
    row_names: Texts | None = None
    row_names_header: str = ""
    index: list[RawColumn] = field(default_factory=list)
    """The levels of a data frame's index, unless that only counts the rows."""
    bare: bool = False
    """An array, in which no column is taken for an identifier or a label."""
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    places: NDArray[np.intp] | None = None
    """Each row's in the input, if these are only some of its rows."""


def texts(cells: Sequence[str]) -> Texts:
    return np.array(cells, dtype=object)


def composed(text: str) -> str:
    """Accents as single characters, which macOS stores as two."""
    return unicodedata.normalize("NFC", text)


def column_name(text: str) -> str:
    return " ".join(composed(text).split())


def position_names(width: int) -> list[str]:
    return [f"c{position + 1}" for position in range(width)]


def name_columns(raw: RawTable) -> None:
    """Give every column a distinct name: its position where it has none, and a suffix where it repeats another."""
    given = [column_name(column.name) for column in raw.columns]
    reserved, taken, copies, renamed = set(given), set[str](), dict[str, int](), []
    for at, (column, name) in enumerate(zip(raw.columns, given, strict=True)):
        position = f"c{max(at, column.place) + 1}"  # An empty column is gone, but still counts.
        stem = column.name = name or position
        while column.name in taken or (column.name != name and column.name in reserved):
            copies[stem] = copies.get(stem, 1) + 1
            column.name = f"{stem}.{copies[stem]}"
        if name and column.name != name:
            renamed.append(f"column {position[1:]} is called {column.quoted}")
        taken.add(column.name)
    if renamed:
        raw.notes.append(f"Some names are repeated, so {listed(renamed, most=4)}.")


def _spell_numbers(values: NDArray[Any]) -> Texts:
    spelled: Texts = values.astype(str).astype(object)
    spelled[values != values] = ""
    return spelled
