"""Rows as points in a plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rwf.data import Table
from rwf.data.captions import captions
from rwf.errors import InputError, unknown
from rwf.numerics.components import principal_axes
from rwf.numerics.partitions import cluster_means
from rwf.plot.neighbourhoods import hides, neighbour_embedding, rows_to_embed
from rwf.plugin import Array
from rwf.summary.findings import Findings
from rwf.summary.profile import Profile

HOLLOW = 0.5
"""The uncertainty at which a row is drawn white."""
_MOST_ROWS, _MOST_DECOMPOSED, _ANCHOR_ROWS = 20_000, 1000, 200
_COLUMNS_TO_CHOOSE_FROM, _FEW_VALUES, _FEW_MISSING = 10, 8, 0.1
_BLENDED_COLUMNS, _BLENDED_LEVELS = 100, 8
_LONG_TAIL = 3
"""A column is drawn by its logarithm if it reaches this many times as far above its median as below."""


@dataclass(frozen=True)
class Projection:
    rows: Array
    """The rows that are shown: all that have a place, or a random sample."""
    points: Array
    """(shown row, 2)."""
    names: list[str]
    measured: tuple[bool, bool] = (True, True)
    """Whether an axis has numbers that mean something to a reader."""
    logarithmic: tuple[bool, bool] = (False, False)
    by_neighbours: bool = False
    """Only who is next to whom is kept, and no longer distance."""


def project(findings: Findings, columns: Sequence[str] | str | None = None, most: int = _MOST_ROWS) -> Projection:
    """The `columns` asked for, or else the first of the `views`."""
    if columns is None:
        return views(findings, most)[0]
    table = _table_of(findings)
    return _on_columns(table, _sample(table.rows, most), _places(columns, list(table.columns)))


def views(findings: Findings, most: int = _MOST_ROWS) -> list[Projection]:
    """The plainest that shows the clusters: two columns, a blend of those that tell, or a neighbour embedding.

    Up to three columns of numbers are always shown as they lie, if need be from each side.
    """
    table = _table_of(findings)
    if not (findings.columns or findings.embeddings):
        rows, geometry = _sample(table.rows, min(most, _MOST_DECOMPOSED)), findings.estimate.geometry
        if geometry is None or (points := geometry.coordinates(rows)) is None:
            raise InputError("The summary is not of this fit. Give what rwf.summarize returned for it, or none.")
        return [_spread_out(Projection(rows, points, ["coordinate 1", "coordinate 2"], (False, False)))]
    rows, labels = _sample(table.rows, most), findings.labels
    pairs = _best_columns(table, rows, findings)
    plain = [_with_long_tails(_on_columns(table, rows, places)) for places in pairs[:3]]
    if plain and len(table.columns) < 3:
        return plain
    space, owners = _blend(findings, rows)
    if pairs:
        plane = np.column_stack([_standard(values) for values in _cells(table, rows, pairs[0]).T])
        if not hides(plane, space, labels[rows]):
            return plain[:1]
    if len(plain) == len(table.columns) == 3:
        return plain
    blend = _components(space, owners, rows)
    if hides(blend.points, space, labels[rows]):
        some = _sample(len(rows), rows_to_embed(len(findings.sizes)))
        points = neighbour_embedding(space[some])
        if points is not None and hides(blend.points[some], points, labels[rows[some]]):
            return [Projection(rows[some], points, ["t-SNE 1", "t-SNE 2"], (False, False), by_neighbours=True)]
    return [_spread_out(blend)]


def anchors(points: Array, labels: Array) -> dict[int, Array]:
    """Where each cluster's label goes: on the densest of its points that are well clear of other clusters.

    The middle of a ring is not on it, nor is that of a cluster in two pieces.
    """
    found, some = {}, _sample(len(points), _MOST_DECOMPOSED)
    plane = (points / np.where((extent := np.ptp(points, axis=0)) > 0, extent, 1.0)) @ (1, 1j)
    for cluster in np.unique(labels).tolist():
        own = np.flatnonzero(labels == cluster)
        own, others = own[_sample(len(own), _ANCHOR_ROWS)], some[labels[some] != cluster]
        sparseness = np.quantile(np.abs(plane[own, None] - plane[own]), 0.25, axis=1)
        clearance = np.abs(plane[own, None] - plane[others]).min(axis=1, initial=1.0)
        found[cluster] = points[own[np.where(clearance >= np.median(clearance), sparseness, np.inf).argmin()]]
    return found


def fences(values: Array) -> tuple[float, float]:
    """The range without its outliers: that of the central 96%, and half as much again on each side."""
    low, high = np.nanquantile(values, [0.02, 0.98])
    reach = (high - low) / 2 or np.inf
    return float(max(low - reach, np.nanmin(values))), float(min(high + reach, np.nanmax(values)))


def _table_of(findings: Findings) -> Table:
    if findings.table is None:
        raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")
    return findings.table


def _cells(table: Table, rows: Array, places: Sequence[int]) -> Array:
    if isinstance(table.values, np.ndarray):
        return np.asarray(table.values[rows[:, None], np.array(places, int)])
    return np.asarray(table.values[rows][:, places].toarray())


def _on_columns(table: Table, rows: Array, places: list[int]) -> Projection:
    points, names = _cells(table, rows, places), [table.columns[place] for place in places]
    if named := [name for name in names if name in table.levels]:
        raise InputError(f"Column {named[0]!r} is a category, and an axis needs numbers. Name another, or none.")
    known = ~np.isnan(points).any(axis=1)
    if not known.any():
        raise InputError(f"No row has a value in {' and in '.join(names)}. Name other columns, or none.")
    names = list(map(captions(table).get, names, names))
    if len(places) == 2:
        return _spread_out(Projection(rows[known], points[known], names))
    points = np.column_stack([points[known], np.random.default_rng(0).random(known.sum())])
    return Projection(rows[known], points, [*names, "rows, spread out at random"], (True, False))


def _spread_out(shown: Projection) -> Projection:
    """Where most points would hide one another."""
    points = shown.points
    if 2 * len(np.unique(points[:, 0] + 1j * points[:, 1])) >= len(points):
        return shown
    points = points + 0.015 * np.ptp(points, axis=0) * np.random.default_rng(0).normal(size=points.shape)
    return replace(shown, points=points, names=[f"{name}, jittered" for name in shown.names])


def _places(columns: Sequence[str] | str, names: list[str]) -> list[int]:
    wanted = [columns] if isinstance(columns, str) else [str(name) for name in columns]
    if len(wanted) not in (1, 2):
        raise InputError(f"A plot shows one or two columns, not {len(wanted)}. Name fewer, or leave `columns` out.")
    for name in wanted:
        if name not in names:
            raise unknown("column", name, names)
    return [names.index(name) for name in wanted]


def _sample(rows: int, most: int) -> Array:
    """At random, since a table's order may have a period."""
    return np.arange(rows) if rows <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def _best_columns(table: Table, rows: Array, findings: Findings) -> list[list[int]]:
    """The pairs that will do, the best first by Wilks's lambda: the spread within clusters over the whole spread."""
    if len(table.columns) > _COLUMNS_TO_CHOOSE_FROM or findings.columns[0].levels:
        return []
    values = _cells(table, rows, range(len(table.columns)))
    full = np.isnan(values).mean(axis=0) < _FEW_MISSING
    if len(table.columns) <= 2 and not table.levels and full.all():
        return [list(range(len(table.columns)))]
    places = [
        place
        for place, name in enumerate(table.columns)
        if full[place] and name not in table.levels and len(np.unique(values[:, place])) > _FEW_VALUES + 1
    ]
    if len(places) < 2 or table.columns.index(findings.columns[0].name) not in places:
        return []
    standard, labels = np.column_stack([_standard(values[:, place]) for place in places]), findings.labels[rows]
    centred, ridge = standard - cluster_means(standard, labels)[labels], 1e-3 * len(standard) * np.eye(len(places))
    within, whole = centred.T @ centred + ridge, standard.T @ standard + ridge

    def ratio(pair: tuple[int, int]) -> float:
        return round(float(np.linalg.det(within[np.ix_(pair, pair)]) / np.linalg.det(whole[np.ix_(pair, pair)])), 9)

    return [[places[place] for place in pair] for pair in sorted(combinations(range(len(places)), 2), key=ratio)]


def _blend(findings: Findings, rows: Array) -> tuple[Array, list[str]]:
    """The rows as points, and the column behind each coordinate.

    A column is weighted by how much it tells, and a category is its levels' indicators. An embedding keeps its own
    distances, and weighs as much as a column that tells all.
    """
    table, profiles = _table_of(findings), findings.columns
    telling = [profile for profile in profiles if profile.matters]
    chosen = (telling if len(telling) > 1 else profiles)[:_BLENDED_COLUMNS]
    places, parts = {name: place for place, name in enumerate(table.columns)}, {}
    for profile, values in zip(chosen, _cells(table, rows, [places[p.name] for p in chosen]).T, strict=True):
        part = _indicators(values, profile) if profile.levels else _standard(values)[:, None]
        parts[profile.called] = part * np.sqrt(profile.importance + 0.01)
    for name, span in findings.embeddings:
        values = table.values[rows, span]
        values = np.nan_to_num(values - np.nansum(values, axis=0) / np.maximum((values == values).sum(axis=0), 1))
        values /= np.abs(values).max() or 1.0
        parts[name] = values / (np.sqrt(values.var(axis=0).sum()) or 1.0)
    return np.hstack(list(parts.values())), [name for name, part in parts.items() for _ in part.T]


def _components(space: Array, owners: list[str], rows: Array) -> Projection:
    """Each axis has its largest entry positive. With one row or column, the second is 0."""
    axes = principal_axes(space, np.zeros(space.shape[1]), 2)[1][:, :2]
    axes = np.pad(axes, ((0, 0), (0, 2 - axes.shape[1])))
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    columns, places = np.unique(np.array(owners, object), return_inverse=True)
    leaders = [columns[np.bincount(places, axis**2).argmax()] for axis in axes.T]
    names = [f"blend {axis}, led by {leader}" for axis, leader in enumerate(leaders, 1)]
    return Projection(rows, space @ axes, names, (False, False))


def _with_long_tails(shown: Projection) -> Projection:
    tails = [bool(axis.min() > 0 and _has_long_tail(axis)) for axis in shown.points.T]
    return replace(shown, logarithmic=(tails[0], tails[1] and shown.measured[1]))


def _has_long_tail(values: Array) -> bool:
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    return bool(high - middle > _LONG_TAIL * (middle - low))


def _standard(values: Array) -> Array:
    """Of mean 0 and spread 1, with a long tail and outliers drawn in. A missing value stands at the mean."""
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        return np.zeros(len(values))
    if np.nanmin(values) >= 0 and _has_long_tail(values):
        values = np.log(values + values[values > 0].min())
    low, high = fences(values)
    shares = (values.clip(low, high) - low) / ((high - low) or 1.0)
    standard: Array = np.nan_to_num((shares - np.nanmean(shares)) / (np.nanstd(shares) or 1.0))
    return standard


def _indicators(codes: Array, profile: Profile) -> Array:
    """Of the commonest levels, with a variance of 1 in all."""
    levels = np.argsort(-profile.shares[-1], kind="stable")[:_BLENDED_LEVELS]
    centered = np.nan_to_num(
        np.where(np.isnan(codes)[:, None], 0.0, (codes[:, None] == levels) - profile.shares[-1, levels])
    )
    scaled: Array = centered / (np.sqrt(centered.var(axis=0).sum()) or 1.0)
    return scaled
