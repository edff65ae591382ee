"""At most C features, each with a Beta(γ, 1) frequency. Broderick, Kulis and Jordan (2013), equations 13 to 15.

exact: −log binomial(C, K) − Σ log[B(size + γ, n − size + 1) / B(γ, n + 1)]        limit: penalty·K, up to C
"""

import math
from typing import Self

from pydantic import Field

from rwf.plugin import Abilities, Array, Context, PenalizedPrior, log_gamma


class BetaBernoulli(PenalizedPrior):
    """At most a given number of features. By default they cost nothing, which is K-features."""

    name = "beta-bernoulli"
    kind = "features"
    declares = Abilities(clusters=True, penalty=True, concentration=True)

    clusters: int | None = Field(default=None, ge=1)
    """The cap. By default, the pilot's number of features; or none, if a penalty bounds them."""

    def resolve(self, context: Context) -> Self:
        capped = self if self.clusters or self.penalty else self.replace(clusters=context.pilot.clusters)
        if not self.needs_calibration:
            return capped
        return capped.replace(concentration=1.0) if context.sampling else capped.replace(penalty=0.0)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        assert self.clusters is not None
        rows = counts[-1]
        count_cost = log_gamma(counts + 1) + log_gamma(self.clusters - counts + 1) - math.lgamma(self.clusters + 1)
        empty = math.lgamma(concentration) + math.lgamma(rows + 1)
        return count_cost, empty - log_gamma(counts + concentration) - log_gamma(rows - counts + 1)

    def log_normalizer(self, rows: int) -> float:
        assert self.clusters is not None and self.concentration is not None  # noqa: PT018
        empty = math.lgamma(self.concentration + 1) + math.lgamma(rows + 1) - math.lgamma(self.concentration + rows + 1)
        return -self.clusters * empty
