"""Every partition into exactly K clusters costs the same, and no other is allowed."""

from typing import Self

import numpy as np
from pydantic import Field

from rwf.plugin import Abilities, Array, Context, Prior


class Uniform(Prior):
    """Exactly K clusters."""

    name = "uniform"
    declares = Abilities(clusters=True, uniform=True)

    clusters: int | None = Field(default=None, ge=1)
    """K. By default, the pilot's."""

    def resolve(self, context: Context) -> Self:
        return self if self.clusters else self.replace(clusters=context.pilot.clusters)

    def costs(self, rows: int) -> tuple[Array, Array]:
        return np.where(np.arange(rows + 1) == self.clusters, 0.0, np.inf), np.zeros(rows + 1)
