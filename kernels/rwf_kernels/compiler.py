"""The one jit policy: plain Python functions in, a serial `nogil` CPU kernel out."""

import os
import threading
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from rwf_kernels.cache import KernelCache
from rwf_kernels.linking import Linker, digest_of, is_kernel, source_digest
from rwf_kernels.marks import Function, inline
from rwf_kernels.pipeline import Pipeline

_helpers: dict[str, Any] = {}
_kernels: dict[Hashable, Any] = {}
_lock = threading.RLock()


def compile_kernel(entry: Function, /, **bindings: Any) -> Function:
    """`entry` and all that it calls, with each slot bound by name. It compiles, or loads, at its first call."""
    with _lock:
        linker = Linker(bindings, _jit, _helpers)
        # This package cannot change while it runs, so only what comes from outside is fingerprinted at every call.
        key = tuple(_identity(value, linker) for value in (entry, *bindings.values())), tuple(bindings)
        if key not in _kernels:
            linked = linker.link(entry)
            kernel = numba.njit(linked.build().py_func, **_options(entry))
            policy = "".join(map(source_digest, (__name__, Linker.__module__, Pipeline.__module__)))
            kernel._cache = KernelCache(entry.__name__, digest_of(linked.digest + policy) if linked.cacheable else None)
            _kernels[key] = _kernels.setdefault(linked.digest, kernel)
        compiled: Function = _kernels[key]
        return compiled


def _identity(value: Any, linker: Linker) -> Hashable:
    ours = is_kernel(value) if isinstance(value, FunctionType) else isinstance(value, ModuleType)
    ours = ours and getattr(value, "__module__", None) != __name__  # the wrappers below hold a plugin's code
    return value if ours else linker.link(value).digest


def with_parameters(
    function: Callable[..., Any], leading: int, values: Mapping[str, Any], variable: list[str]
) -> Callable[..., Any]:
    """`function` of its `leading` arguments and a tuple of the `variable` parameters. Other `values` are constants."""
    first = [f"value_{place}" for place in range(leading)]
    rest = [f"parameters[{variable.index(name)}]" if name in variable else f"constant_{name}" for name in values]
    scope: dict[str, Any] = {f"constant_{name}": value for name, value in values.items()}
    scope |= {"function": function, "__name__": __name__}
    exec(_wrapper(", ".join(first), ", ".join(first + rest)), scope)
    bound: Callable[..., Any] = inline(scope["bound"])
    return bound


@cache
def _wrapper(taken: str, passed: str) -> CodeType:
    return compile(f"def bound({taken}, parameters): return function({passed})", __file__, "exec")


def _options(function: Any) -> dict[str, Any]:
    return {
        "nogil": True,
        "error_model": "numpy",
        # Sums may be reordered and fused; infinities, which priors rely on, keep their meaning.
        # In a plugin, `afn` turns a constant whole power into products, several times faster than `pow`.
        "fastmath": {"contract", "reassoc", "nsz"} if is_kernel(function) else {"contract", "afn"},
        # Without numba's runtime, arrays pass between functions free of reference counts, and none can be made.
        "_nrt": not is_kernel(function),
        "no_cfunc_wrapper": True,
        "pipeline_class": Pipeline if is_kernel(function) else Compiler,
    }


def _jit(clone: FunctionType, original: FunctionType) -> Any:
    inline = "inline" in original.__dict__ or not is_kernel(original)
    return numba.njit(clone, no_cpython_wrapper=True, forceinline=inline, **_options(original))


if hasattr(os, "register_at_fork"):
    # A child must not inherit a lock that one of the parent's other threads holds.
    def _acquire() -> None:
        _lock.acquire()
        global_compiler_lock._lock.acquire()

    def _release() -> None:
        global_compiler_lock._lock.release()
        _lock.release()

    os.register_at_fork(before=_acquire, after_in_parent=_release, after_in_child=_release)
