"""What a summary says, apart from where it is shown. The terminal prints the text; the report adds the pictures.

Every string here is plain text, the user's included. Whatever shows a block must keep it so.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Literal, TypeAlias

from rwf.plot.text import visible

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
    prose: bool = False
    """Its cells are words, which may be folded."""


@dataclass(frozen=True)
class Picture:
    title: str
    draw: Callable[[Any], Any]
    """Draws on the matplotlib axes that it is given."""
    caption: str = ""
    size: tuple[float, float] = (7.0, 4.5)
    """In inches."""


@dataclass(frozen=True)
class Points:
    """A few sentences under a title."""

    title: str
    items: Sequence[str]
    caption: str = ""
    by_cluster: bool = False
    """The items are those of cluster 0, 1 and so on."""
    names: Sequence[str] = ()
    """Of those clusters; "" for one that has none."""
    examples: Sequence[Sequence[str]] = ()
    """For each item, some quotes. A terminal shows the first."""


Block: TypeAlias = Paragraph | Listing | Picture | Points


def numeric_columns(listing: Listing) -> list[bool]:
    """Which columns to align on the right."""
    return [all(_NUMBER.fullmatch(row[place]) for row in listing.rows) for place in range(len(listing.header))]


def as_text(blocks: Iterable[Block], width: int = 100) -> str:
    """All but the pictures. Sentences are folded to `width`."""

    def folded(text: str, mark: str = "") -> str:
        return textwrap.fill(
            visible(text), width, initial_indent=mark, subsequent_indent=" " * len(mark), break_on_hyphens=False
        )

    lines = []
    for block in blocks:
        if isinstance(block, Paragraph):
            lines.append(folded(block.text))
        elif isinstance(block, Points):
            digits = len(str(len(block.items) - 1))
            marks = [f"  {place:>{digits}}  " if block.by_cluster else "  - " for place in range(len(block.items))]
            items = (f"{name} · {item}" if name else item for item, name in zip_longest(block.items, block.names))
            lines += ["", folded(block.title)]
            for item, mark, examples in zip_longest(items, marks, block.examples, fillvalue=""):
                lines += [folded(item, mark), *(folded(f'"{text}"', " " * len(mark)) for text in examples[:1])]
            lines += [folded(block.caption, "  ")] if block.caption else []
        elif isinstance(block, Listing):
            lines += ["", folded(block.title), *_aligned(block), *[folded(block.caption, "  ")] * bool(block.caption)]
    return "\n".join(lines)


def _aligned(listing: Listing) -> list[str]:
    rows = [list(map(visible, row)) for row in (listing.header, *listing.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if numeric else str.ljust for numeric in numeric_columns(listing)]
    return [
        "".join(f"  {pad(cell, width)}" for pad, cell, width in zip(pads, row, widths, strict=True)) for row in rows
    ]
