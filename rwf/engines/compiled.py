"""A plugin's plain functions, compiled. A failure is reported under its name.

Kernels pass each function one more argument, the tuple of `parameters_of`, so that a new value needs no new code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from rwf.errors import PluginError
from rwf.plugin import Array, Loss
from rwf_kernels.compiler import compile_kernel, with_parameters
from rwf_kernels.cpu import evaluate

_ROUNDING = 1e-12
"""A dissimilarity no further below 0 than this, or this share of the largest, is a rounded 0."""


def _variable(loss: Loss) -> dict[str, Any]:
    values = {key: value for name in loss.compiled for key, value in loss.arguments(name).items()}
    numeric = (key for key, value in values.items() if np.asarray(value).dtype.kind in "bif")
    return {key: values[key] for key in numeric if key not in loss.constants}


def parameters_of(loss: Loss) -> tuple[Any, ...]:
    """The numbers and arrays that its functions take."""
    return tuple(_variable(loss).values())


def bindings_of(loss: Loss) -> dict[str, Callable[..., Any]]:
    """For the kernels' slots of the same names."""
    return {
        name: with_parameters(getattr(loss, name), leading, loss.arguments(name), list(_variable(loss)))
        for name, leading in loss.compiled.items()
    }


def elementwise(loss: Loss, name: str, values: Array) -> Array:
    """`phi` or `gradient` of each value."""
    flat = np.require(values, np.float64, ["C", "W"]).reshape(-1)
    out = np.empty_like(flat)
    run_plugin(loss, evaluate.each_value, {"function": bindings_of(loss)[name]}, flat, parameters_of(loss), out)
    return out.reshape(np.shape(values))


def dissimilarities(loss: Loss, rows: Array, others: Array) -> Array:
    """A pairwise loss between each of `rows` and each of `others`."""
    out = np.empty((len(rows), len(others)))
    pair = (np.require(part, np.float64, ["C", "W"]) for part in (rows, others))
    run_plugin(loss, evaluate.each_pair, bindings_of(loss), *pair, parameters_of(loss), out)
    if np.fmin.reduce(out, axis=None, initial=0.0) < 0:
        out[(out < 0) & (out >= -_ROUNDING * np.nanmax(out, initial=1.0))] = 0.0
    return out


def try_compiling(loss: Loss) -> None:
    """Its functions of one value or two rows, unless they wait for `resolve` to choose a parameter."""
    for name in () if loss.unset() else loss.compiled:
        if name in ("phi", "gradient"):
            elementwise(loss, name, np.empty(0))
        elif name == "dissimilarity":
            dissimilarities(loss, np.empty((0, 1)), np.empty((0, 1)))


def run_plugin(loss: Loss, entry: Callable[..., Any], bindings: dict[str, Any], *arguments: Any) -> Any:
    """Call a small kernel that reaches a plugin's code, so that a fault in that code is met here first."""
    try:
        return compile_kernel(entry, **bindings)(*arguments)
    except (NumbaError, RecursionError, NameError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        causes = [line for line in lines if not line.startswith(("Failed in", "No implementation", "During:"))]
        mend = f"Write {' and '.join(loss.compiled)} with numbers, loops and the math module only."
        if unset := loss.unset():
            mend = f"Its parameter {unset[0]!r} is None: give it a value, or have `resolve` choose one."
        raise PluginError(
            f"The loss {loss.name!r} ({type(loss).__module__}) does not compile: {(causes or lines)[0]} {mend}"
        ) from error
