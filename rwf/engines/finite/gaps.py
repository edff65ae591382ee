"""Missing cells in compiled kernels, for the families that ask for them."""

import math

import numpy as np

from rwf.plugin import Array, Gaps
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import gaps
from rwf_kernels.cpu.lanes import SINGLE_WIDTH, WIDTH


class CompiledGaps(Gaps):
    def __init__(self, missing: Array, terms: Array) -> None:
        self.missing, self.columns, self.dtype = _listed(missing, terms), len(missing), terms.dtype
        self.width = SINGLE_WIDTH if terms.dtype == np.float32 else WIDTH
        counts, starts = np.diff(self.missing.cell_starts), self.missing.owner_starts
        self.entries = int((counts * (counts + 3) // 2).sum())
        self.most_in_row, self.most_in_tile = int(counts.max()), int((starts[:, -1] - starts[:, 0]).max())

    def condition(self, mean: Array, precision: Array, distances: Array, spreads: Array) -> Array:
        factors = self._lanes(-(-len(mean) // self.width), self.entries)
        mean, precision = (np.require(own, float, ["C", "W"]) for own in (mean, precision))
        apart = spreads[: 0 if np.may_share_memory(distances, spreads) else None]
        compile_kernel(gaps.condition)(self.missing, mean, precision, factors, distances, apart, self._room())
        return factors

    def moments(self, weights: Array, scaled: Array, conditionals: Array) -> Array:
        out = np.empty((len(weights), self.columns, 1 + self.columns), self.dtype)
        apart = scaled[: 0 if np.may_share_memory(weights, scaled) else None]
        weights, apart = (np.require(own, self.dtype, ["C", "W"]) for own in (weights, apart))
        compile_kernel(gaps.moments)(self.missing, conditionals, weights, apart, out, self._room())
        return out

    def _room(self) -> gaps.Room:
        terms, cells = self._lanes(self.columns, self.missing.points.shape[1]), self._lanes(self.most_in_tile)
        return gaps.Room(terms, cells, self._lanes(self.most_in_row + 1, self.most_in_row), self._lanes(2, gaps.TILE))

    def _lanes(self, *shape: int) -> Array:
        """Uninitialised, and aligned so that no lanes straddle two lines of the cache."""
        size = math.prod(shape) * self.width
        spare = np.empty(size + self.width, self.dtype)
        first = -spare.ctypes.data // spare.itemsize % self.width
        return spare[first : first + size].reshape(*shape, self.width)


def _listed(missing: Array, terms: Array) -> gaps.Missing:
    """Within a tile, rows that lack equally many cells go together, so that the processor foresees their loops."""
    lacking, width, tiles = missing.sum(axis=0), len(missing), -(-missing.shape[1] // gaps.TILE)
    rows = np.flatnonzero(lacking)
    rows = rows[np.lexsort((lacking[rows], rows // gaps.TILE))]
    (tile, within), (owners, columns) = np.divmod(rows, gaps.TILE), np.nonzero(missing.T[rows])
    order = np.argsort(keys := tile[owners] * width + columns, stable=True)
    owner_starts = np.searchsorted(keys[order], width * np.arange(tiles)[:, None] + np.arange(width + 1))
    # Unsigned indices spare numba its test for negative ones.
    return gaps.Missing(
        points=np.ascontiguousarray(np.pad(terms.T[rows], ((0, 0), (0, -len(terms) % gaps.SUMS)))),
        rows=within.astype(np.uint32),
        row_starts=np.searchsorted(tile, np.arange(tiles + 1)),
        columns=columns.astype(np.uint32),
        cell_starts=np.searchsorted(owners, np.arange(len(rows) + 1)),
        owners=owners[order].astype(np.uint32),
        owner_starts=owner_starts,
        places=(np.argsort(order) - owner_starts[tile[owners], 0]).astype(np.uint32),
    )
