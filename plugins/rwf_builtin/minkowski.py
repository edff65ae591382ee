"""dissimilarity(a, b) = (Σ |a − b|^p)^(power / p). Rigon, Herring and Dunson (2023), section 5."""

import math

from pydantic import Field

from rwf.plugin import Array, PairwiseLoss


class Minkowski(PairwiseLoss):
    """The mean distance between a cluster's rows."""

    name = "minkowski"
    shift_invariant = True

    p: float = Field(default=1.0, ge=1)
    """The order: 1 is Manhattan distance, 2 Euclid's."""
    power: float = Field(default=1.0, gt=0)
    """The power to which the distance is raised. With p = 2, a power of 2 gives the loss of k-means."""

    @staticmethod
    def dissimilarity(a: Array, b: Array, p: float, power: float) -> float:
        total = 0.0
        if p == 1.0:
            for column in range(len(a)):
                total += abs(a[column] - b[column])
            distance = total
        elif p == 2.0:
            for column in range(len(a)):
                total += (a[column] - b[column]) * (a[column] - b[column])
            if power == 2.0:
                return total
            distance = math.sqrt(total)
        else:
            unit = 1e-300  # without it, a high order would overflow or vanish
            for column in range(len(a)):
                unit = max(unit, abs(a[column] - b[column]))
            for column in range(len(a)):
                total += math.pow(abs(a[column] - b[column]) / unit, p)
            distance = unit * math.pow(total, 1.0 / p)
        return distance if power == 1.0 else math.pow(distance, power)

    def rate_shape(self) -> float:
        return 1.0 / self.power
