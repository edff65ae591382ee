"""The rows that the search looks at. Which they are depends on their cells, and not on their order or their units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rwf.mixture.model import columns_of
from rwf.mixture.outliers import outliers_among
from rwf.numerics.rows import row_hashes
from rwf.plugin import Array, Design, Form, LikelihoodLoss, PointCloud, Sample
from rwf.plugin.registry import registry

SEARCH_ROWS = 2000
_MOST_ROWS, _MOST_CELLS = 20_000, 10**7
_RANKED_COLUMNS = 16
_MANY_VALUES = 20
_BY_CHANCE = 0.01
"""Equal rows are copies if a row has less chance than this of an equal among independent ones."""
_TIGHT = 1e-3
"""A cluster's variance as a share of the table's. Below it, squared distances cancel beyond single precision."""


@dataclass(frozen=True)
class SearchSample:
    loss: LikelihoodLoss
    table: Sample
    weights: Array
    """Of all the table's rows."""
    rows: Array
    """Shuffled, so that the first of them are a sample too. They are close to independent, and none is an outlier."""
    outliers: Array
    design: Design
    copies: Array | None
    """Each row's number among the distinct ones, if equal rows are copies of one observation."""

    @classmethod
    def of(cls, loss: LikelihoodLoss, table: Sample, weights: Array, groups: Array | None, fewest: int = 1) -> Self:
        """`fewest` is a number of clusters that it must have rows enough for."""
        x, distinct = table.x, np.unique(row_hashes(table.x), return_inverse=True)[1]
        rows = _shuffled(table, distinct)
        rows, most = rows[weights[rows] > 0], max(min(_MOST_ROWS, _MOST_CELLS // x.shape[1]), SEARCH_ROWS, 8 * fewest)
        copies = distinct if loss.regularize and _are_copies(x, rows, distinct) else None
        if copies is not None:
            rows = rows[_turns(copies[rows]) == 0]
        if groups is not None:
            enough = _independent_rows(x[rows[:most]], groups[rows[:most]], len(rows) / len(np.unique(groups[rows])))
            rows = rows[_turns(groups[rows]) < max(enough, 8 * fewest / (groups.max() + 1))]
        rows, far = rows[:most], np.zeros(min(len(rows), most), bool)
        if loss.regularize and isinstance(x, np.ndarray):
            far = outliers_among(x[rows][:, [name not in table.categories for name in table.names]])
        far &= (~far).sum() >= fewest
        return cls(loss, table, weights, rows[~far], rows[far], design_of(loss, table, x[rows[~far]]), copies)

    @property
    def outlier_share(self) -> float:
        return self.loss.regularize * (len(self.outliers) + 0.5) / (len(self.rows) + len(self.outliers) + 1)

    @cached_property
    def dtype(self) -> Any:
        """Double where many rows crowd into a sliver of some column's range, as in groups that lie very far apart."""
        z = self.points(self.design.forms[0], SEARCH_ROWS).continuous
        ranked = np.sort(z[:, z.std(axis=0) > 0.5], axis=0)  # an embedding has coordinates that hardly vary at all
        reach = max(len(ranked) // 4, 1)
        spans = (ranked[reach:] - ranked[:-reach]) ** 2
        return np.float32 if self.loss.regularize and not ((spans > 0) & (spans < _TIGHT / 4)).any() else np.float64

    def points(self, form: Form, count: int) -> PointCloud:
        """The first so many rows, on the form's scale."""
        return points_of(form, self.table.x[self.rows[:count]], self.weights[self.rows[:count]])


def design_of(loss: LikelihoodLoss, table: Sample, x: Any) -> Design:
    return loss.design(replace(table, x=x), {family.name: family for family in registry().items("family")})


def points_of(form: Form, x: Any, weights: Array) -> PointCloud:
    found = {continuous: [np.empty((x.shape[0], 0), np.float32)] for continuous in (True, False)}
    for block in form.blocks:
        found[block.family.continuous].append(block.family.points(columns_of(x, block)))
    return PointCloud(np.hstack(found[True]), np.hstack(found[False]), weights / weights.mean())


def _turns(units: Array) -> Array:
    """For each row, how many of its unit come before it."""
    order, turns = np.argsort(units, stable=True), np.empty(len(units), np.intp)
    turns[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
    return turns


def _shuffled(table: Sample, distinct: Array) -> Array:
    """By a hash of each row's ranks. A level has no rank, so it stands for the sum of its rows' hashes."""
    keys = distinct.astype(np.uint64)
    if isinstance(table.x, np.ndarray):
        places = np.arange(table.x.shape[1])[:: -(-table.x.shape[1] // _RANKED_COLUMNS)]
        ranks = np.column_stack([np.unique(table.x[:, place], return_inverse=True)[1] for place in places])
        named = [column for column, place in enumerate(places) if table.names[place] in table.categories]
        codes = ranks[:, named]
        ranks[:, named] = 0
        for _ in range(2 if named else 0):
            shares = (row_hashes(ranks) >> np.uint64(44)).astype(float)
            ranks[:, named] = np.column_stack([np.bincount(own, shares)[own] for own in codes.T])
        keys = row_hashes(ranks) >> np.uint64(12)
    by_cells = np.argsort(distinct, stable=True)
    # Rows that hash alike are told apart by their turn, or a sample would have all of them or none.
    return by_cells[np.argsort(row_hashes(np.column_stack([keys[by_cells], _turns(keys[by_cells])])), stable=True)]


def _are_copies(x: Any, rows: Array, distinct: Array) -> bool:
    """Whether equal rows are too many to be chance: they agree in finely measured columns, or no row is alone."""
    _, firsts, counts = np.unique(distinct[rows], return_index=True, return_counts=True)
    if len(firsts) in (1, len(rows)) or not isinstance(x, np.ndarray):
        return False
    sizes = [np.unique(column, return_counts=True)[1] for column in x[rows[np.sort(firsts)[:SEARCH_ROWS]]].T]
    ties = [own @ own / own.sum() ** 2 for own in sizes if len(own) > _MANY_VALUES or counts.min() > 1]
    return len(firsts) * math.prod(ties) < _BY_CHANCE


def _independent_rows(x: Any, groups: Array, size: float) -> int:
    """The rows that a group of this size is worth, by Kish's design effect at the mean intraclass correlation."""
    x, groups = x if isinstance(x, np.ndarray) else x.toarray(), np.unique(groups, return_inverse=True)[1]
    sizes, correlations = np.bincount(groups), []
    for column in x.T[:: 1 + x.shape[1] // 100]:
        ranks = np.unique(column, return_inverse=True)[1]
        if ranks.any() and len(x) > len(sizes):
            within = ((ranks - (np.bincount(groups, ranks) / sizes)[groups]) ** 2).sum() / (len(x) - len(sizes))
            correlations.append(max(1 - within / ranks.var(ddof=1), 0))
    return round(size / (1 + (size - 1) * np.mean(correlations or [0]).item())) or 1
