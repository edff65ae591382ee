"""The Bayesian lasso's prior (Park and Casella 2008), with exact zeros as in Ng (2022), section 2.4.1.

which columns:     every number of columns is as likely, and so is every set of that many
a coefficient:     (penalty / 2σ)·exp(−penalty·|β| / σ), on a column with a standard deviation of 1
the errors' σ²:    1/σ²
"""

from typing import ClassVar

from pydantic import Field, PositiveFloat

from rwf.plugin import Abilities, Prior


class SpikeAndLaplace(Prior):
    """Each coefficient is exactly 0, or has a Laplace distribution."""

    name = "laplace"
    kind = "coefficients"
    declares = Abilities(penalty=True)
    formula: ClassVar[str] = "0 or exp(−|β|/σ)"

    penalty: PositiveFloat | None = None
    """The Laplace rate (λ) of a standardised column's coefficient over the errors' σ. By default it is sampled."""
    penalty_prior: list[PositiveFloat] = Field(default=[1.0, 1.0], min_length=2, max_length=2)
    """The shape and rate of the Gamma prior of a sampled penalty."""
