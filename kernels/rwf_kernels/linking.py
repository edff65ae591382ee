"""Follow a plain function to all that it reaches, to fingerprint it and to clone it for a compiler."""

import hashlib
import opcode
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from rwf_kernels.marks import Slot

Jit = Callable[[FunctionType, FunctionType], Any]
"""Makes a compiler's function from a clone, given the original as well."""

_LOAD_GLOBAL = opcode.opmap["LOAD_GLOBAL"]
_KNOWN_TO_COMPILERS = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator"}


@dataclass(frozen=True)
class Linked:
    """A value as compiled code will see it."""

    digest: str
    """Changes whenever anything that the value reaches does."""
    build: Callable[[], Any]
    cacheable: bool = True
    """False if something was reached that has no fingerprint."""


class Linker:
    """Links values under one choice of bindings for the slots."""

    def __init__(self, bindings: Mapping[str, Any], jit: Jit, built: dict[str, Any]) -> None:
        self._bindings, self._jit, self._built = bindings, jit, built
        self._functions: dict[FunctionType, Linked | None] = {}

    def link(self, value: Any, names: tuple[str, ...] = ()) -> Linked:
        """`names` are those that the referring code mentions: only they are followed into a module."""
        if isinstance(value, Slot):
            return self.link(self._bindings[value.name], names)
        value = getattr(value, "py_func", value)
        if _is_known(value):
            return _as_is(value, f"{getattr(value, '__module__', '')}.{value.__name__}")
        if isinstance(value, FunctionType):
            return self._link_function(value)
        if isinstance(value, ModuleType):
            return self._link_module(value, names)
        description = _describe(value)
        if description is None:
            return Linked(uuid.uuid4().hex, lambda: value, cacheable=False)
        return _as_is(value, description)

    def _link_module(self, module: ModuleType, names: tuple[str, ...]) -> Linked:
        members = {
            name: self.link(member, names) for name in names if (member := vars(module).get(name, module)) is not module
        }

        def build(digest: str) -> ModuleType:
            copy = ModuleType(f"{module.__name__}_{digest}")
            vars(copy).update({name: member.build() for name, member in members.items()})
            return copy

        return self._combine(module.__name__, members, build)

    def _link_function(self, function: FunctionType) -> Linked:
        if function in self._functions:
            if (known := self._functions[function]) is None:
                raise RecursionError(f"{function.__name__} calls itself; write it as a loop")
            return known
        self._functions[function] = None
        code = function.__code__
        names = tuple(dict.fromkeys(name for part in _nested(code) for name in part.co_names))
        scope = function.__globals__
        reached = {name: self.link(scope[name], names) for name in _globals_read(code) if name in scope}
        cells = [self.link(cell.cell_contents, names) for cell in function.__closure__ or ()]

        def build(digest: str) -> Any:
            clone = FunctionType(
                code,
                {"__name__": __name__} | {name: value.build() for name, value in reached.items()},
                function.__name__,
                function.__defaults__,
                tuple(CellType(cell.build()) for cell in cells),
            )
            # Machine code is linked by name, across processes too, so different code must differ in name.
            clone.__qualname__ = f"{function.__name__}_{digest}"
            return self._jit(clone, function)

        parts = reached | {f"cell {index}": cell for index, cell in enumerate(cells)}
        parts["defaults"] = self.link(function.__defaults__)
        own = f"{_describe(code)}{sorted(function.__dict__)}{is_kernel(function)}"
        linked = self._functions[function] = self._combine(own, parts, build)
        return linked

    def _combine(self, own: str, parts: Mapping[str, Linked], build: Callable[[str], Any]) -> Linked:
        digest = digest_of(own + "".join(f"{name}={part.digest}" for name, part in parts.items()))

        def build_once() -> Any:
            if digest not in self._built:
                self._built[digest] = build(digest)
            return self._built[digest]

        return Linked(digest, build_once, all(part.cacheable for part in parts.values()))


def digest_of(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:32]


def is_kernel(function: FunctionType) -> bool:
    """Whether a function is this package's own rather than a plugin's."""
    return (function.__module__ or "").partition(".")[0] == __package__


@cache
def source_digest(module: str) -> str:
    return digest_of(Path(str(sys.modules[module].__file__)).read_bytes())


def _as_is(value: Any, description: str) -> Linked:
    return Linked(digest_of(description), lambda: value)


def _is_known(value: Any) -> bool:
    """Whether compilers supply this module or function themselves."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _KNOWN_TO_COMPILERS
    if isinstance(value, FunctionType | BuiltinFunctionType | type | type(np.sum)):
        return (value.__module__ or "").partition(".")[0] in _KNOWN_TO_COMPILERS
    return isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@cache
def _globals_read(code: CodeType) -> tuple[str, ...]:
    """From the raw bytecode, because `dis` would take a tenth of a short run."""
    names: dict[str, None] = {}
    for part in _nested(code):
        high = 0
        for operation, low in zip(part.co_code[::2], part.co_code[1::2], strict=True):
            if operation == _LOAD_GLOBAL:
                names[part.co_names[(high | low) >> 1]] = None
            high = (high | low) << 8 if operation == opcode.EXTENDED_ARG else 0
    return tuple(names)


def _describe(value: Any) -> str | None:
    """Text that differs whenever the constant would compile differently, or None if there is no telling."""
    if value is None or value is Ellipsis or isinstance(value, bool | int | float | complex | str | bytes | np.generic):
        return f"{type(value).__name__}:{value!r}"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{digest_of(value.tobytes())}"
    if isinstance(value, tuple | frozenset):
        items = [_describe(item) for item in (value if isinstance(value, tuple) else sorted(value, key=repr))]
        return None if None in items else f"{getattr(value, '_fields', '')}{items}"
    if isinstance(value, CodeType):
        names = (value.co_names, value.co_varnames, value.co_freevars, value.co_argcount)
        return f"{value.co_code.hex()}{_describe(value.co_consts)}{names}"
    if isinstance(value, type) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__qualname__}{value._fields}"
    if (module := getattr(value, "__module__", None) or "").partition(".")[0] == __package__:
        return f"{value.__name__}{source_digest(module)}"  # an intrinsic
    return None
