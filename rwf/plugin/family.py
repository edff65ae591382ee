"""A family models a block of columns within one cluster of a finite mixture.

Many fits advance at once, so weights are (fit, cluster, row) and parameters (fit, cluster, parameter).
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from rwf.plugin.base import Array
from rwf.plugin.gaps import Gaps

SettledStep = Callable[[Array, Array], tuple[Array, Array]]
"""From some fits' numbers and parameters to their weighted log densities and statistics. Parameters may be of one fit
that stands for all."""


@dataclass(frozen=True)
class Column:
    """One column of the table, for a family to accept or decline."""

    name: str
    values: Array
    """Those that are not missing. A category's are the numbers of its levels."""
    category: bool = False
    ordered: bool = False
    """Whether a category's levels are in a meaningful order."""

    @cached_property
    def counts(self) -> Array:
        """How often each distinct value occurs."""
        return np.unique(self.values, return_counts=True)[1]

    @cached_property
    def whole(self) -> bool:
        return bool((self.values == np.round(self.values)).all())


class Products(NamedTuple):
    """A family's step of EM as two matrix products, which a GPU can take."""

    coefficients: Array
    features: Array
    """(feature, row). The log density is `coefficients @ features`."""
    statistics: Callable[[Array, Array], Any]
    """What `maximize` needs, from each cluster's weight and its weighted sums of the features."""
    student: tuple[Array, float, float] | None = None
    """With (level, degrees, power), that product is a squared distance D instead. The log density is then
    `level − power·log(degrees + D)`, and a row enters the sums with the further weight `2·power / (degrees + D)`."""


class Family:
    """Define `takes`, `fit`, `log_density` and `n_parameters`. Rows are (row, column), with NaN in missing cells.

    What `__init__` learns is stored with the fit, so its attributes must be numbers, text or arrays of numbers.
    """

    section: ClassVar[str] = "family"
    name: ClassVar[str]
    treatment: ClassVar[str] = ""
    """What a run says that it takes the columns for, such as "counts". By default, the name."""
    continuous: ClassVar[bool] = False
    """Its `points` lie in a continuum, so that empty space between them separates clusters."""
    joint: ClassVar[bool] = False
    """Its columns mean something only together, so each pattern in `loss.families` makes a block of its own."""
    covariates: int = 0
    """So many of the run's covariates follow the block's own columns in what `encode` and `generate` are given."""

    def __init__(self, x: Array) -> None:
        """Learn what all clusters share, such as a scale, from a sample of the rows."""

    @classmethod
    def takes(cls, column: Column) -> bool:
        """Whether `loss.families` may give it this column."""
        raise NotImplementedError

    def fit(self, rows: Array, weights: Array, previous: Array | None) -> Array:
        """Parameters whose weighted log density is greatest, or at least as great as that of `previous`."""
        raise NotImplementedError

    def log_density(self, rows: Any, parameters: Array) -> Array:
        """(fit, cluster, row), with missing cells left out."""
        raise NotImplementedError

    def n_parameters(self, clusters: int) -> float:
        raise NotImplementedError

    def log_prior(self, parameters: Array) -> Array:
        """For each fit, what `fit` adds to the weighted log density that it maximises."""
        return np.zeros(len(parameters))

    def points(self, x: Array) -> Array:
        """The rows as points for k-means to find starts among, with a spread of about 1 for each column."""
        spread = np.nanstd(x, axis=0)
        return np.asarray((x - np.nanmean(x, axis=0)) / np.where(spread > 0, spread, 1))

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array | None:
        """New cells for the rows `x` in the clusters `labels` of one fit, for the likelihood ratio test; or None."""
        return None

    @property
    def independent(self) -> bool:
        """Whether it takes its columns to be independent within a cluster."""
        return not self.joint

    @property
    def distribution(self) -> str:
        """What a paper would say that its columns were modelled as."""
        return self.treatment or self.name

    # The rest is for speed, and for families with latent variables. The defaults lead to the methods above.

    @property
    def encoding(self) -> str:
        """Families of the same columns whose `encode` gives the same have the same text here."""
        return self.name

    def encode(self, x: Array, dtype: Any) -> Any:
        """The rows as the other methods want them, worked out once."""
        return x

    def accelerated(self, rows: Any, compiled: type[Gaps]) -> Any:
        """The encoded rows, given the engine's kernels for missing cells. It offers them where many are missing."""
        return rows

    def expect(self, rows: Any, parameters: Array) -> tuple[Array, Any]:
        """The E step: a new array of log densities, and whatever else `statistics` or `tuned` needs of it."""
        return self.log_density(rows, parameters), None

    def statistics(self, rows: Any, weights: Array, latent: Any) -> Any:
        """What `maximize` needs of some of the rows. Those of several parts are joined by `+`.

        While all fits are alike, `latent` is that of one, and must be broadcast to the `weights`.
        """
        return [(rows, weights)]

    def maximize(self, statistics: Any, previous: Array | None) -> Array:
        """The M step."""
        rows, weights = zip(*statistics, strict=True)
        return self.fit(np.concatenate(rows), np.concatenate(weights, axis=-1, dtype=float), previous)

    def is_linear(self, rows: Any) -> bool:
        """Whether `statistics` is an array that needs nothing latent, so that a row which stays is summed once."""
        return False

    def summed_log_density(self, statistics: Array, parameters: Array) -> Array:
        """Where the statistics are an array: for each fit, the expected log density of the rows behind them."""
        raise NotImplementedError

    def coefficients(self, parameters: Array, width: int) -> Array:
        """What `summed_log_density` multiplies each of a cluster's `width` statistics by. Define it for speed."""
        found, unit = np.zeros((2, *parameters.shape[:2], width))
        for cluster, statistic in np.ndindex(found.shape[1:]):
            unit[:, cluster, statistic] = 1
            found[:, cluster, statistic], unit[:, cluster, statistic] = self.summed_log_density(unit, parameters), 0
        return np.asarray(found)

    def settled_step(self, rows: Any, weights: Array) -> SettledStep | None:
        """For rows that stay in one cluster with these weights, a step that has summed once what no fit changes.

        None if every step must go through `expect` and `statistics`.
        """
        if not self.is_linear(rows):
            return None
        sums = self.statistics(rows, weights, None)
        return lambda fits, parameters: (self.summed_log_density(sums[fits], parameters), sums[fits])

    def as_products(self, rows: Any, parameters: Array) -> Products | None:
        """None if `expect` and `statistics` must run on the CPU."""
        return None

    def tuned(self, rows: Any, weights: Array, latent: Any, statistics: Any) -> Self:
        """A copy with the settings that the search chooses and the draws keep, from one fit's E step."""
        return self

    def log_background(self, rows: Any, overall: Array) -> Array:
        """The log density of rows that belong to no cluster. `overall` is the fit of one cluster to all."""
        density: Array = self.log_density(rows, overall)[0, 0]
        return density

    def log_jacobian(self, x: Array) -> Array | float:
        """What turns `log_density` into the user's units, if it is the same in every cluster; NaN if nothing does."""
        return 0.0

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        family = cls.__new__(cls)
        vars(family).update(state)
        return family

    def replace(self, **changes: Any) -> Self:
        family = type(self).__new__(type(self))
        vars(family).update(vars(self), **changes)
        return family

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]


class ExponentialFamily(Family):
    """A family whose log density is `natural(parameters) @ features`, so that both steps of EM are matrix products.

    Define `features`, `maximize` and, unless the parameters are the natural ones, `natural`.
    """

    def features(self, x: Array) -> Array:
        """(feature, row), with 0 for those of a missing cell."""
        raise NotImplementedError

    def natural(self, parameters: Array) -> Array:
        return parameters

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        """The parameters, from the weighted sums of the features: (fit, cluster, feature)."""
        raise NotImplementedError

    def encode(self, x: Array, dtype: Any) -> Array:
        return np.ascontiguousarray(self.features(x), dtype)

    def fit(self, rows: Array, weights: Array, previous: Array | None) -> Array:
        return self.maximize(self.statistics(rows, weights, None), previous)

    def log_density(self, rows: Array, parameters: Array) -> Array:
        return product(self.natural(parameters), rows)

    def statistics(self, rows: Array, weights: Array, latent: Any) -> Array:
        return product(weights, rows.T).astype(float)

    def is_linear(self, rows: Any) -> bool:
        return True

    def as_products(self, rows: Array, parameters: Array) -> Products | None:
        return Products(self.natural(parameters), rows, lambda sizes, sums: sums)

    def summed_log_density(self, statistics: Array, parameters: Array) -> Array:
        return np.asarray((statistics * self.natural(parameters)).sum(axis=(1, 2)))

    def coefficients(self, parameters: Array, width: int) -> Array:
        return self.natural(parameters)


def product(stacked: Array, matrix: Array) -> Array:
    """`stacked @ matrix` as one product over all fits and clusters, in the matrix's precision."""
    flat = stacked.reshape(-1, stacked.shape[-1]).astype(matrix.dtype, copy=False)
    return np.asarray(flat @ matrix).reshape(*stacked.shape[:-1], matrix.shape[1])
