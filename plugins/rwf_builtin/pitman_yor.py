"""The Pitman-Yor process: −Σ_{0<j<K} log(α + j·σ) − Σ log[Γ(size − σ) / Γ(1 − σ)]. Its limit is penalty·K."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rwf.plugin import Abilities, Array, Context, PenalizedPrior, log_gamma


class PitmanYor(PenalizedPrior):
    """Any number of clusters, with a long tail of small ones."""

    name = "pitman-yor"
    declares = Abilities(penalty=True, concentration=True, discount=True)

    discount: float | None = Field(default=None, ge=0, lt=1)
    """σ of the exact prior: the larger, the more small clusters. By default ¼, at a concentration of 1."""

    @model_validator(mode="after")
    def _discount_needs_exact(self) -> Self:
        if self.discount is not None and self.penalty is not None:
            raise ValueError("prior.discount goes with prior.concentration and not with prior.penalty.")
        return self

    def resolve(self, context: Context) -> Self:
        # Where a lone row has no loss, the exact prior would leave most rows alone, so the limit is calibrated.
        unset = self.concentration is None and self.discount is None
        if self.penalty is not None or (unset and (context.clusters or not context.marginal)):
            return self
        return self.with_defaults(concentration=1.0, discount=0.25)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        discount = self.discount or 0.0
        openings = np.where(counts > 1, -np.log(concentration + np.maximum(counts - 1, 0) * discount), 0.0)
        return np.cumsum(openings), math.lgamma(1 - discount) - log_gamma(counts - discount)

    def log_normalizer(self, rows: int) -> float:
        assert self.concentration is not None
        return math.lgamma(self.concentration + rows) - math.lgamma(self.concentration + 1)
