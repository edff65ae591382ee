"""From a mixture's log densities to weighted responsibilities and sampled labels, in one pass over memory.

Arrays are single precision. Rows go a tile at a time, and every inner loop runs along them so that it vectorises.
"""

from typing import Any

import numpy as np

from rwf_kernels.marks import Array, inline

TILE = 512
_F = np.float32
_LEAST_LOG, _ZERO, _ONE, _SIXTY_FOURTH = _F(-35.0), _F(0.0), _F(1.0), _F(1 / 64)
_C2, _C3, _C4, _C5, _C6, _C7 = (_F(1 / factorial) for factorial in (2, 6, 24, 120, 720, 5040))


@inline
def _exp(x: Any) -> Any:
    """For x from −35 to 35, to about five digits: the series at x/64, squared six times."""
    t = x * _SIXTY_FOURTH
    y = _ONE + t * (_ONE + t * (_C2 + t * (_C3 + t * (_C4 + t * (_C5 + t * (_C6 + t * _C7))))))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


def _raise_to(top: Array, values: Array, shift: float) -> None:
    for row in range(top.shape[0]):
        value = values[row] + shift
        top[row] = value if value > top[row] else top[row]


def _exponentiate(values: Array, shift: float, top: Array, total: Array) -> None:
    for row in range(values.shape[0]):
        difference = values[row] + shift - top[row]
        odds = _exp(_LEAST_LOG if difference < _LEAST_LOG else difference)
        values[row] = odds
        total[row] += odds


def _count_below(odds: Array, left: Array, labels: Array) -> None:
    for row in range(odds.shape[0]):
        left[row] -= odds[row]
        labels[row] += _ONE if left[row] > _ZERO else _ZERO


def _add_background(background: Array, top: Array, total: Array, weights: Array, scale: Array) -> None:
    for row in range(total.shape[0]):
        difference = background[row] - top[row]
        outlying = difference > -_LEAST_LOG
        total[row] += _exp(-_LEAST_LOG if outlying else _LEAST_LOG if difference < _LEAST_LOG else difference)
        scale[row] = _ZERO if outlying else weights[row] / total[row]


def _multiply(values: Array, factors: Array) -> None:
    for row in range(values.shape[0]):
        values[row] *= factors[row]


def share_out(
    densities: Array, log_shares: Array, background: Array, weights: Array, uniforms: Array, out: Array, scale: Array
) -> None:
    """Turn `densities` (fit, cluster, row) into weights times responsibilities, the background's part left out.

    `out` is (3, fit, row), and gets each row's greatest log odds, its total odds over those, and its label. Labels are
    sampled only if `uniforms` has rows, and it is then overwritten. `scale` is room for a tile.
    """
    fits, clusters, rows = densities.shape
    for fit in range(fits):
        for first in range(0, rows, TILE):
            last = min(first + TILE, rows)
            top, total, labels = out[0, fit, first:last], out[1, fit, first:last], out[2, fit, first:last]
            for row in range(last - first):
                top[row], total[row], labels[row] = -np.inf, _ZERO, _ZERO
            for cluster in range(clusters):
                _raise_to(top, densities[fit, cluster, first:last], log_shares[fit, cluster])
            for cluster in range(clusters):
                _exponentiate(densities[fit, cluster, first:last], log_shares[fit, cluster], top, total)
            if uniforms.shape[1]:
                _multiply(uniforms[fit, first:last], total)
                for cluster in range(clusters - 1):
                    _count_below(densities[fit, cluster, first:last], uniforms[fit, first:last], labels)
            _add_background(background[first:last], top, total, weights[fit, first:last], scale)
            for cluster in range(clusters):
                _multiply(densities[fit, cluster, first:last], scale)
