"""The one jit policy for devices: plain Python functions in, a kernel out, through either compiler."""

import warnings
from collections.abc import Callable
from importlib import import_module
from types import FunctionType
from typing import Any

from rwf_kernels.cuda.loops import with_plain_loops
from rwf_kernels.linking import Linked, Linker, digest_of

COMPILERS = {"numba-cuda-mlir": "numba_cuda_mlir", "numba-cuda": "numba_cuda"}
"""Each one's distribution and package, the preferred one first."""


class Target:
    """Specialises kernels, each once. Subclasses say how functions compile and launch."""

    name: str
    cuda: Any
    """What the slot `cuda` stands for."""

    def __init__(self) -> None:
        self._helpers: dict[str, Any] = {}
        self._kernels: dict[str, Any] = {}

    def kernel(self, entry: Callable[..., None], threads: int, /, **bindings: Any) -> Any:
        """`entry` and all that it calls, for blocks of `threads`, each slot bound by name. It compiles at launch."""
        linked = _Linker(self, bindings | {"cuda": self.cuda, "block_size": threads}).link(entry)
        if linked.digest not in self._kernels:
            self._kernels[linked.digest] = self._as_kernel(linked.build())
        return self._kernels[linked.digest]

    def launch(self, kernel: Any, blocks: int, threads: int, *arguments: Any) -> None:
        raise NotImplementedError

    def _from_clone(self, clone: FunctionType, original: FunctionType) -> Any:
        if original.__module__.startswith(f"{__package__}.") and "range" in original.__code__.co_names:
            clone.__code__ = with_plain_loops(original)
        return self._as_helper(clone)

    def _as_helper(self, clone: FunctionType) -> Any:
        raise NotImplementedError

    def _as_kernel(self, helper: Any) -> Any:
        raise NotImplementedError


class Compiler(Target):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, mlir = name, name == "numba-cuda-mlir"
        self.cuda = import_module("numba_cuda_mlir.cuda" if mlir else "numba.cuda")
        # By default MLIR inlines in Python, which is slow, and "never" would bar its own inliner as well.
        self._options = {"inline": lambda *_: False} if mlir else {"forceinline": True}

    def launch(self, kernel: Any, blocks: int, threads: int, *arguments: Any) -> None:
        with warnings.catch_warnings():  # a self-check, or a few chains, take few blocks, and the user cannot mend that
            warnings.filterwarnings("ignore", ".*GPU under-utilization")
            kernel[blocks, threads](*arguments)
        self.cuda.synchronize()

    def _as_helper(self, clone: FunctionType) -> Any:
        return self.cuda.jit(clone, device=True, **self._options)

    def _as_kernel(self, helper: Any) -> Any:
        return self.cuda.jit(helper.py_func)


class _Linker(Linker):
    """Leaves the target's `cuda` whole."""

    def __init__(self, target: Target, bindings: dict[str, Any]) -> None:
        super().__init__(bindings, target._from_clone, target._helpers)
        self._cuda = target.cuda

    def link(self, value: Any, names: tuple[str, ...] = ()) -> Linked:
        return Linked(digest_of("cuda"), lambda: value) if value is self._cuda else super().link(value, names)


def with_constants(function: Callable[..., Any], leading: int, constants: tuple[Any, ...]) -> Callable[..., Any]:
    """`function` with all but its `leading` one or two arguments fixed. MLIR compiles no function of `*arguments`."""

    def of_one(x: Any) -> Any:
        return function(x, *constants)

    def of_two(a: Any, b: Any) -> Any:
        return function(a, b, *constants)

    if not constants:
        return function
    return of_one if leading == 1 else of_two
