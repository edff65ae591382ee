"""The Bregman divergence of φ(x) = x^exponent."""

from pydantic import Field

from rwf.plugin import BregmanLoss, Domain


class Power(BregmanLoss):
    """For values that are not negative, where a difference counts for more among large ones."""

    name = "power"
    domain = Domain(low=0)

    exponent: float = Field(default=3.0, gt=1)
    """At 2 this is the loss of k-means."""

    @staticmethod
    def phi(x: float, exponent: float) -> float:
        return float(x**exponent)

    @staticmethod
    def gradient(x: float, exponent: float) -> float:
        return float(exponent * x ** (exponent - 1))
