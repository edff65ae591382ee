"""D(x, μ) = Σ x·log(x / μ) between rows that sum to 1, where it equals the Poisson loss.

Rigon, Herring and Dunson (2023), section 4.
"""

import numpy as np

from rwf.plugin import Array
from rwf_builtin.poisson import Poisson


class KullbackLeibler(Poisson):
    """For proportions or counts over categories: each row is divided by its sum, which must be positive."""

    name = "kl"
    log_likelihood = False

    def transform(self, x: Array) -> Array:
        with np.errstate(invalid="ignore"):
            proportions: Array = x / x.sum(axis=1, keepdims=True)
        return proportions

    def pseudo_rows(self, x: Array) -> tuple[float, Array]:
        weight, place = super().pseudo_rows(x)
        return weight, place / place.sum()
