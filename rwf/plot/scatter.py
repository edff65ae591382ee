"""The rows, coloured by cluster and shaded by uncertainty."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from rwf.plot.palette import INK, QUIET, colors, paler, rgb
from rwf.plot.projection import HOLLOW, anchors, project
from rwf.plot.style import axes_for, label
from rwf.plot.text import shortened
from rwf.plugin import Array
from rwf.store.fits import Fit, as_tree
from rwf.summary.findings import Findings
from rwf.summary.partition import summary_to_show

_MOST_IN_LEGEND, _MOST_NUMBERED, _LONGEST_NAME = 10, 100, 28


def clusters(
    fit: Fit, ax: Axes | None = None, *, columns: Sequence[str] | str | None = None, summary: xr.Dataset | None = None
) -> Axes:
    """On one or two `columns`, by default chosen or made to show the clusters. A `summary` at hand saves its work."""
    tree = as_tree(fit)
    summary = summary_to_show(tree, summary)
    shown = project(findings := Findings(tree, summary), columns)
    ax = axes_for(ax, (7.0, 4.8))
    labels, uncertainty = (summary[name].values[shown.rows] for name in ("labels", "uncertainty"))
    palette, points = colors(summary.sizes["cluster"]), shown.points
    label(ax, *shown.names)
    ax.set(xscale="log" if shown.logarithmic[0] else "linear", yscale="log" if shown.logarithmic[1] else "linear")
    if not shown.measured[1]:
        ax.set_yticks([])
    order, area = np.argsort(uncertainty, kind="stable"), float(np.clip(500 / np.sqrt(len(labels)), 4, 42))
    ax.scatter(
        points[order, 0],
        points[order, 1],
        s=area,
        facecolors=paler(palette[labels], uncertainty / HOLLOW)[order],
        edgecolors=(0.85 * palette[labels])[order],
        linewidths=min(0.8, 0.13 * np.sqrt(area)),
        rasterized=len(labels) > 5000,
    )
    handles = []
    if len(palette) <= _MOST_IN_LEGEND:
        given = [f" {shortened(name, _LONGEST_NAME)}".rstrip() for name in findings.given_names]
        names = (f"{cluster}{given[cluster]} ({size:,})" for cluster, size in enumerate(summary["size"].values))
        handles += [_heading("cluster (rows)"), *map(_key, names, palette, palette)]
    else:
        _number(ax, points, labels)
    if summary.attrs["draws"] > 1:
        grey, levels = np.array(rgb(QUIET)), {"0": 0.0, "0.25": 0.25, "0.5 or more": HOLLOW}
        handles += [_heading("")] if handles else []
        handles += [
            _heading("uncertainty"),
            *(_key(name, paler(grey, at / HOLLOW), grey) for name, at in levels.items()),
        ]
    if handles:
        _legend(ax, handles)
    if len(labels) < summary.sizes["row"]:
        ax.set_title(f"{len(labels):,} of {summary.sizes['row']:,} rows", loc="right", size="small", color=QUIET)
    return ax


def _number(ax: Axes, points: Array, labels: Array) -> None:
    """Each cluster's number, unless a larger cluster's stands there."""
    halo, taken = [withStroke(linewidth=2, foreground="white")], np.empty((0, 2))
    room = 0.035 * np.ptp(points, axis=0)
    for cluster, middle in islice(anchors(points, labels).items(), _MOST_NUMBERED):
        if not (np.abs(taken - middle) <= room).all(axis=1).any():
            x, y = middle
            ax.text(x, y, str(cluster), ha="center", va="center", size="x-small", color=INK, path_effects=halo)
            taken = np.vstack([taken, middle])


def _key(name: str, face: Any, edge: Any) -> Line2D:
    return Line2D([], [], label=name, linestyle="", marker="o", markerfacecolor=face, markeredgecolor=edge)


def _heading(name: str) -> Line2D:
    return Line2D([], [], label=name, visible=False)


def _legend(ax: Axes, handles: list[Line2D]) -> None:
    legend = ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, handlelength=0.8)
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        text.set_parse_math(False)
        if not handle.get_visible():
            text.set_color(QUIET)
