"""Σ weight·(target − intercept − x'β)², with no factor of 1/2n. Ng (2022), equation 2.3."""

from typing import ClassVar

from rwf.plugin import RegressionLoss


class LeastSquares(RegressionLoss):
    """The squared error of a linear prediction of the target."""

    name = "least-squares"
    formula: ClassVar[str] = "Σ residual²"
