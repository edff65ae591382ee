"""The distributions of the Bayesian lasso's conditionals."""

import math

from rwf_kernels.random import Substream, at_attempt, uniforms

_FAR_TAIL = -25.0
"""Below this, erfc nears underflow, and four terms of its asymptotic series are exact to 1e-9."""


def normal_of(radius: float, angle: float) -> float:
    """Box and Muller's transform of two uniform numbers."""
    return math.sqrt(-2.0 * math.log(radius)) * math.cos(2.0 * math.pi * angle)


def log_half_integral(mean: float) -> float:
    """The log of the integral of exp(mean·u − u²/2) over u > 0."""
    if mean < _FAR_TAIL:
        small = 1.0 / (mean * mean)
        return math.log1p(-small * (1.0 - 3.0 * small * (1.0 - 5.0 * small))) - math.log(-mean)
    return 0.5 * mean * mean + math.log(math.sqrt(0.5 * math.pi) * math.erfc(-mean / math.sqrt(2.0)))


def positive_normal(stream: Substream, index: int, mean: float) -> float:
    """N(mean, 1) given that it is positive. In the tail, proposals are exponential (Robert 1995)."""
    rate, attempt = 0.5 * (math.hypot(mean, 2.0) - mean), 1
    while True:
        radius, angle, accept, _ = uniforms(at_attempt(stream, attempt), index)
        value = mean + normal_of(radius, angle) if mean > 0.0 else -math.log(radius) / rate
        if not value <= 0.0 and (mean > 0.0 or not math.log(accept) > -0.5 * (value - 1.0 / rate) ** 2):
            return value
        attempt += 1


def inverse_gaussian(stream: Substream, index: int, mean: float, shape: float) -> float:
    """By the method of Michael, Schucany and Haas (1976), with its smaller root written free of cancellation."""
    radius, angle, accept, _ = uniforms(stream, index)
    half = 0.5 * mean * normal_of(radius, angle) ** 2 / shape
    ratio = 1.0 + half + math.sqrt(half) * math.sqrt(half + 2.0)
    return mean / ratio if accept * (1.0 + ratio) <= ratio else mean * ratio
