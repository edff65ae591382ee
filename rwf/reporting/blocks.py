"""What a summary says, apart from where it is shown. The terminal prints the text; the report adds the pictures.

Every string here is plain text, the user's included. Whatever shows a block must keep it so.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Detail = Literal["brief", "full", "report"]
"""The end of `rwf run`, `rwf summary`, and `rwf report`."""
_NUMBER = re.compile(r"[-+−<]?[\d.,]+(e[-+]?\d+)?%?|")


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Literal["plain", "lead", "warning"] = "plain"
    """The report puts a lead or a warning at its head."""


@dataclass(frozen=True)
class Listing:
    """A table whose cells are formatted already."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    cluster_column: int | None = None
    """The column of cluster numbers, to which the report adds their colours."""


@dataclass(frozen=True)
class Picture:
    title: str
    draw: Callable[[Any], Any]
    """Draws on the matplotlib axes that it is given."""
    caption: str = ""
    size: tuple[float, float] = (7.0, 4.5)
    """In inches."""


Block: TypeAlias = Paragraph | Listing | Picture


def numeric_columns(listing: Listing) -> list[bool]:
    """Which columns to align on the right."""
    return [all(_NUMBER.fullmatch(row[place]) for row in listing.rows) for place in range(len(listing.header))]
