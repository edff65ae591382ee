"""At most C clusters with symmetric Dirichlet shares. Broderick, Kulis and Jordan (2013), equations 11 and 12.

exact: −log[C! / (C − K)!] − Σ log[Γ(size + θ) / Γ(θ)]        limit: penalty·K, up to C
"""

import math
from typing import Self

from pydantic import Field

from rwf.plugin import Abilities, Array, Context, PenalizedPrior, log_gamma


class DirichletMultinomial(PenalizedPrior):
    """At most a given number of clusters."""

    name = "dirichlet-multinomial"
    declares = Abilities(clusters=True, penalty=True, concentration=True)

    clusters: int | None = Field(default=None, ge=1)
    """The cap. By default, the pilot's number of clusters."""

    def resolve(self, context: Context) -> Self:
        capped = self if self.clusters else self.replace(clusters=context.pilot.clusters)
        # Only a marginal loss is on the exact prior's scale. With any other, the limit is calibrated.
        exact = self.penalty is None and context.marginal
        return capped.with_defaults(concentration=1.0) if exact else capped

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        assert self.clusters is not None
        count_cost = log_gamma(self.clusters - counts + 1) - math.lgamma(self.clusters + 1)
        return count_cost, math.lgamma(concentration) - log_gamma(counts + concentration)

    def log_normalizer(self, rows: int) -> float:
        assert self.clusters is not None and self.concentration is not None  # noqa: PT018
        total = self.clusters * self.concentration
        return math.lgamma(total + rows) - math.lgamma(total)
