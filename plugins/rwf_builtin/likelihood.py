"""The loss of a finite mixture, −log Σ π_k·f_k(x) (Fong, Lyddon and Holmes 2019), and the forms that f may take."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from rwf.plugin import Array, Block, Column, Design, Family, Form, InputError, LikelihoodLoss, Method, Sample
from rwf_builtin.families.amounts import Amounts
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.coordinates import Components, Coordinates, Indicators, LogShares, Margins
from rwf_builtin.families.counts import Counts
from rwf_builtin.families.covariances import COVARIANCES, DIAGONAL
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.ordinal import Ordinal

MIXTURE = Method(
    "mixture", "likelihood", "uniform", "random-weighting", "Any columns, with gaps; what `rwf cluster` runs"
)

_FEW_VALUES = 7
"""The longest usual rating scale. A bell curve would put a cluster on each of so few values."""
_SPIKE = 0.35
"""The share of rows at one value that no smooth density over many values can explain."""
_WIDE = 60
"""Past so many columns, covariances have more entries than most tables have rows."""
_COUNT_COLUMNS = 20
_UNEVEN_TOTALS = 0.25
"""The coefficient of variation of the rows' totals past which counts are taken to differ in effort or depth."""
_ZEROS = 0.05
_COMMONER = 3
"""Among genes, species or words, the top tenth is at least so many times the median. Pixels are bounded."""
_FEWEST_PARTS = 3
"""The effective number of columns in the totals. With fewer, they are an income or two beside scores and flags."""
_GAP_WORK = 300
"""The mean cube of the cells that a row lacks, past which marginalising a full covariance outweighs all else."""


class Likelihood(LikelihoodLoss):
    """A finite mixture, for numbers, scores, counts and categories, with or without gaps."""

    name = "likelihood"

    covariance: Literal["auto", "diagonal", "per-cluster-diagonal", "full", "proportional", "per-cluster"] = "auto"
    """Of the numbers within a cluster. `diagonal` and `full` are shared, and `proportional` but for a factor."""
    tails: Literal["auto", "normal", "t"] = "auto"
    """Gaussian or Student t clusters."""
    unskew: Literal["auto"] | bool = "auto"
    """Whether skewed columns are modelled on a log scale. `auto` tries both."""
    families: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it)
    """A family by a column's name, where the guess is wrong."""

    def design(self, sample: Sample, families: Mapping[str, type[Family]]) -> Design:
        x, names = sample.x, sample.names
        if not self.families and not sample.categories and _are_abundances(x):
            return self._design_for_counts(sample)
        x = x if isinstance(x, np.ndarray) else x.toarray()
        places: dict[type[Family], list[int]] = {}
        treatments = dict.fromkeys(names, "constant, so not used")
        for place, name in enumerate(names):
            values = x[:, place]
            column = Column(name, values[~np.isnan(values)], name in sample.categories, name in sample.ordered)
            if len(column.counts) > 1:
                family = self._family_of(column, families)
                places.setdefault(family, []).append(place)
                treatments[name] = family.treatment or family.name
        numbers = np.array(places.pop(Gaussian, []), int)
        if not self.families and len(copies := numbers[_are_copies(x[:, numbers])]):
            treatments |= {names[place]: "copies of other columns, so not used" for place in copies}
            numbers = np.setdiff1d(numbers, copies)
        others = tuple(Block(family(x[:, own]), np.array(own)) for family, own in places.items())
        forms = []
        for coordinates in self._scales(x[:, numbers]) if len(numbers) else ():
            forms += self._forms(x, numbers, coordinates, others)
            margins = coordinates.inner if isinstance(coordinates, Components) else coordinates
            assert isinstance(margins, Margins)
            treatments |= {names[place]: "skewed numbers" for place in numbers[margins.logged]}
        forms = forms or [Form("latent classes", others or (Block(Categorical(x[:, :1]), np.arange(1)),))]
        discrete = np.array([place for family in (Categorical, Ordinal) for place in places.get(family, [])], int)
        if len(discrete) > 1 and self.covariance == "auto":
            forms += self._witnesses(x, numbers, discrete)
        return Design(tuple(forms), treatments)

    def _family_of(self, column: Column, families: Mapping[str, type[Family]]) -> type[Family]:
        if (name := self.families.get(column.name)) is not None:
            if not families[name].takes(column):
                able = ", ".join(other for other, family in families.items() if family.takes(column))
                raise InputError(f"The family {name!r} cannot model column {column.name!r}. Choose from {able}.")
            return families[name]
        if column.category:
            return Ordinal if column.ordered and Ordinal.takes(column) else Categorical
        if len(column.counts) <= min(_FEW_VALUES, len(column.values) / 2):
            return Ordinal
        return Amounts if column.counts.max() > max(_SPIKE * len(column.values), _FEW_VALUES) else Gaussian

    def _scales(self, x: Array) -> Iterator[Coordinates]:
        tried = [Margins.learn(x, unskew) for unskew in ((False, True) if self.unskew == "auto" else (self.unskew,))]
        for margins in {margins.name: margins for margins in tried}.values():
            yield Components.learn(x, margins) if x.shape[1] > _WIDE else margins

    def _forms(self, x: Any, columns: Array, coordinates: Coordinates, others: tuple[Block, ...] = ()) -> list[Form]:
        covariances: tuple[str, ...] = COVARIANCES
        if self.covariance != "auto":
            covariances = (self.covariance,)
        elif len(coordinates.rounding) == 1 or (
            isinstance(coordinates, Margins) and (np.isnan(x[:, columns]).sum(axis=1) ** 3).mean() > _GAP_WORK
        ):
            covariances = DIAGONAL
        scale = coordinates.name
        blocks = {kind: (Block(Gaussian(x, kind, self.tails, coordinates), columns), *others) for kind in covariances}
        return [Form(f"{kind}, {scale}", own, scale, kind in ("diagonal", "full")) for kind, own in blocks.items()]

    def _witnesses(self, x: Array, numbers: Array, discrete: Array) -> list[Form]:
        """Latent classes take any dependence between categories for more clusters. Components of them do not."""
        columns = np.concatenate([numbers, discrete])
        coordinates = Components.learn(x[:, columns], Indicators.learn(x[:, columns], len(numbers)))
        return [replace(form, votes_only=True) for form in self._forms(x, columns, coordinates)]

    def _design_for_counts(self, sample: Sample) -> Design:
        x, columns = sample.x, np.arange(len(sample.names))
        forms = self._forms(x, columns, Components.learn(x, LogShares.learn(x)))
        if isinstance(x, np.ndarray) and len(columns) <= 10 * _WIDE and self.covariance == "auto":
            forms.append(Form("negative binomial", (Block(Counts(x), columns),), forms[0].scale))
        return Design(tuple(forms), dict.fromkeys(sample.names, "counts, as shares of their row's total"))


def _are_abundances(x: Any) -> bool:
    """Many columns of counts of things, whose row totals say only how much was counted. A sparse table is such."""
    if not isinstance(x, np.ndarray):
        return True
    values = np.nan_to_num(x)
    if x.shape[1] < _COUNT_COLUMNS or values.min() < 0 or values.max() <= 10 or (values % 1).any():
        return False
    totals, shares = values.sum(axis=1), values.sum(axis=0) / values.sum()
    # Measurements may be whole numbers too. They are seldom 0, and where there are very many, they are of a size.
    uneven = totals.std() > _UNEVEN_TOTALS * totals.mean() and (values == 0).mean() > _ZEROS
    usual, common = np.quantile(shares, [0.5, 0.9])
    ranging = x.shape[1] > _WIDE and common > _COMMONER * usual
    return bool((uneven or ranging) and 1 / (shares @ shares) > _FEWEST_PARTS)


def _are_copies(x: Array) -> Array:
    """The columns that repeat an earlier one, in whatever unit. Cutting along them would seem to gain twice over."""
    if x.shape[1] > _WIDE or len(x) <= _FEW_VALUES:
        return np.zeros(x.shape[1], bool)
    z = Margins.learn(x)(x) if x.shape[1] else x
    missing, z = np.isnan(z), np.nan_to_num(z)
    alike = np.abs(z.T @ z) > (1 - 1e-10) * np.maximum.outer(*[(~missing).sum(axis=0)] * 2)
    return np.asarray(np.triu(alike, 1).any(axis=0))
