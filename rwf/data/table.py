"""A table as the engines see it, with all that is needed to give the user's table back."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rwf.data.notes import quoted


@dataclass(frozen=True)
class Table:
    """The numbers to use, and what was left out. "Input rows" are the kept and the dropped ones, in input order."""

    values: NDArray[np.float64]
    """(kept rows, columns): C-ordered, in the user's units, never the caller's own array; NaN in a kept missing cell.

    Under `Needs.sparse` it may be a canonical `scipy.sparse.csr_array` of finite numbers that are not negative.
    """
    columns: tuple[str, ...]
    kept: NDArray[np.bool_]
    """For each input row, whether it is in `values`."""
    dropped_values: NDArray[np.float64]
    """(dropped rows, columns), NaN where a value is missing."""
    input_columns: tuple[str, ...]
    """The names of all the input's columns in input order, without the one that names the rows."""
    aside: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    """Every input column that is not in `values`, as the text of each input row; "" where it is empty.

    So is a column of `values` whose numbers would lose digits, as 02345 or a whole number beyond 2**53 does.
    """
    row_names: NDArray[np.object_] | None = None
    """The name of each input row, where the input has them."""
    row_names_header: str = ""
    """The header of the column that names the rows, if it has one."""
    target: NDArray[np.float64] | None = None
    """A regression's response, for the kept rows."""
    row_weights: NDArray[np.float64] | None = None
    """Fixed weights of the kept rows: finite, not negative and not all zero."""
    indicators: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each text column that became indicator columns named `column=level`, its levels, the baseline first."""
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column of `values` that numbers the levels of a category, their names."""
    blocks: tuple[str, ...] = ()
    """The columns of lists whose numbers are among `values`, as `name_1`, `name_2` and so on."""
    ordered: tuple[str, ...] = ()
    """Those of `levels` that are in a meaningful order. The others are in the order of their first rows."""
    descriptions: dict[str, str] = field(default_factory=dict)
    """What the input says of a column besides its name, such as a survey's question."""
    dtypes: dict[str, str] = field(default_factory=dict)
    """The type of each column of a data frame, the one that names the rows included."""
    index_names: tuple[str | None, ...] = ()
    """For each level of a data frame's index, unless that only counts the rows from 0."""
    index_dtypes: tuple[str, ...] = ()
    index_levels: NDArray[np.object_] | None = None
    """(levels, input rows): that index as text."""
    notes: tuple[str, ...] = ()
    """Sentences on how the input was read: what was set aside or dropped, and why."""
    hints: tuple[str, ...] = ()
    """Sentences on what may be a mistake, each with its mend."""
    missing_values: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    """The settings of these names, which also hold for the text in `aside`."""
    scales: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The ends of each short scale, if codes far outside them count as missing."""
    guessed_codes: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """By column, those of the codes that occurred."""

    @property
    def rows(self) -> int:
        return int(self.values.shape[0])

    def describe_row(self, row: int) -> str:
        """How a message names a kept row: by its place in the input, counted from 1, and its name."""
        position = int(np.flatnonzero(self.kept)[row])
        return f"row {position + 1}" + ("" if self.row_names is None else f" ({quoted(self.row_names[position])})")
