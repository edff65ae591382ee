"""The Indian buffet process, over ordered lists of features. Broderick, Kulis and Jordan (2013), equations 4 and 6.

exact: −K·log γ + log K! − Σ log[(size − 1)!·(n − size)! / n!]        limit: penalty·K
"""

import math
from typing import Self

from rwf.plugin import Abilities, Array, Context, PenalizedPrior, log_gamma


class IndianBuffet(PenalizedPrior):
    """Any number of features; a row may have several, or none."""

    name = "ibp"
    kind = "features"
    declares = Abilities(penalty=True, concentration=True)

    def resolve(self, context: Context) -> Self:
        if not context.sampling or self.penalty is not None:
            return self
        # The prior expects γ·(1 + 1/2 + … + 1/n) features.
        expected = context.clusters / _harmonic(len(context.x)) if context.clusters else 1.0
        return self.with_defaults(concentration=expected)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        rows = counts[-1]
        count_cost = log_gamma(counts + 1) - counts * math.log(concentration)
        return count_cost, math.lgamma(rows + 1) - log_gamma(counts) - log_gamma(rows - counts + 1)

    def log_normalizer(self, rows: int) -> float:
        assert self.concentration is not None
        return self.concentration * _harmonic(rows)


def _harmonic(rows: int) -> float:
    return math.fsum(1 / row for row in range(1, rows + 1))
