"""The clusters against the columns, as a table whose cells are coloured by how they differ from all the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rwf.plot.palette import as_hex, paler, rgb
from rwf.plugin import Array
from rwf.reporting.numbers import numbers, whole_percent
from rwf.reporting.traits import yes_level
from rwf.summary.profile import Profile, traits

HIGHER, LOWER = "#ee8f86", "#86aed6"
_OPEN_COLUMNS, _MOST_COLUMNS = 15, 250
_ACROSS, _MOST_CLUSTERS = 10, 30
_MOST_LEVELS, _CLUSTERS_OWN = 4, 0.2
"""A category shows this many levels, or more if clusters have them in excess by this share of their rows."""


class Line(NamedTuple):
    """A numeric column, or one level of a category."""

    column: str
    """Empty on a category's later lines."""
    description: str
    level: str
    importance: float | None
    overall: str
    cells: list[tuple[str, str]]
    """Each cluster's text and colour."""


class Panel(NamedTuple):
    clusters: range
    lines: list[Line]


@dataclass(frozen=True)
class HeatMap:
    """Only a page can show it."""

    title: str
    panels: list[Panel]
    further: list[Panel]
    """Of the less telling columns, folded away under `further_title`."""
    further_title: str
    caption: str


def heat_map(title: str, columns: Sequence[Profile], clusters: int, descriptions: Mapping[str, str]) -> HeatMap:
    shown = min(clusters, _MOST_CLUSTERS)
    width = -(-shown // -(-shown // _ACROSS))
    spans = [range(first, min(first + width, shown)) for first in range(0, shown, width)]
    # The most telling columns overall may all be about the same few clusters, so each cluster adds its own.
    named = {column.name for cluster in range(min(shown, _ACROSS)) for column in traits(columns, cluster)}
    first = len(columns) if len(columns) <= _OPEN_COLUMNS + 5 else _OPEN_COLUMNS
    opened = [column for place, column in enumerate(columns) if place < first or column.name in named]
    further = [column for column in columns[first:_MOST_COLUMNS] if column.name not in named]

    def panels(part: Sequence[Profile]) -> list[Panel]:
        lines = [line for column in part for line in _lines(column, shown, descriptions.get(column.name, ""))]
        cut = [[line._replace(cells=line.cells[span.start : span.stop]) for line in lines] for span in spans]
        return list(map(Panel, spans, cut)) if lines else []

    caption = "A number is the average, and a percentage the share of rows with that value. "
    caption += "The bar shows how much a column alone tells about the clusters."
    if len(opened) < len(columns):
        caption += f" These are the {len(opened)} most telling of {len(columns):,} columns."
    if shown < clusters:
        caption += f" Of {clusters:,} clusters, the first {shown} are shown."
    return HeatMap(title, panels(opened), panels(further), f"The next {len(further)} columns", caption)


def compared(column: Profile, level: int | None) -> tuple[Array, Array]:
    """The clusters' means or shares of a level, and last that of all rows; and how far each leans, from −1 to 1."""
    if column.numbers:
        return column.numbers.mean, 2 * column.numbers.rank - 1
    # The difference of arcsines (Cohen's h), so that 2% against 20% shows as well as 35% against 65%.
    angles = np.arcsin(np.sqrt((shares := column.shares[:, level]).clip(0, 1)))
    return shares, (angles - angles[-1]) / (np.pi / 4)


def _lines(column: Profile, clusters: int, description: str) -> list[Line]:
    if (column := column.as_shares()).numbers:
        # The quartiles are there so that no digit is spent on a difference far below the column's own spread.
        *means, overall = numbers(np.append(column.numbers.quartiles[:, -1], column.numbers.mean), digits=3)[3:]
        cells = list(zip(means, shades(compared(column, None)[1][:clusters]), strict=False))
        return [Line(column.heading, description, "", column.importance, overall, cells)]
    lines: list[Line] = []
    for level in telling_levels(column, clusters):
        shares, leanings = compared(column, level)
        cells = list(zip(map(whole_percent, shares), shades(leanings[:clusters]), strict=False))
        heading = ("", "") if lines else (column.heading, description)
        importance = None if lines else column.importance
        lines.append(Line(*heading, column.levels[level], importance, whole_percent(shares[-1]), cells))
    return lines


def telling_levels(column: Profile, clusters: int) -> list[int]:
    if np.isnan(column.shares).all():
        return []
    if len(column.levels) == 2:
        return [yes_level(column)]
    excess = np.nan_to_num(column.shares[:clusters] - column.shares[-1])
    if len(column.levels) <= _MOST_LEVELS + 1:
        return list(range(len(column.levels)))
    own = excess.argmax(axis=1)[excess.max(axis=1) > _CLUSTERS_OWN] if column.matters else np.empty(0, int)
    widest = np.argsort(-np.abs(excess).max(axis=0) if column.matters else -column.shares[-1], kind="stable")
    return list(dict.fromkeys([*own.tolist(), *widest.tolist()]))[: max(_MOST_LEVELS, len(set(own)))]


def shades(leanings: Array) -> list[str]:
    """From −1 to 1."""
    return [as_hex(paler(rgb(HIGHER if at > 0 else LOWER), 1 - min(1.0, abs(at)))) for at in np.nan_to_num(leanings)]
