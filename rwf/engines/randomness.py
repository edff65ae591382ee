"""The kernels' random numbers, for code that is written in NumPy."""

import numpy as np

from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel


def uniforms(key: random.Substream, count: int) -> Array:
    out = np.empty(count)
    compile_kernel(random.fill_uniform)(key, out)
    return out
