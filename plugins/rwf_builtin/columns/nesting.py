"""Categories that determine others, as a city does its region, or a code its label."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array
from rwf_builtin.columns.one_hot import FALSE_ALARMS

_PROBES = 32
"""The rows on which all pairs of categories are compared. Only a pair that passes is compared on every row."""


class NestedCategory(NamedTuple):
    category: int
    coarser: list[int]
    """The categories that it determines."""
    within: Array | None
    """Each row's combination of those. None if that determines the category in turn, so that it adds nothing."""


def nestings(codes: Array) -> Iterator[NestedCategory]:
    """`codes` are (row, category), with NaN in missing cells. Of twins, that with more missing cells adds nothing."""
    if codes.shape[1] < 2:
        return
    levels = np.array([_numbered(column) for column in codes.T])
    widths = levels.max(axis=1) + 1
    order = np.lexsort(((levels < 0).sum(axis=1), widths))
    probes = np.array([_probes(column) for column in levels])
    for rank, fine in enumerate(order):
        if widths[fine] <= 2:  # two such columns are twins only as a one-hot set
            continue
        own, earlier = levels[fine], order[:rank, None]
        examples = np.append(np.unique(own, return_index=True)[1][-widths[fine] :], 0)
        rows = probes[earlier[:, 0]]
        seen, expected = levels[earlier, rows], levels[earlier, examples[own[rows]]]
        passing = earlier[((seen == expected) | (seen < 0) | (expected < 0) | (own[rows] < 0)).all(axis=1), 0]
        limit = math.log(FALSE_ALARMS / len(order) ** 2)
        tables = {int(other): table for other in passing if (table := _lookup(own, levels[other], limit)) is not None}
        if tables:
            combinations = np.unique(np.column_stack(list(tables.values())), axis=0, return_inverse=True)[1].ravel()
            within = np.where(own < 0, np.nan, combinations[own])
            yield NestedCategory(int(fine), list(tables), within if combinations.max() + 1 < widths[fine] else None)


def _numbered(values: Array) -> Array:
    """From 0, with −1 in missing cells."""
    return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1]).astype(np.int32)


def _probes(levels: Array) -> Array:
    """Half of them off the commonest level, since any category seems to determine a nearly constant one."""
    usual = levels == np.bincount(levels + 1)[1:].argmax()
    halves = np.flatnonzero(usual), np.flatnonzero(~usual & (levels >= 0))
    return np.concatenate([np.resize(rows[:_PROBES], _PROBES // 2) for rows in halves])


def _lookup(fine: Array, coarse: Array, log_limit: float) -> Array | None:
    """Each fine level's coarse one, if it has only one and the log chance of that is under the limit.

    Under independence, the n rows of a level agree with the chance Σ share^n. So levels of one row prove nothing.
    """
    table, both = np.full(fine.max() + 1, -1), (fine >= 0) & (coarse >= 0)
    fine, coarse = fine[both], coarse[both]
    table[fine] = coarse
    if not len(fine) or (table[fine] != coarse).any():
        return None
    sizes, times = np.unique(np.unique(fine, return_counts=True)[1], return_counts=True)
    log_shares = np.log(np.unique(coarse, return_counts=True)[1] / len(coarse))
    return table if times @ np.logaddexp.reduce(sizes[:, None] * log_shares, axis=1) < log_limit else None
