"""Missing cells under a full covariance, worked through the precision matrix P.

With a row's missing cells M set to 0, their pull is g = (P·(μ − x))_M. Their conditional mean is then P_MM⁻¹·g and
their conditional covariance P_MM⁻¹. The other cells have the squared distance D(x) − g′·P_MM⁻¹·g and the
log-determinant log|Σ| + log|P_MM|.
"""

from abc import ABC, abstractmethod
from typing import Any

from rwf.plugin.base import Array


class Gaps(ABC):
    """The missing cells of some rows. The methods' arrays have one line for each Gaussian."""

    @abstractmethod
    def __init__(self, missing: Array, terms: Array) -> None:
        """`missing` is (column, row). `terms` are (term, row): 1 and then the columns, with 0 in missing cells."""

    @abstractmethod
    def condition(self, mean: Array, precision: Array, distances: Array, spreads: Array) -> Any:
        """Correct the squared `distances` and the log-determinants, `spreads`, in place. One array may hold their sum.

        Gives the conditionals that `moments` takes.
        """

    @abstractmethod
    def moments(self, weights: Array, scaled: Array, conditionals: Any) -> Array:
        """(line, column, term): what the missing cells add to the weighted sums of each column times each term.

        `scaled` are the weights of the conditional means, which differ under t tails.
        """
