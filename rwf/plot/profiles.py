"""The profile plot: a line for each cluster down the columns, with intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rwf.data.captions import unnamed_captioner
from rwf.errors import unknown
from rwf.plot.palette import RULE, colors
from rwf.plot.style import axes_for
from rwf.plot.text import shortened
from rwf.plugin import Array
from rwf.summary.study.tables import Study

MOST_LINES = 30
_MARKERS = "osD^vP<X>*"
_YES = ("yes", "y", "true", "t", "1")


class _ProfileLine(NamedTuple):
    name: str
    scale: str
    weights: Array
    """Of the parameters, whose weighted sum it shows."""
    center: float
    spread: float


def draw_profiles(
    study: Study,
    ax: Axes | None = None,
    columns: Sequence[str] | None = None,
    level: float = 0.95,
    names: Sequence[str] = (),
) -> Axes:
    """Columns of one scale are shown in it, and others in standard deviations. Of many, the most telling are shown."""
    study.figures.require()
    lines, figures = _lines(study, columns), study.figures
    scales = {line.scale for line in lines}
    scale = scales.pop() if len(scales) == 1 and "" not in scales else ""
    weights, centers, spreads = (np.array(own).T for own in list(zip(*lines, strict=True))[2:])
    central, each = (np.nan_to_num(own.parameters) @ weights for own in (figures.central, figures.each))
    central[np.isnan(figures.central.parameters) @ (weights != 0)] = np.nan
    found = np.array(study.draws.interval(central[0], each, level))
    telling = np.nan_to_num(np.fmax.reduce(found[0]) - np.fmin.reduce(found[0])) / spreads
    shown = np.sort(np.argsort(-telling, kind="stable")[: MOST_LINES if columns is None else None])
    found = (found if scale else (found - centers) / spreads)[:, :, shown]
    ax, clusters, shares = axes_for(ax, profile_size(study, len(shown))), found.shape[1], figures.central.shares[0]
    for cluster, (color, (estimate, low, high)) in enumerate(zip(colors(clusters), found.swapaxes(0, 1), strict=True)):
        places = np.arange(len(shown)) + (cluster - (clusters - 1) / 2) * min(0.12, 0.6 / clusters)
        ax.plot(estimate, places, color=color, linewidth=0.8, alpha=0.5)
        ax.hlines(places, low, high, color=color, linewidth=1.6)
        name = f"{cluster}{f' {shortened(names[cluster], 24)}' if names and names[cluster] else ''}"
        marker = _MARKERS[cluster % len(_MARKERS)]
        ax.plot(estimate, places, marker, color=color, markersize=4.5, label=f"{name} ({shares[cluster]:.0%})")
    ax.set_yticks(range(len(shown)), [shortened(lines[line].name, 40) for line in shown], parse_math=False)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.grid(axis="x", color=RULE, linewidth=0.4)
    scale = scale or "standard deviations from the mean of all rows"
    ax.set_xlabel(f"{scale}, with {100 * level:g}% intervals", parse_math=False)
    legend = ax.legend(title="cluster (share)", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def profile_size(study: Study, lines: int | None = None) -> tuple[float, float]:
    lines = min(len(_lines(study, None)), MOST_LINES) if lines is None else lines
    return 7.0, max(1.0 + 0.32 * lines, 1.0 + 0.22 * study.draws.clusters, 2.5)


def _lines(study: Study, columns: Sequence[str] | None) -> list[_ProfileLine]:
    """A number's mean; the mean place on an ordered scale; the chance of one of two levels, or of each of more."""
    table, lines, owners = study.draws.table, [], np.array([name for name, _ in study.figures.names], object)
    captioned = unnamed_captioner(table)
    for name in table.columns if columns is None else [columns] if isinstance(columns, str) else columns:
        if name not in table.columns:
            raise unknown("column", name, table.columns)
        values, levels = table.values[:, table.columns.index(name)], table.levels.get(name, ())
        present, called = ~np.isnan(values), captioned(name)
        values, fixed, places = values[present], study.draws.fixed[present], np.flatnonzero(owners == name)
        if not levels:
            distinct = np.unique(values).tolist()
            scale = "chance" if distinct == [0, 1] else "mean score" if len(places) > 1 else ""
            parts = [(called, scale, np.eye(len(places))[0], values)]
        elif len(levels) > 2 and name in table.ordered:
            scale = f"1 for “{shortened(levels[0], 20)}” to {len(levels)} for “{shortened(levels[-1], 20)}”"
            parts = [(called, scale, 1.0 + np.arange(len(levels)), 1 + values)]
        else:
            ranked = sorted(range(len(levels)), key=lambda own: (levels[own].lower() in _YES, levels[own]))
            each = ranked[-1:] if len(levels) == 2 else range(len(levels))
            titles = [level if level == called else f"{called}: {level}" for level in levels]  # a box has its own label
            parts = [(titles[own], "chance", np.arange(len(levels)) == own, values == own) for own in each]
        for title, scale, own, cells in parts if fixed.any() else ():
            weights, center = np.bincount(places, own, len(owners)), np.average(cells, weights=fixed)
            spread = np.sqrt(np.average((cells - center) ** 2, weights=fixed)) or 1.0
            lines.append(_ProfileLine(title, scale, weights, center, spread))
    return lines
