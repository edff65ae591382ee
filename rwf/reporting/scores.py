"""The picture that `rwf select` writes."""

from pathlib import Path

import xarray as xr

from rwf import plot
from rwf.plot.style import new_figure
from rwf.reporting.selection import TITLES
from rwf.summary.files import replacing


def write_scores(scores: xr.Dataset, path: Path) -> None:
    """A panel for each score that the loss has."""
    names = [name for name in TITLES if name in scores and scores[name].notnull().any()]
    with new_figure((3.4 * len(names), 3.0)) as figure, replacing(path) as draft:
        for place, name in enumerate(names, 1):
            plot.selection(scores, figure.add_subplot(1, len(names), place), score=name)
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150)
