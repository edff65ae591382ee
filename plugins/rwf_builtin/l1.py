"""penalty·Σ |β|, on the coefficients of columns with a standard deviation of 1. Ng (2022), equation 2.2."""

from typing import ClassVar

from pydantic import Field

from rwf.plugin import Abilities, Prior


class L1(Prior):
    """The lasso's penalty, which sets some coefficients to exactly 0."""

    name = "l1"
    kind = "coefficients"
    declares = Abilities(penalty=True)
    formula: ClassVar[str] = "Σ|β|"

    penalty: float | None = Field(default=None, ge=0)
    """The cost of a unit of a standardised column's coefficient. By default it is cross-validated."""
