"""Which clusters of a later fit carry on those of an earlier one, and how far each has drifted.

Each fit places the other's rows, as if its own clusters were equally large. So neither sizes nor the rows' names play a
part, and a cluster is known again even if most of its members have left it.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rwf.data import Table
from rwf.errors import InputError, RwfWarning, listed
from rwf.numerics.partitions import cluster_means, matching
from rwf.plugin import Array
from rwf.summary.findings import Findings
from rwf.summary.labels import evenly_spaced, members
from rwf.summary.partition.prediction import allocation_of

_ROWS_EACH, _FEWEST_ROWS_EACH, _MOST_CELLS = 400, 20, 2**24
_MOST, _REAL_PART = 0.5, 0.15
"""Two clusters are linked if most of one is like the other, and those rows are a real part of the other."""
_SHARE_SPREAD = 0.5
"""The largest standard deviation that a yes or no can have."""


class Links(NamedTuple):
    linked: Array
    """(earlier, later). Several in a line are a split, and several in a column a merger."""
    predecessors: Array
    """For each later cluster, the earlier one whose name and number it takes; or −1."""


def links_between(earlier: Findings, later: Findings) -> Links:
    before, now, spreads = common_centers(earlier, later)
    distances = _distances(before / spreads, now / spreads)
    apart = _distances(before / spreads, before / spreads) + np.diag(np.full(len(before), np.inf))
    # Rows beyond all of the other fit's clusters are a new cluster's, unless theirs is still much nearer to an earlier
    # cluster than any other earlier one is.
    near = distances < 0.5 * np.nan_to_num(apart.min(axis=1, keepdims=True), posinf=0)
    forward, backward = _placed(later, earlier, near.T).T, _placed(earlier, later, near)
    linked = (np.maximum(forward, backward) > _MOST) & (np.minimum(forward, backward) > _REAL_PART)
    predecessors = np.full(len(now), -1)
    for old, new in zip(*matching(linked * np.sqrt(forward * backward)), strict=True):
        predecessors[new] = old if linked[old, new] else -1
    return Links(linked, predecessors)


def common_centers(earlier: Findings, later: Findings) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Clusters by (column, level): the means and shares that both fits have; and the earlier clusters' spreads."""
    before, now = _centers(earlier), _centers(later)
    numeric = set(now.columns)
    categories = {name for name, level in before.columns if level} & {name for name, level in now.columns if level}
    keys = [key for key in dict.fromkeys([*before, *now]) if key[0] in categories or (key in numeric and key in before)]
    if not keys:
        raise InputError(
            "The two clusterings have no column in common, so their clusters cannot be matched. The earlier one used "
            f"{listed(dict.fromkeys(name for name, _ in before.columns), most=6)}. Cluster a table that has these."
        )
    table, rows = table_with_columns(earlier), _sample(earlier)
    cells = pd.DataFrame(_dense(table.values[rows]), columns=table.columns)
    within = (cells - cells.groupby(earlier.labels[rows]).transform("mean")).std()
    within = within.where(within > 0, cells.std()).where(lambda spread: spread > 0, np.inf)
    before, now = (centers.reindex(columns=keys, fill_value=0.0) for centers in (before, now))
    return before, now, pd.Series([_SHARE_SPREAD if level else within[name] for name, level in keys], before.columns)


def table_with_columns(findings: Findings) -> Table:
    if findings.table is None or "mean" not in findings.summary:
        raise InputError("This needs the rows' columns, and the fit has none. Cluster a table, not dissimilarities.")
    return findings.table


def _centers(findings: Findings) -> pd.DataFrame:
    table, summary = table_with_columns(findings), findings.summary
    numeric = [place for place, name in enumerate(table.columns) if name not in table.levels]
    keys = [(table.columns[place], "") for place in numeric]
    keys += [(name, level) for name, levels in table.levels.items() for level in levels]
    parts = [summary["mean"].values[:, numeric], *([summary["level_share"].values] if table.levels else [])]
    return pd.DataFrame(np.hstack(parts), columns=pd.MultiIndex.from_tuples(keys))


def _distances(centers: pd.DataFrame, others: pd.DataFrame) -> Array:
    return np.sqrt([np.nansum((others.to_numpy() - center) ** 2, axis=1) for center in centers.to_numpy()])


def _sample(findings: Findings) -> Array:
    each = _MOST_CELLS // (len(findings.sizes) * len(table_with_columns(findings).columns))
    each = min(_ROWS_EACH, max(_FEWEST_ROWS_EACH, each))
    return np.concatenate([rows[evenly_spaced(len(rows), each)] for rows in members(findings.labels)])


def _placed(own: Findings, by: Findings, near: Array) -> Array:
    """(own cluster, cluster of `by`): the share of the rows that are nearest to it and, unless `near`, fit in it."""
    rows, geometry = _sample(own), by.estimate.geometry
    assert geometry is not None
    table = _in_columns_of(table_with_columns(by), table_with_columns(own), rows)
    if not geometry.model.loss.needs().gaps and isinstance(table.values, np.ndarray):
        table = replace(
            table, values=np.where(np.isnan(table.values), by.summary["mean"].mean("cluster"), table.values)
        )
    with warnings.catch_warnings(action="ignore", category=RwfWarning):  # a new cluster's rows are meant to fit none
        placed = allocation_of(by.estimate)(table)
    nearest = np.eye(len(by.sizes))[(placed.values / by.sizes).argmax(axis=1)]
    inside = nearest * (1 - placed["elsewhere"].values[:, None])
    return np.where(near, cluster_means(nearest, own.labels[rows]), cluster_means(inside, own.labels[rows]))


def _in_columns_of(model: Table, table: Table, rows: Array) -> Table:
    """Some of a table's rows as another fit's new rows. What they lack, or have as another kind, is missing."""
    values = table.values[rows]
    if (table.columns, table.levels) != (model.columns, model.levels):
        cells, values = (
            dict(zip(table.columns, _dense(values).T, strict=True)),
            np.empty((len(rows), len(model.columns))),
        )
        for place, name in enumerate(model.columns):
            values[:, place] = (
                cells[name] if name in cells and (name in table.levels) == (name in model.levels) else np.nan
            )
            if name in table.levels and name in model.levels:
                codes = {level.casefold(): code for code, level in enumerate(model.levels[name])}
                exact = {level: code for code, level in enumerate(model.levels[name])}
                recoded = [exact.get(level, codes.get(level.casefold(), np.nan)) for level in table.levels[name]]
                values[:, place] = np.array([*recoded, np.nan])[np.nan_to_num(cells[name], nan=-1).astype(int)]
    aside = {name: text[table.kept][rows] for name, text in table.aside.items()}
    blank = np.empty((0, len(model.columns)))
    return Table(values, model.columns, np.ones(len(rows), bool), blank, model.columns, aside, levels=model.levels)


def _dense(values: Array) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()
