"""The Chinese restaurant process, and the limit that keeps its rich-get-richer part (Ng 2022, equation 4.17).

exact: −K·log α − Σ log Γ(size)        limit: penalty·K − size_reward·Σ log Γ(size)
"""

import math
from typing import Self

from pydantic import Field, model_validator

from rwf.plugin import Abilities, Array, Context, PenalizedPrior, log_gamma


class ChineseRestaurant(PenalizedPrior):
    """Any number of clusters; the large ones attract more rows."""

    name = "crp"
    declares = Abilities(penalty=True, concentration=True)

    size_reward: float | None = Field(default=None, ge=0)
    """The strength of rich-get-richer beside a penalty. By default ½, or the loss per value if the loss has units."""

    @model_validator(mode="after")
    def _reward_needs_limit(self) -> Self:
        if self.size_reward is not None and self.concentration is not None:
            raise ValueError(
                "prior.size_reward (0 in dp-means and sdp-means) goes with a penalty, not with prior.concentration."
            )
        return self

    def resolve(self, context: Context) -> Self:
        if self.concentration is not None or self.size_reward is not None:
            return self
        return self.replace(size_reward=context.size_reward)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        return -counts * math.log(concentration), -log_gamma(counts)

    def limit_costs(self, counts: Array, penalty: float) -> tuple[Array, Array]:
        return penalty * counts, -(self.size_reward or 0.0) * log_gamma(counts)

    def log_normalizer(self, rows: int) -> float:
        assert self.concentration is not None
        return math.lgamma(self.concentration + rows) - math.lgamma(self.concentration)
