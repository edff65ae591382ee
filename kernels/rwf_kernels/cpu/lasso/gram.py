"""Weighted sums of products of the few columns that may matter, each centred on its weighted mean.

Centring takes the intercept out of the problem. Slot 0 is the target; each further slot is a column. Vectors over
the rows are padded to whole lanes, with weights of zero.
"""

from typing import Any, NamedTuple

from rwf_kernels.cpu.lanes import WIDTH, load, splat, store, total
from rwf_kernels.marks import Array, inline

TILE = 4
BLOCK_ROWS = 512
"""Rows are centred and multiplied this many at a time, so that they stay in the cache."""
_FLAT = 1e-24
"""A variance below this share of the squared mean is the rounding noise of a constant."""


class WeightedRows(NamedTuple):
    """The data of one draw."""

    columns: Array
    """(column, row)"""
    target: Array
    weights: Array
    roots: Array
    """Of the weights."""
    mass: float
    """The sum of the weights."""


class WorkingSet(NamedTuple):
    members: Array
    """The column in each slot."""
    means: Array
    gram: Array
    block: Array
    """(slot, row of the block): centred values times the roots of the weights."""


def dot(first: Array, second: Array) -> float:
    result = 0.0
    for row in range(len(first)):
        result += first[row] * second[row]
    return result


@inline
def _plus(sums: Any, factor: Any, four: Any) -> Any:
    return (
        sums[0] + factor * four[0],
        sums[1] + factor * four[1],
        sums[2] + factor * four[2],
        sums[3] + factor * four[3],
    )


@inline
def _load_four(block: Array, first: int, row: int) -> Any:
    a, b = load(block, (first, row)), load(block, (first + 1, row))
    return a, b, load(block, (first + 2, row)), load(block, (first + 3, row))


def _add_tile(block: Array, rows: int, top: int, left: int, gram: Array) -> None:
    """Sixteen sums from eight loads: few enough loads to keep the multipliers busy."""
    a = b = c = d = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    for row in range(0, rows, WIDTH):
        down, across = _load_four(block, top, row), _load_four(block, left, row)
        a, b = _plus(a, down[0], across), _plus(b, down[1], across)
        c, d = _plus(c, down[2], across), _plus(d, down[3], across)
    for place, sums in enumerate((a, b, c, d)):
        for other in range(TILE):
            gram[top + place, left + other] += total(sums[other])


def extend_gram(sample: WeightedRows, working: WorkingSet, known: int, size: int, stop: Array) -> None:
    """Fill in the slots from `known` to `size`. One that is constant under these weights gets a row of zeros."""
    gram, block, first = working.gram, working.block, known - known % TILE
    for slot in range(first, size):
        values = sample.columns[working.members[slot]] if slot else sample.target
        working.means[slot] = dot(values, sample.weights) / sample.mass
        for other in range(slot + 1):
            gram[slot, other] = 0.0
    for begin in range(0, len(sample.weights), BLOCK_ROWS):
        rows = min(BLOCK_ROWS, len(sample.weights) - begin)
        for slot in range(size):
            values, mean = sample.columns[working.members[slot]] if slot else sample.target, working.means[slot]
            for row in range(0, rows, WIDTH):
                store(block, (slot, row), (load(values, (begin + row,)) - mean) * load(sample.roots, (begin + row,)))
        for top in range(first, size, TILE):
            if stop[0]:
                return
            for left in range(0, top + 1, TILE):
                _add_tile(block, rows, top, left, gram)
    for slot in range(first, size):
        varies = gram[slot, slot] > _FLAT * sample.mass * working.means[slot] ** 2
        for other in range(slot + 1):
            gram[slot, other] = gram[other, slot] = gram[slot, other] if varies and gram[other, other] else 0.0


def weigh_residuals(sample: WeightedRows, working: WorkingSet, size: int, coefficients: Array, out: Array) -> None:
    """Each row's weight times its residual."""
    for row in range(0, len(out), WIDTH):
        store(out, (row,), (load(sample.target, (row,)) - working.means[0]) * load(sample.weights, (row,)))
    for slot in range(1, size):
        values, mean, coefficient = sample.columns[working.members[slot]], working.means[slot], coefficients[slot]
        if coefficient:
            for row in range(0, len(out), WIDTH):
                part = (load(values, (row,)) - mean) * load(sample.weights, (row,))
                store(out, (row,), load(out, (row,)) - coefficient * part)
