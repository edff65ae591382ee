"""Fresh bounds on every row's distances, sixteen rows at a time in single precision.

Squared distances are taken as |x|² − 2·x·c + |c|², which rounding can move by τ·(G + |c|²) at most. G is the most
that whitening can make of |x|², and τ is 8·(d + 4) units of rounding. The bounds are widened by that, so they hold.
"""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import (
    SINGLE_WIDTH,
    Lanes,
    load,
    minimum,
    padded,
    square_root,
    store,
    where_equal,
    where_less,
)
from rwf_kernels.cpu.partition import CLUSTERS, SLOTS, Partition
from rwf_kernels.cpu.vectors import squared_norm
from rwf_kernels.marks import Array, inline

_LARGEST = 1e8
"""Of a value, of its inverse and of a whitener's gain, so that all squares stay in the range of a single."""
_MOST_COLUMNS = 4096
_OWNERS, _OWN, _OTHERS = range(3)


class Singles(NamedTuple):
    """All in single precision."""

    centers: Array
    """(slot, columns + 1): −2·c, and then |c|² less its share of the rounding."""
    whitener: Array
    white: Array
    """(column, lane): one block, whitened."""
    by_row: Array


def blocks_of(x: Array) -> Array:
    """The rows as singles, (block, column, lane). Empty if singles cannot hold them."""
    (rows, columns), largest = x.shape, max(x.max(initial=0.0), -x.min(initial=0.0))
    if columns > _MOST_COLUMNS or not 1 / _LARGEST < largest < _LARGEST:
        return np.empty((0, columns, SINGLE_WIDTH), np.float32)
    singles = np.zeros((-(-rows // SINGLE_WIDTH) * SINGLE_WIDTH, columns), np.float32)
    singles[:rows] = x
    return np.ascontiguousarray(singles.reshape(-1, SINGLE_WIDTH, columns).swapaxes(1, 2))


def new_scratch(blocks: Array, whitener: Array, room: int) -> Singles:
    count, columns, width = blocks.shape
    shapes = (padded(room), columns + 1), whitener.shape, (columns, width), (3, count * width)
    return Singles(*(np.zeros(shape, np.float32) for shape in shapes))


@inline
def pays(blocks: Array, whitener: Array, part: Partition, searches: int) -> bool:
    """Whether fresh bounds cost less than so many searches. The costs are rough nanoseconds, and change no result."""
    clusters, columns, whitening = part.tally[CLUSTERS], blocks.shape[1], blocks.shape[1] * len(whitener)
    searched = clusters if columns > 5 else min(clusters, 64)  # in few columns, the index passes over the rest
    search = 30.0 + (searched * (columns + 3) + whitening) / 4.0
    return bool(
        0 < len(blocks) * SINGLE_WIDTH * (2.0 + (clusters * (columns + 3) + whitening) / 45.0) < searches * search
    )


def refresh(blocks: Array, whitener: Array, centers: Array, part: Partition, scratch: Singles, bounds: Array) -> bool:
    """Set each row's two bounds from the whitened `centers`. False, with nothing set, if singles cannot."""
    columns, by_row = blocks.shape[1], scratch.by_row
    rounding, gain = 8.0 * (columns + 4) * 2.0**-24, _narrow_whitener(whitener, scratch.whitener)
    if not 1.0 / _LARGEST**2 < gain < _LARGEST**2:
        return False
    _narrow_centers(centers, part, rounding, scratch.centers)
    for row in range(bounds.shape[1]):
        by_row[_OWNERS, row] = part.labels[row]
    for block in range(len(blocks)):
        place = block * SINGLE_WIDTH
        raw, white = _whiten(blocks, block, scratch.whitener, scratch.white)
        own, others = _nearest(scratch, load(by_row, (_OWNERS, place)), part.tally[SLOTS])
        error = rounding * gain * raw + 1e-30
        # Since |c|² ≤ 2·distance² + 2·G, this restores what the own centre's term was lessened by.
        store(by_row, (_OWN, place), _root((own + white + 5.0 * error) * (1.0 / (1.0 - 4.0 * rounding))))
        store(by_row, (_OTHERS, place), _root(others + white - error))
    for row in range(bounds.shape[1]):
        bounds[0, row], bounds[1, row] = by_row[_OWN, row], by_row[_OTHERS, row]
    return True


@inline
def _root(squares: Lanes) -> Lanes:
    """Finite, also for a row that has no other centre."""
    return square_root(where_less(squares, 0.0, 0.0, minimum(squares, 3e38)))


@inline
def _narrow_whitener(whitener: Array, narrow: Array) -> float:
    """Returns a ceiling on the factor by which it grows a squared length."""
    gain = 0.0
    for row in range(len(whitener)):
        for column in range(whitener.shape[1]):
            value = narrow[row, column] = whitener[row, column]
            gain = max(gain, value * value) if len(whitener) == 1 else gain + value * value
    return gain


@inline
def _narrow_centers(centers: Array, part: Partition, rounding: float, narrow: Array) -> None:
    columns = narrow.shape[1] - 1
    for slot in range(padded(part.tally[SLOTS])):
        used = slot < part.tally[SLOTS] and part.sizes[slot] > 0
        for column in range(columns):
            narrow[slot, column] = -2.0 * centers[slot, column] if used else 0.0
        narrow[slot, columns] = (1.0 - rounding) * squared_norm(centers, slot) if used else np.inf


@inline
def _whiten(blocks: Array, block: int, whitener: Array, white: Array) -> tuple[Lanes, Lanes]:
    """Returns the squared lengths before and after."""
    before = after = 0.0 * load(blocks, (block, 0, 0))
    full = len(whitener) > 1
    for column in range(np.uint64(len(white))):
        raw = load(blocks, (block, column, 0))
        values = raw * whitener[column if full else np.uint64(0), column]
        for earlier in range(column if full else np.uint64(0)):
            values += load(blocks, (block, earlier, 0)) * whitener[earlier, column]
        store(white, (column, 0), values)
        before += raw * raw
        after += values * values
    return before, after


@inline
def _nearest(scratch: Singles, owners: Lanes, slots: int) -> tuple[Lanes, Lanes]:
    """|c|² − 2·x·c at each row's own centre, and the least at any other. Four centres share each load."""
    centers, columns, zeros = scratch.centers, len(scratch.white), 0.0 * owners
    own = others = zeros + np.inf
    for group in range((slots + 3) // 4):
        a, b, c, d = np.uint64(4 * group), np.uint64(4 * group + 1), np.uint64(4 * group + 2), np.uint64(4 * group + 3)
        last = np.uint64(columns)
        to_a, to_b = zeros + centers[a, last], zeros + centers[b, last]
        to_c, to_d = zeros + centers[c, last], zeros + centers[d, last]
        for column in range(last):
            values = load(scratch.white, (column, 0))
            to_a += values * centers[a, column]
            to_b += values * centers[b, column]
            to_c += values * centers[c, column]
            to_d += values * centers[d, column]
        own, others = _sort_out(owners, own, others, a, to_a)
        own, others = _sort_out(owners, own, others, b, to_b)
        own, others = _sort_out(owners, own, others, c, to_c)
        own, others = _sort_out(owners, own, others, d, to_d)
    return own, others


@inline
def _sort_out(owners: Lanes, own: Lanes, others: Lanes, slot: np.uint64, values: Lanes) -> tuple[Lanes, Lanes]:
    return where_equal(owners, slot, values, own), where_equal(owners, slot, others, minimum(values, others))
