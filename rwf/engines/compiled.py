"""A plugin's plain functions, bound to its parameters and compiled. A failure is reported under its name."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from rwf.errors import PluginError
from rwf.plugin import Array, Loss
from rwf_kernels.compiler import compile_kernel, with_constants
from rwf_kernels.cpu import evaluate


def functions_of(loss: Loss) -> dict[str, Callable[..., Any]]:
    """Bindings for the kernels' slots of the same names."""
    return {name: _bound(loss, name, leading) for name, leading in loss.compiled.items()}


def _bound(loss: Loss, name: str, leading: int) -> Callable[..., Any]:
    function = getattr(loss, name)
    values = (getattr(loss, parameter) for parameter in list(inspect.signature(function).parameters)[leading:])
    return with_constants(function, tuple(np.array(value) if isinstance(value, list) else value for value in values))


def elementwise(loss: Loss, name: str, values: Array) -> Array:
    """`phi` or `gradient` of each value."""
    flat = np.require(values, np.float64, ["C", "W"]).reshape(-1)
    out = np.empty_like(flat)
    run_plugin(loss, evaluate.each_value, {"function": functions_of(loss)[name]}, flat, out)
    return out.reshape(np.shape(values))


def dissimilarities(loss: Loss, rows: Array, others: Array) -> Array:
    """A pairwise loss between each of `rows` and each of `others`."""
    out = np.empty((len(rows), len(others)))
    pair = (np.require(part, np.float64, ["C", "W"]) for part in (rows, others))
    run_plugin(loss, evaluate.each_pair, functions_of(loss), *pair, out)
    return out


def run_plugin(loss: Loss, entry: Callable[..., Any], bindings: dict[str, Any], *arguments: Any) -> Any:
    """Call a small kernel that reaches a plugin's code, so that a fault in that code is met here first."""
    try:
        return compile_kernel(entry, **bindings)(*arguments)
    except (NumbaError, RecursionError, NameError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        causes = [line for line in lines if not line.startswith(("Failed in", "No implementation", "During:"))]
        raise PluginError(
            f"The loss {loss.name!r} ({type(loss).__module__}) does not compile: {(causes or lines)[0]} "
            f"Write {' and '.join(loss.compiled)} with numbers, loops and the math module only."
        ) from error
