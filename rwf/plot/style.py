"""The colours, and the look that all pictures share."""

import colorsys
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from rwf.plot.text import visible
from rwf.plugin import Array

INK, QUIET, RULE = "#1d2733", "#5c6977", "#c5ccd4"
PALETTE = ("#2a6fb0", "#e0821a", "#1a9673", "#c8433f", "#8659b5", "#3fb0d0", "#d468a8", "#8a9a24", "#8c5e3c", "#5c6977")
ACCENT = PALETTE[0]
_GOLDEN = (math.sqrt(5) - 1) / 2
_LONGEST_NAME = 48
_SETTINGS: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": INK,
    "text.color": INK,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": QUIET,
    "ytick.labelcolor": QUIET,
    "legend.frameon": False,
    "font.size": 9,
}


def colors(count: int) -> Array:
    """RGB for each cluster. Past the palette, hues step by the golden angle, so that near numbers look unlike."""
    further = (
        colorsys.hls_to_rgb(number * _GOLDEN % 1, (0.36, 0.46, 0.56)[number % 3], 0.6)
        for number in range(count - len(PALETTE))
    )
    return np.array([*map(to_rgb, PALETTE[:count]), *further])


def axes_for(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(ax: Axes, x: str, y: str) -> None:
    """Name the axes with text that may be a user's, and so is read neither as mathematics nor as TeX."""
    for axis, name in ((ax.xaxis, visible(x)), (ax.yaxis, visible(y))):
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        axis.set_label_text(short, parse_math=False, usetex=False)


@contextmanager
def new_figure(size: tuple[float, float]) -> Iterator[Figure]:
    """For a file: in rwf's look whatever the user's settings, and without pyplot, so that no window opens."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Figure(figsize=size, layout="constrained")
