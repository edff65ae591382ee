"""What the checks share: rows that suit a loss, and the wording of a failure."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rwf.plugin import Array, Loss
from rwf.plugin.base import Plugin

ROWS, COLUMNS = 18, 3


def require(plugin: Plugin, holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(f"The {plugin.section} {plugin.name!r} fails: {fault}")


def require_close(plugin: Plugin, found: Any, wanted: Any, fault: str, tolerance: float = 1e-7) -> None:
    """Equal, to a share of the largest value wanted."""
    found, wanted = np.broadcast_arrays(np.atleast_1d(found), wanted)
    differences = np.nan_to_num(np.abs(found - wanted), nan=np.inf)
    worst = np.unravel_index(differences.argmax(), differences.shape)
    holds = differences[worst] <= tolerance * max(np.abs(wanted).max(), 1e-9)
    require(plugin, holds, f"{fault} ({found[worst]:.9g} against {wanted[worst]:.9g}).")


def plain_function(loss: Loss, name: str) -> Callable[..., Any]:
    """One of the loss's static methods with its parameters filled in, not compiled."""
    return partial(getattr(loss, name), **loss.arguments(name))


def inner_values(loss: Loss, size: Any, rng: np.random.Generator) -> Array:
    """Values well inside the loss's domain."""
    low, high = loss.domain.low, loss.domain.high
    if math.isinf(low):
        low = high - 6 if math.isfinite(high) else -3
    return np.asarray(low + (min(high, low + 6) - low) * rng.uniform(0.05, 0.95, size))


def example_rows(loss: Loss, rng: np.random.Generator) -> Array:
    """Rows in the loss's domain, with one value on its lower edge if that belongs to it."""
    if loss.domain.binary:
        return (rng.random((ROWS, 3 * COLUMNS)) < 0.5).astype(float)
    x = inner_values(loss, (ROWS, COLUMNS), rng)
    if loss.needs().matrix:
        return np.asarray(np.linalg.norm(x[:, None] - x, axis=2))
    if math.isfinite(loss.domain.low) and not loss.domain.strict:
        x[0, 0] = loss.domain.low
    return x
