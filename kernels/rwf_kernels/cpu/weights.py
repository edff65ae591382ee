"""The weights that kernels draw for themselves."""

import math

from rwf_kernels.cpu.arrays import copy, fill
from rwf_kernels.cpu.elementary import log
from rwf_kernels.cpu.lanes import WIDTH, load, store
from rwf_kernels.marks import Array
from rwf_kernels.random import BOOTSTRAP, EXPONENTIAL, GAMMA, Substream, fill_uniform, gamma


def fill_weights(stream: Substream, distribution: int, shape: float, fixed: Array, scratch: Array, out: Array) -> None:
    """Random weights of mean 1, times the `fixed` ones. `scratch` is as long as `out`."""
    rows = len(out)
    if distribution == EXPONENTIAL:
        fill_uniform(stream, out)
        whole = rows - rows % WIDTH
        for row in range(0, whole, WIDTH):
            store(out, (row,), (0.0 - log(load(out, (row,)))) * load(fixed, (row,)))
        for row in range(whole, rows):
            out[row] = -math.log(out[row]) * fixed[row]
    elif distribution == GAMMA:
        for row in range(rows):
            out[row] = gamma(stream, row, shape) / shape * fixed[row]
    elif distribution == BOOTSTRAP:
        fill_uniform(stream, scratch)
        fill(out, 0.0)
        for pick in range(rows):
            row = int(scratch[pick] * rows)
            out[row] += fixed[row]
    else:
        copy(fixed, out)
