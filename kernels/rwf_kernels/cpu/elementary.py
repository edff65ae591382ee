"""exp and log in lanes, to within a few units in the last place."""

import math

from rwf_kernels.cpu.lanes import Lanes, binary_exponent, splat, two_to_the, where_less
from rwf_kernels.marks import inline

_LOG_2 = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / power for power in range(19, 0, -2))


@inline
def exp(x: Lanes) -> Lanes:
    """For x up to 700. Below −700, and at −∞, it is exactly 0."""
    doublings = x * (1.0 / _LOG_2) + _ROUNDER - _ROUNDER
    rest, series = x - doublings * _LOG_2, splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return where_less(x, -700.0, 0.0, series * two_to_the(doublings))


@inline
def log(x: Lanes) -> Lanes:
    """For x between 1e-300 and 1e300."""
    doublings = binary_exponent(x * math.sqrt(2.0))
    return doublings * _LOG_2 + log_near_one(x * two_to_the(0.0 - doublings))


@inline
def log_near_one(x: Lanes) -> Lanes:
    """For x between 1/√2 and √2, in either precision."""
    ratio = (x - 1.0) / (x + 1.0)
    series = _ATANH_SERIES[0] * (ratio * ratio) + _ATANH_SERIES[1]
    for coefficient in _ATANH_SERIES[2:]:
        series = series * (ratio * ratio) + coefficient
    return ratio * series
