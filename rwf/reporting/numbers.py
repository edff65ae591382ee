"""Numbers as people read them."""

import math
from typing import Any

import numpy as np


def number(value: Any) -> str:
    """Four significant digits, and no exponent for an everyday size."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def numbers(values: Any, digits: int = 4) -> list[str]:
    """With the same decimals: enough for `digits` of a typical value, and for two of their range."""
    finite = np.asarray(values)[np.isfinite(values)]
    if not finite.any():
        return list(map(number, values))
    typical, extent = float(np.median(np.abs(finite[finite != 0]))), float(finite.max()) - float(finite.min())
    size = math.floor(math.log10(max(typical, extent / 10)))
    digits = digits if extent < 1e-11 * typical else max(digits, 2 + size - math.floor(math.log10(extent)))
    spelling = f"z,.{max(0, digits - 1 - size)}f" if -4 <= size < 12 else f".{digits - 1}e"
    return [format(value, spelling) if math.isfinite(value) else number(value) for value in values]


def rounded(value: float, extent: float = 0.0) -> str:
    """For a sentence: three digits; more if values that span `extent` need them, and two if it is small among them."""
    if not value or not 1e-4 <= abs(value) < 1e12:
        return f"{value:z.3g}"
    unit = min(abs(value) / 100, max(extent / 10, abs(value) * 1e-12) if extent > 0 else math.inf)
    decimals = -math.floor(math.log10(unit * 10 if abs(value) < extent / 10 else unit))
    if value == round(value) and abs(value) < 10_000:  # a year, a code or a count
        return f"{value:.0f}" if 1800 <= value < 2200 else f"{value:,.0f}"
    text = f"{round(value, decimals):,.{max(0, decimals)}f}"
    return text.rstrip("0").rstrip(".") if decimals > 0 else text


def whole_percent(share: float) -> str:
    """Only none and all read as 0% and 100%."""
    if math.isnan(share):
        return ""
    return "<1%" if 1e-12 < share <= 0.005 else ">99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"
