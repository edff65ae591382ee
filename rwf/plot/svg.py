"""The rows in a plane as SVG for a page. It needs no matplotlib, and stays sharp on a phone and in print."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from rwf.plot.palette import as_hex, colors, paler
from rwf.plot.projection import HOLLOW, Projection, anchors, fences
from rwf.plot.text import shortened
from rwf.plugin import Array

MOST_DOTS = 4000
_WIDTH, _HEIGHT = 720, 500
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 712, 8, 436
_MOST_BADGES, _BADGE = 12, 13
_LETTER, _LINE = 6.6, 12
"""About the width and height of a letter in a label."""
_SHADES = 3


def scatter(shown: Projection, labels: Array, uncertainty: Array, words: Sequence[Sequence[str]] = ()) -> str:
    """`labels` and `uncertainty` are those of all rows, and `words` each cluster's. An outlier is drawn at the edge."""
    labels, uncertainty = labels[shown.rows], uncertainty[shown.rows]
    x, x_ticks = _axis(shown.points[:, 0], shown.logarithmic[0], _LEFT, _RIGHT)
    y, y_ticks = _axis(shown.points[:, 1], shown.logarithmic[1], _BOTTOM, _TOP)
    parts = [f'<rect class="frame" x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}"/>']
    for place, text in x_ticks if shown.measured[0] else ():
        parts += [f'<path class="grid" d="M{place:.0f} {_TOP}V{_BOTTOM}"/>', _text(text, place, _BOTTOM + 22, "tick")]
    for place, text in y_ticks if shown.measured[1] else ():
        parts += [
            f'<path class="grid" d="M{_LEFT} {place:.0f}H{_RIGHT}"/>',
            _text(text, _LEFT - 8, place, "tick", True),
        ]
    parts.append(_text(shortened(shown.names[0], 48), (_LEFT + _RIGHT) / 2, _BOTTOM + 54, "axis"))
    parts.append(_text(shortened(shown.names[1], 36), _LEFT - 40, (_TOP + _BOTTOM) / 2, "axis", True))
    parts += [*_dots(x, y, labels, uncertainty), *_badges(np.column_stack([x, y]), labels, words)]
    title = "The rows in two dimensions, coloured by cluster"
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">{"".join(parts)}</svg>'


def _axis(values: Array, logarithmic: bool, start: float, end: float) -> tuple[Array, list[tuple[float, str]]]:
    """Each value's place, and the ticks' places and texts."""
    along = np.log10(values) if logarithmic else values
    low, high = fences(along)
    margin = 0.03 * (high - low) or 0.5 * max(1.0, abs(low))
    low, high = low - margin, high + margin
    if logarithmic and high - low > 1:
        steps = (1, 2, 5) if high - low < 2.5 else (1,)
        powers = range(math.floor(low), math.ceil(high), math.ceil((high - low) / 6))
        ticks = np.array([step * 10.0**power for power in powers for step in steps])
    else:
        ticks = _round_numbers(*(10**low, 10**high) if logarithmic else (low, high))

    def placed(points: Array) -> Array:
        places: Array = start + (end - start) * ((points - low) / (high - low)).clip(0, 1)
        return places

    at = np.log10(ticks) if logarithmic else ticks
    inside = (at > low + margin) & (at < high - margin)
    return placed(along), list(zip(placed(at[inside]), (f"{tick:z,.10g}" for tick in ticks[inside]), strict=True))


def _round_numbers(low: float, high: float) -> Array:
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (unit * factor) <= 6)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1.0)


def _text(text: str, x: float, y: float, kind: str, upright: bool = False) -> str:
    turn = f' transform="rotate(-90 {x:.0f} {y:.0f})"' if upright else ""
    return f'<text class="{kind}" x="{x:.0f}" y="{y:.0f}"{turn}>{escape(text)}</text>'


def _dots(x: Array, y: Array, labels: Array, uncertainty: Array) -> list[str]:
    """A group for each shade of each cluster: the palest and the smallest on top."""
    palette, radius = colors(int(labels.max()) + 1), float(np.clip(20 / len(labels) ** 0.25, 2.4, 6))
    shades = np.round(np.minimum(uncertainty / HOLLOW, 1) * _SHADES).astype(int)
    groups = []
    for key in np.unique(keys := shades * len(palette) + labels):
        shade, cluster = divmod(key, len(palette))
        places = zip(x[keys == key], y[keys == key], strict=True)
        dots = "".join(f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{radius:.1f}"/>' for a, b in places)
        fill, edge = as_hex(paler(palette[cluster], shade / _SHADES)), as_hex(0.85 * palette[cluster])
        groups.append(f'<g class="dots" fill="{fill}" stroke="{edge}">{dots}</g>')
    return groups


def _badges(points: Array, labels: Array, words: Sequence[Sequence[str]]) -> list[str]:
    """Each cluster's number, unless a larger cluster's stands there; so colour is not the only key.

    Many badges would hide the dots. Numbers then stand bare above their clusters, as they do beside a keyword.
    """
    palette, middles = colors(int(labels.max()) + 1), anchors(points, labels)
    bare, taken, badges = len(middles) > _MOST_BADGES or any(words), np.empty((0, 4)), []
    middles = {cluster: middle - (0, _LINE * bare) for cluster, middle in middles.items()}
    for cluster, middle in middles.items() if labels.any() else ():
        named = [f"{cluster} {shortened(word, 16)}" for word in words[cluster][:1]] if words else []
        for text in (*named, str(cluster)):
            half = np.array([_LETTER * len(text) + 2, _LINE]) / 2 if bare else np.full(2, 0.75 * _BADGE)
            x, y = place = np.clip(middle, np.add((_LEFT, _TOP), half), np.subtract((_RIGHT, _BOTTOM), half))
            others = np.array([own for other, own in middles.items() if other > cluster and text in named])
            if (np.abs(taken[:, :2] - place) < taken[:, 2:] + half).all(axis=1).any():
                continue
            if len(others) and (np.abs(others - place) < np.add(half, (_LETTER, _LINE / 2))).all(axis=1).any():
                continue  # a word must not take the place of a smaller cluster's number
            taken, edge = np.vstack([taken, [*place, *half]]), as_hex(palette[cluster])
            badges += (
                [] if bare else [f'<circle class="badge" cx="{x:.0f}" cy="{y:.0f}" r="{_BADGE}" stroke="{edge}"/>']
            )
            badges.append(_text(text, x, y, "label" if bare else "number"))
            break
    return badges
