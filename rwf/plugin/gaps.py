"""Missing cells under a full covariance, worked through the precision matrix P.

With a row's missing cells M set to 0, their pull is g = (P·(μ − x))_M. Their conditional mean is then P_MM⁻¹·g and
their conditional covariance P_MM⁻¹. The other cells have the squared distance D(x) − g′·P_MM⁻¹·g and the
log-determinant log|2πΣ| + log|P_MM/2π|.

A row's *terms* are 1 and then its columns. Its *features* are the products of two terms, so that D is linear in them.
"""

from abc import ABC, abstractmethod
from typing import Any

from rwf.plugin.base import Array


class Gaps(ABC):
    """The missing cells of some rows. The methods' arrays are contiguous, with one line for each Gaussian."""

    @abstractmethod
    def __init__(self, missing: Array, terms: Array, features: Array) -> None:
        """`missing` is (column, row), and `terms` are (term, row), with 0 in missing cells.

        `features` (column, term) says which feature each product is.
        """

    @abstractmethod
    def condition(self, coefficients: Array, distances: Array, spreads: Array) -> Any:
        """Correct the squared `distances` and the log-determinants, `spreads`, in place. One array may hold their sum.

        `coefficients` are those of the features in D. Gives the conditionals that `add_moments` takes.
        """

    @abstractmethod
    def add_moments(self, weights: Array, scaled: Array, conditionals: Any, sums: Array) -> None:
        """Add what the missing cells give to the weighted `sums` of the features.

        `scaled` are the weights of the conditional means, which differ under t tails. If the conditionals are of fewer
        Gaussians than the weights, they repeat.
        """
