"""`rwf.report`. The page holds no script, and its policy forbids any."""

import base64
import io
import os
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.colors import to_hex

from rwf import __version__
from rwf.plot.style import colors, new_figure
from rwf.plot.text import visible
from rwf.reporting.blocks import Listing, Paragraph, Picture, numeric_columns
from rwf.reporting.overview import overview
from rwf.summary.answers import Fit, as_tree
from rwf.summary.files import checked_output, replacing
from rwf.summary.rows import source_of

_DOTS_PER_INCH = 170


def report(fit: Fit, out: str | os.PathLike[str] | None = None, **options: Any) -> str:
    """The page as HTML, which is also written to `out`. `options` are those of `summarize`."""
    tree = as_tree(fit)
    source = source_of(tree)
    path = None if out is None else checked_output(out, source)
    blocks = overview(tree, "report", **options)
    opening = list(takewhile(lambda block: isinstance(block, Paragraph), blocks))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, finalize=_finalized)
    environment.tests |= {"listing": _is(Listing), "picture": _is(Picture)}
    environment.filters |= {"png": _png, "numeric_columns": numeric_columns, "swatches": _swatches}
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        title=Path(source).name if source and source != "-" else "Report",
        opening=opening,
        blocks=blocks[len(opening) :],
        version=__version__,
    )
    if path:
        with replacing(path) as draft:
            draft.write_text(page, "utf-8")
    return page


def _is(kind: type) -> Any:
    return lambda block: isinstance(block, kind)


def _finalized(value: Any) -> Any:
    return visible(value) if type(value) is str else value


def _swatches(listing: Listing) -> list[str]:
    """Each row's colour, as in the pictures."""
    if listing.cluster_column is None:
        return []
    clusters = [int(row[listing.cluster_column]) for row in listing.rows]
    return [to_hex(color) for color in colors(max(clusters, default=0) + 1)[clusters]]


def _png(picture: Picture) -> str:
    content = io.BytesIO()
    with new_figure(picture.size) as figure:
        picture.draw(figure.add_subplot())
        figure.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
