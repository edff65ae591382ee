"""Kernels in numba's CUDA simulator, which runs each thread of a block as a Python thread on NumPy arrays."""

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import cuda
from numba.cuda.simulator.api import jit

from rwf_kernels.cuda.compiler import Target
from rwf_kernels.marks import Array

_SWITCH_SECONDS = 1e-5
"""The simulator polls its threads in a busy loop, so each barrier waits out several of Python's switch intervals."""


class _SharedMemory:
    """One array for each line that asks. The simulator's own looks, then allocates, so racing threads can get two."""

    def __init__(self) -> None:
        self._arrays: dict[tuple[str, int], Array] = {}

    def array(self, shape: Any, dtype: Any) -> Array:
        caller = sys._getframe(1)
        return self._arrays.setdefault((caller.f_code.co_filename, caller.f_lineno), np.empty(shape, dtype))


class _Running:
    """The simulator swaps the global `cuda` of a kernel's module for the launch, and of a device function's for each
    call, which races between threads. So helpers stay plain functions, and reach this module's through this."""

    shared = _SharedMemory()

    def __getattr__(self, name: str) -> Any:
        return getattr(cuda, name)


def _enter(run: Callable[[], None]) -> None:
    with np.errstate(all="ignore"):  # as on a device
        run()


class Simulator(Target):
    name = "numba's simulator"
    cuda = _Running()

    def launch(self, kernel: Any, blocks: int, threads: int, *arguments: Any) -> None:
        self.cuda.shared = _SharedMemory()
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            jit(_enter)[blocks, threads](lambda: kernel(*arguments))
        finally:
            sys.setswitchinterval(usual)

    def _as_helper(self, clone: FunctionType) -> Any:
        return clone

    def _as_kernel(self, helper: Any) -> Any:
        return helper
