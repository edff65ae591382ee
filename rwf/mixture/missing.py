"""Missing cells in compiled kernels, for the families that ask for them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array, Gaps
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import missing_cells
from rwf_kernels.cpu.lanes import SINGLE_WIDTH, WIDTH, aligned


class _Conditionals(NamedTuple):
    coefficients: Array
    factors: Array
    room: missing_cells.Room


class CompiledMissing(Gaps):
    def __init__(self, missing: Array, terms: Array, features: Array) -> None:
        self.missing, self.features, self.dtype = _listed(missing, terms), features.astype(np.uint32), terms.dtype
        self.width = SINGLE_WIDTH if terms.dtype == np.float32 else WIDTH
        counts, in_tile = np.diff(self.missing.cell_starts), np.ptp(self.missing.owner_starts, axis=1)
        self.entries, most = int((counts * (counts + 3) // 2).sum()), int(counts.max())
        slopes = len(missing), self.missing.points.shape[1]
        self.room_shapes = slopes, (int(in_tile.max()),), (most + 1, most), (2, missing_cells.TILE)

    def condition(self, coefficients: Array, distances: Array, spreads: Array) -> _Conditionals:
        return self._factored(coefficients, len(coefficients), distances, _unless_same(spreads, distances))

    def add_moments(self, weights: Array, scaled: Array, conditionals: _Conditionals, sums: Array) -> None:
        coefficients, factors, room = conditionals
        # Gaussians that repeat need factors until they meet the first lane again.
        if (lines := min(math.lcm(len(coefficients), self.width), len(weights))) > len(factors) * self.width:
            nothing = np.empty((0, 0), self.dtype)
            _, factors, room = self._factored(coefficients, lines, nothing, nothing)
        scaled = _unless_same(scaled, weights)
        weights, scaled = (np.require(own, self.dtype, ["C", "W"]) for own in (weights, scaled))
        compile_kernel(missing_cells.add_moments)(self.missing, self.features, factors, weights, scaled, sums, room)

    def _factored(self, coefficients: Array, lines: int, distances: Array, spreads: Array) -> _Conditionals:
        factors, *parts = self._lanes((-(-lines // self.width), self.entries), *self.room_shapes)
        room = missing_cells.Room(*parts)
        compile_kernel(missing_cells.condition)(
            self.missing, self.features, coefficients, factors, distances, spreads, room
        )
        return _Conditionals(coefficients, factors, room)

    def _lanes(self, *shapes: tuple[int, ...]) -> Iterator[Array]:
        """Uninitialised arrays, aligned so that no lanes straddle two lines of the cache."""
        spare, end = aligned(np.empty((1 + sum(map(math.prod, shapes))) * self.width, self.dtype)), 0
        for shape in shapes:
            first, end = end, end + math.prod(shape) * self.width
            yield spare[first:end].reshape(*shape, self.width)


def _unless_same(values: Array, other: Array) -> Array:
    return values[:0] if np.may_share_memory(values, other) else values


def _listed(missing: Array, terms: Array) -> missing_cells.Missing:
    """Within a tile, rows that lack equally many cells go together, so that the processor foresees their loops."""
    lacking, width, tiles = missing.sum(axis=0), len(missing), -(-missing.shape[1] // missing_cells.TILE)
    rows = np.flatnonzero(lacking)
    rows = rows[np.lexsort((lacking[rows], rows // missing_cells.TILE))]
    (tile, within), (owners, columns) = np.divmod(rows, missing_cells.TILE), np.nonzero(missing.T[rows])
    order = np.argsort(keys := tile[owners] * width + columns, stable=True)
    owner_starts = np.searchsorted(keys[order], width * np.arange(tiles)[:, None] + np.arange(width + 1))
    # Unsigned indices spare numba its test for negative ones.
    return missing_cells.Missing(
        points=np.ascontiguousarray(np.pad(terms.T[rows], ((0, 0), (0, -len(terms) % missing_cells.SUMS)))),
        rows=within.astype(np.uint32),
        row_starts=np.searchsorted(tile, np.arange(tiles + 1)),
        columns=columns.astype(np.uint32),
        cell_starts=np.searchsorted(owners, np.arange(len(rows) + 1)),
        owners=owners[order].astype(np.uint32),
        owner_starts=owner_starts,
        places=(np.argsort(order) - owner_starts[tile[owners], 0]).astype(np.uint32),
    )
