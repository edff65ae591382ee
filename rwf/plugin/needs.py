"""What a loss asks of the reader."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Needs:
    """By default: the numeric columns, and the rows that have all of them."""

    binary: bool = False
    """Yes and no become 1 and 0."""
    matrix: bool = False
    """The numbers are dissimilarities: none may be missing, and no numeric column is an identifier or a label."""
    indicators: bool = False
    """A text column becomes 0/1 columns named `column=level`."""
    categories: bool = False
    """A text, yes/no or categorical column stays one column, whose levels are numbered from 0."""
    gaps: bool = False
    """A missing cell is NaN, and its row is kept."""
    sparse: bool = False
    """A large sparse matrix of numbers that are not negative stays sparse: `Table.values` is a CSR array."""
