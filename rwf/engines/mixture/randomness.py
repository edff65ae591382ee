"""The kernels' random numbers, for code that is written in NumPy."""

from functools import cache
from typing import Any

import numpy as np

from rwf.plugin import Array
from rwf_kernels import random


def uniforms(key: random.Stream, count: int) -> Array:
    out = np.empty(count)
    _fill_uniform()(key, out)
    return out


@cache
def _fill_uniform() -> Any:
    from rwf_kernels.compiler import compile_kernel

    return compile_kernel(random.fill_uniform)
