"""Exactly K clusters, each at a cost of strength·(size − n / K)² / (2·n / K)."""

from typing import Self

import numpy as np
from pydantic import Field

from rwf.plugin import Abilities, Array, Context, Prior


class EvenSizes(Prior):
    """Exactly K clusters, of similar sizes."""

    name = "even-sizes"
    declares = Abilities(clusters=True)

    clusters: int | None = Field(default=None, ge=1)
    """K. By default, the pilot's."""
    strength: float = Field(default=1.0, ge=0)
    """How strongly sizes are drawn towards their mean."""

    def resolve(self, context: Context) -> Self:
        return self if self.clusters else self.replace(clusters=context.pilot.clusters)

    def costs(self, rows: int) -> tuple[Array, Array]:
        counts, even = np.arange(rows + 1), rows / (self.clusters or 1)
        return np.where(counts == self.clusters, 0.0, np.inf), self.strength * (counts - even) ** 2 / (2 * even)
