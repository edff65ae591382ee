"""The colours of all pictures and pages."""

import colorsys
import math

import numpy as np

from rwf.plugin import Array

INK, QUIET, RULE = "#1d2733", "#5c6977", "#c5ccd4"
PALETTE = ("#2a6fb0", "#e0821a", "#1a9673", "#c8433f", "#8659b5", "#3fb0d0", "#d468a8", "#8a9a24", "#8c5e3c", "#5c6977")
ACCENT = PALETTE[0]
_LUMA, _BRIGHTEST = np.array([0.2126, 0.7152, 0.0722]), 0.58
"""Yellows and greens are dimmed to this, or a white number on them could not be read."""
_GOLDEN = (math.sqrt(5) - 1) / 2


def colors(count: int) -> Array:
    """RGB for each cluster. Past the palette, hues step by the golden angle, so that near numbers look unlike."""
    further = (
        colorsys.hls_to_rgb(number * _GOLDEN % 1, (0.36, 0.46, 0.56)[number % 3], 0.6)
        for number in range(count - len(PALETTE))
    )
    return np.array([*map(rgb, PALETTE[:count]), *map(_dimmed, map(np.array, further))])


def rgb(color: str) -> Array:
    return np.frombuffer(bytes.fromhex(color[1:]), np.uint8) / 255


def as_hex(color: Array) -> str:
    return "#" + bytes(round(255 * part) for part in color).hex()


def paler(color: Array, amount: Array | float) -> Array:
    """White at an `amount` of 1."""
    mixed: Array = np.minimum(color + (1 - color) * np.minimum(amount, 1.0)[..., None], 1.0)
    return mixed


def _dimmed(color: Array) -> Array:
    return color * min(1.0, _BRIGHTEST / float(color @ _LUMA))
