"""Numbers as people read them."""

import math
from typing import Any

import numpy as np


def number(value: Any) -> str:
    """Four significant digits, and no exponent for an everyday size."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def numbers(values: Any) -> list[str]:
    """With the same decimals: enough for four digits of a typical value, and for two of their range."""
    finite = np.asarray(values)[np.isfinite(values)]
    if not finite.any():
        return list(map(number, values))
    typical, extent = float(np.median(np.abs(finite[finite != 0]))), float(finite.max()) - float(finite.min())
    size = math.floor(math.log10(max(typical, extent / 10)))
    digits = 4 if extent < 1e-11 * typical else max(4, 2 + size - math.floor(math.log10(extent)))
    spelling = f"z,.{max(0, digits - 1 - size)}f" if -4 <= size < 12 else f".{digits - 1}e"
    return [format(value, spelling) if math.isfinite(value) else number(value) for value in values]
