"""Columns whose sum, or sum of squares, is the same in every row: shares of a whole, and directions."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from rwf.plugin import Array

_ROWS = 200
"""So many rows cannot have equal sums by chance."""
_FEWEST_ROWS = 8
_ROUNDING = 0.02
"""The standard deviation that rounding may give a sum, as a share of it: whole percentages, or 16-bit numbers."""
_CANCELLED = 0.02
"""A sum's variance, as a share of what independent columns would give it, under which they are bound to each other."""
_WHOLES = (1.0, 100.0)
_FEWEST_DIRECTIONS = 16
"""On a sphere in fewer columns, Gaussians with their own covariances are affordable and fit better."""
_NEIGHBOURS = 64
"""The ordinary columns that may stand on either side of directions and be named like them."""


def shares_of_wholes(x: Array, places: Array) -> Iterator[Array]:
    """Each run of these columns that sums to 1 or 100, passing over any that cannot be shares."""
    x = x[:: 1 + len(x) // _ROWS, places]
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    free = np.ones(x.shape[1], bool)
    for whole in _WHOLES:
        able = np.flatnonzero(free & (low >= 0) & (high <= whole) & (high > low))
        sums = np.append(0, np.cumsum(np.nanmean(x[:, able], axis=0)))
        # With missing cells, the means are of different rows and need not sum exactly.
        slack = whole * (_ROUNDING + 0.1 * np.isnan(x[:, able]).any())
        shortest, longest = (np.searchsorted(sums, sums + whole + side) for side in (-slack, slack))
        starts = np.flatnonzero(shortest < longest)
        runs = [_nearest_whole(x, able[start : longest[start] - 1], shortest[start] - start, whole) for start in starts]
        # The most exact first, since a small neighbour could pass for rounding.
        for _, run in sorted(filter(None, runs), key=lambda found: found[0]):
            if free[run].all():
                free[run] = False
                yield places[run]


def _nearest_whole(x: Array, run: Array, fewest: int, whole: float) -> tuple[float, Array] | None:
    """The mean squared error of the first columns of the run that make the whole, and those columns."""
    complete = x[:, run][~np.isnan(x[:, run[:fewest]]).any(axis=1)]
    if len(complete) < _FEWEST_ROWS or len(run) < 2:
        return None
    run = run[: 2 + np.square(np.nancumsum(complete, axis=1)[:, 1:] - whole).mean(axis=0).argmin()]
    parts = x[:, run][~np.isnan(x[:, run]).any(axis=1)]
    if not _sum_is_fixed(parts) or abs(parts.sum(axis=1).mean() / whole - 1) > _ROUNDING:
        return None
    return float(np.square(parts.sum(axis=1) - whole).mean()), run


def blocks_of_directions(x: Array, places: Array, names: Sequence[str]) -> Iterator[Array]:
    """Each run of these columns in which rows are equally long: among those named alike, or else among all."""
    x, stems = x[:: 1 + len(x) // _ROWS], dict[str, list[int]]()
    for place in places:
        stems.setdefault(re.sub(r"\d+\W*$", "", names[place]), []).append(place)
    found = [run for alike in stems.values() if (run := _equally_long(x, np.array(alike))) is not None]
    if not found and len(stems) > 1 and (run := _equally_long(x, places)) is not None:
        found.append(run)
    yield from found


def _equally_long(x: Array, places: Array) -> Array | None:
    """The run about the middle of `places` whose sum of squares varies least, if it is fixed."""
    if len(places) < _FEWEST_DIRECTIONS:
        return None
    squares, middle = np.square(np.clip(x[:, places].astype(float), -1e50, 1e50)), len(places) // 2
    # A row of zeros or of missing cells has no direction, whatever stands beside it.
    margin = min(_NEIGHBOURS, middle // 2)
    squares = squares[squares[:, margin:-margin].sum(axis=1) > 0]
    if len(squares) < _FEWEST_ROWS:
        return None
    # Summed outwards, so that large neighbours do not swamp the sums that stop short of them.
    left, right = (
        np.nancumsum(half, axis=1)[:, -_NEIGHBOURS - 1 :]
        for half in (squares[:, middle - 1 :: -1], squares[:, middle:])
    )
    left, right = left - left.mean(axis=0), right - right.mean(axis=0)
    sizes = np.vecdot(left.T, left.T)[:, None] + np.vecdot(right.T, right.T)
    before, after = np.unravel_index(np.argmin((sizes + 2 * left.T @ right + 1e-300) / (sizes + 1e-300)), sizes.shape)
    run = slice(left.shape[1] - 1 - int(before), len(places) - (right.shape[1] - 1 - int(after)))
    squares = squares[:, run][squares[:, run].sum(axis=1) > 0]
    if squares.shape[1] < _FEWEST_DIRECTIONS or not _sum_is_fixed(squares):
        return None
    # Ranks and one-hot sets are equally long only because every row has the same values in some order.
    return places[run] if np.ptp(np.sort(squares, axis=1), axis=0).any() else None


def _sum_is_fixed(terms: Array) -> bool:
    if len(terms) < _FEWEST_ROWS:
        return False
    sums = terms.sum(axis=1)
    return bool(sums.var() < _CANCELLED * terms.var(axis=0).sum() and sums.std() < _ROUNDING * sums.mean())
