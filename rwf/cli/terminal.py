"""Text for a terminal. A user's text stays text: no markup is read in it, and no control character gets through."""

import shutil
import sys
from collections.abc import Iterable

from rwf.errors import masked
from rwf.plot.text import visible
from rwf.reporting.blocks import Block, Listing, Paragraph, Points, as_text, numeric_columns


def harmless(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return visible(text).encode(encoding, "replace").decode(encoding)


def complain(kind: str, message: str) -> None:
    print(f"{kind}: {harmless(masked(message))}", file=sys.stderr, flush=True)


def show(blocks: Iterable[Block]) -> None:
    """Print the blocks on standard output. Pictures are passed over."""
    spacing = ""
    for block in blocks:
        if isinstance(block, Paragraph):
            print(spacing + harmless(block.text))
            spacing = ""
        elif isinstance(block, Listing):
            print()
            _show_listing(block)
            spacing = "\n"
        elif isinstance(block, Points):
            print(folded([block]))
            spacing = "\n"


def folded(blocks: Iterable[Block]) -> str:
    """To the terminal's width, within what is easily read."""
    return as_text(blocks, max(40, min(120, shutil.get_terminal_size((120, 24)).columns)))


def _show_listing(listing: Listing) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="dim", show_header=any(listing.header))
    for title, numeric in zip(listing.header, numeric_columns(listing), strict=True):
        table.add_column(Text(harmless(title)), justify="right" if numeric else "left", overflow="fold")
    for row in listing.rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    console.print(Text(harmless(listing.title), style="bold"))
    with console.capture() as captured:
        console.print(table)
    print("\n".join(f"  {line}".rstrip() for line in captured.get().splitlines()))
    if listing.caption:
        print(harmless(listing.caption))
