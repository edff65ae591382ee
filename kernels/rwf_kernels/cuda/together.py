"""Co-clustering counts: for each pair of rows, the draws that put them in one cluster."""

import numpy as np

from rwf_kernels.cuda.block import THREADS, block, cuda, thread, threads
from rwf_kernels.marks import Array

DEPTH = 16
"""A block counts for so many rows of `first`, so that each label of `second` that it reads serves them all."""
_DRAWS = 64
_TILE, _TOTALS = _DRAWS * DEPTH, DEPTH * THREADS


def count_together(first: Array, second: Array, counts: Array) -> None:
    """A kernel: add to `counts` (first row, second row), from labels (draw, row). A thread takes a row of `second`."""
    tile = cuda.shared.array(_TILE, np.int32)
    totals = cuda.shared.array(_TOTALS, np.int32)
    across = (second.shape[1] + threads() - 1) // threads()
    top, column = block() // across * DEPTH, block() % across * threads() + thread()
    depth, inside = min(DEPTH, first.shape[1] - top), column < second.shape[1]
    for row in range(depth):
        totals[row * THREADS + thread()] = 0
    for start in range(0, first.shape[0], _DRAWS):
        draws = min(_DRAWS, first.shape[0] - start)
        for item in range(thread(), draws * depth, threads()):
            tile[item] = first[start + item // depth, top + item % depth]
        cuda.syncthreads()
        for draw in range(draws if inside else 0):
            label = second[start + draw, column]
            for row in range(depth):
                if tile[draw * depth + row] == label:
                    totals[row * THREADS + thread()] += 1
        cuda.syncthreads()
    for row in range(depth if inside else 0):
        counts[top + row, column] += totals[row * THREADS + thread()]
