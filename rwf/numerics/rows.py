"""Which rows of a table are equal. The table may be sparse, and missing cells equal each other."""

from typing import Any

import numpy as np

from rwf.numerics import Array

_BLOCK_CELLS = 2**17


def row_hashes(x: Any) -> Array:
    """Equal for equal rows, wherever they stand, and otherwise as good as random."""
    salts = _mixed(np.arange(1, x.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)

    def sums(rows: slice) -> Array:
        if isinstance(x, np.ndarray):
            return np.asarray(_hashed(x[rows]) @ salts)
        edges = x.indptr[rows.start : rows.stop + 1]
        cells = slice(edges[0], edges[-1])
        running = np.cumsum(np.insert(_hashed(x.data[cells]) * salts[x.indices[cells]], 0, 0), dtype=np.uint64)
        return np.asarray(np.diff(running[edges - edges[0]]))

    step = max(1, _BLOCK_CELLS * x.shape[0] // max(x.size, 1))  # the size of a sparse table is its stored cells
    return _mixed(np.concatenate([sums(slice(first, first + step)) for first in range(0, x.shape[0], step)]))


def count_distinct(x: Any, enough: int) -> int:
    """The number of distinct rows, or `enough` if there are that many."""
    length = 4 * enough
    while (found := len(np.unique(row_hashes(x[:length])))) < enough and length < x.shape[0]:
        length *= 8
    return min(found, enough)


def _hashed(values: Array) -> Array:
    """0 for either zero, as a sparse table needs."""
    return _mixed(np.where(np.isnan(values), np.nan, values + 0.0).astype(float).view(np.uint64))


def _mixed(bits: Array) -> Array:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits ^ bits >> np.uint64(31))
