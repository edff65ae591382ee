"""What a summary says, apart from where it is shown. The terminal prints the text; the report adds the pictures.

Every string here is plain text, the user's included. Whatever shows a block must keep it so.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias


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
