"""D(x, μ) = −x·log μ − (1 − x)·log(1 − μ), at centres (Σx + ½) / (size + 1).

Rigon, Herring and Dunson (2023), equation 18.
"""

import math

import numpy as np

from rwf.plugin import Array, BregmanLoss, Domain


class Bernoulli(BregmanLoss):
    """For columns of 0 and 1, or no and yes."""

    name = "bernoulli"
    domain = Domain(0, 1, binary=True)
    log_likelihood = True

    @staticmethod
    def phi(x: float) -> float:
        return x * math.log(x) + (1.0 - x) * math.log(1.0 - x) if 0.0 < x < 1.0 else 0.0

    @staticmethod
    def gradient(x: float) -> float:
        return math.log(x / (1.0 - x))

    def pseudo_rows(self, x: Array) -> tuple[float, Array]:
        return 1.0, np.full(x.shape[1], 0.5)
