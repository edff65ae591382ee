"""D(x, μ) = x / μ − log(x / μ) − 1, which depends only on the ratio. Itakura and Saito (1968)."""

import math

from rwf.plugin import BregmanLoss, Domain


class ItakuraSaito(BregmanLoss):
    """For positive values whose noise grows with their size, such as spectra or waiting times."""

    name = "itakura-saito"
    domain = Domain(low=0, strict=True)

    @staticmethod
    def phi(x: float) -> float:
        return -math.log(x)

    @staticmethod
    def gradient(x: float) -> float:
        return -1.0 / x
