"""How often two rows share a cluster, 64 draws to a machine word.

A row's labels are sliced into bit planes. Two rows are apart in the draws where any plane differs, so a pair costs
a few logical operations and one population count for each word, whatever the number of clusters.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from rwf_kernels.marks import Array, slot

PLANES = slot("planes")
TILE = 512
"""Rows whose planes stay in the cache while all the others pass by."""


def _count_ones(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


count_ones: Any = intrinsic(_count_ones)


def slice_bits(labels: Array, first: int, bits: Array) -> None:
    """Add `labels` (draw, row), as the draws from `first` on, to `bits` (word, plane, row)."""
    for draw in range(len(labels)):
        word, place = divmod(first + draw, 64)
        for plane in range(bits.shape[1]):
            source, target = labels[draw], bits[word, plane]
            for row in range(len(source)):
                target[row] |= np.uint64(source[row] >> plane & 1) << np.uint64(place)


def share_together(rows: Array, others: Array, draws: int, apart: Array, out: Array) -> None:
    """Both are bits (word, plane, row). `apart` is scratch for a tile."""
    for begin in range(0, others.shape[2], TILE):
        width = min(TILE, others.shape[2] - begin)
        for row in range(rows.shape[2]):
            for other in range(width):
                apart[other] = 0
            for word in range(len(rows)):
                for other in range(np.uint64(width)):
                    differing = np.uint64(0)
                    for plane in range(PLANES):
                        differing |= rows[word, plane, row] ^ others[word, plane, np.uint64(begin + other)]
                    apart[other] += count_ones(differing)
            shares = out[row, begin:]
            for other in range(width):
                shares[other] = (draws - np.int64(apart[other])) / draws
