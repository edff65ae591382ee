"""Pictures of a summary of features. Each function draws on the axes that it is given."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rwf.errors import InputError
from rwf.plot.palette import ACCENT
from rwf.plot.style import axes_for, label
from rwf.plot.text import shortened
from rwf.plugin import Array
from rwf.store.fits import Fit
from rwf.summary.answers import summarize
from rwf.summary.labels import evenly_spaced

MOST_FEATURES, _MOST_ROWS, _MOST_NAMES, _LONGEST_NAME = 24, 1000, 40, 18
TILES_ACROSS = 6


def feature_means(fit: Fit, ax: Axes | None = None, *, width: int | None = None) -> Axes:
    """What the commonest features add to each column; or, given their `width` in pixels, the same as pictures."""
    summary = summarize(fit)
    if not summary.sizes.get("feature"):
        raise InputError("This fit has no features to show. Give a fit of --method bp-means that found some.")
    if width is not None and (width < 1 or summary.sizes["column"] % width):
        raise InputError(
            f"{summary.sizes['column']} columns make no picture {width} wide. Give a width that divides them."
        )
    shown, ax = summary.isel(feature=slice(MOST_FEATURES)), axes_for(ax, (7.0, 3.0))
    if width is None:
        means(shown, ax)
    else:
        tiles(shown, width, ax)
    return ax


def means(summary: xr.Dataset, ax: Axes) -> None:
    names = [shortened(name, _LONGEST_NAME) for name in summary["column"].values]
    ax.imshow(_relative(summary), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    places = evenly_spaced(len(names), _MOST_NAMES)
    ax.set_xticks(places, [names[place] for place in places], rotation=90, parse_math=False, usetex=False)
    ax.set_yticks(summary["feature"].values)
    label(ax, "column", "feature")


def tiles(summary: xr.Dataset, width: int, ax: Axes) -> None:
    """The means as pictures of `width` columns."""
    values = _relative(summary)
    across, lines = min(len(values), TILES_ACROSS), math.ceil(len(values) / TILES_ACROSS)
    ax.set_axis_off()
    for feature, size in enumerate(summary["size"].values):
        line, place = divmod(feature, across)
        tile = ax.inset_axes(((place + 0.04) / across, (lines - 1 - line) / lines, 0.92 / across, 0.84 / lines))
        tile.imshow(values[feature].reshape(-1, width), cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
        tile.set_title(f"{feature}: {size / summary.sizes['row']:.0%} of rows", fontsize=9)
        tile.set_axis_off()


def memberships(summary: xr.Dataset, ax: Axes) -> None:
    has, probability = summary["features"].values, summary["probability"].values
    rows = np.lexsort(-has.T[::-1])[evenly_spaced(len(has), _MOST_ROWS)]
    extent = (0, len(has), has.shape[1] - 0.5, -0.5)
    image = ax.imshow(
        probability[rows].T, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent
    )
    ax.figure.colorbar(image, ax=ax, label="probability", aspect=12, pad=0.02)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_yticks(summary["feature"].values)
    label(ax, "rows", "feature")


def counts(summary: xr.Dataset, ax: Axes) -> None:
    ax.bar(summary["n_features"].values, summary["n_features_share"].values, width=0.7, color=ACCENT)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    label(ax, "number of features", "share of draws")


def _relative(summary: xr.Dataset) -> Array:
    values = summary["feature_mean"].values
    largest = np.abs(values).max(axis=1, keepdims=True)
    relative: Array = values / np.where(largest > 0, largest, 1.0)
    return relative
