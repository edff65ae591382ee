"""The loss of a finite mixture, −log Σ π_k·f_k(x) (Fong, Lyddon and Holmes 2019), and the forms that f may take."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from pydantic import Field, field_validator

from rwf.plugin import Array, Block, Design, Family, Form, InputError, LikelihoodLoss, Method, Sample
from rwf_builtin.columns.kinds import WIDE, are_abundances
from rwf_builtin.columns.layout import Layout
from rwf_builtin.families.adjusted_gaussian import AdjustedGaussian
from rwf_builtin.families.adjusted_levels import AdjustedLevels
from rwf_builtin.families.categorical import DENSE_LEVELS, Categorical
from rwf_builtin.families.combination import Combination
from rwf_builtin.families.coordinates import (
    FEW_COMPONENTS,
    MOST_COMPONENTS,
    Components,
    Coordinates,
    Indicators,
    LogShares,
    Margins,
)
from rwf_builtin.families.counts import Counts
from rwf_builtin.families.covariances import COVARIANCES, DIAGONAL
from rwf_builtin.families.directions import Directions
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.ordinal import SHORT_SCALE, Ordinal
from rwf_builtin.families.shares import ShareCoordinates, with_shares

MIXTURE = Method(
    "mixture", "likelihood", "uniform", "random-weighting", "Any columns, with missing cells; what `rwf cluster` runs"
)

_MISSING_WORK = 300
"""The mean cube of the cells that a row lacks, past which marginalising a full covariance outweighs all else."""
_SHARED = ("diagonal", "full")


class Likelihood(LikelihoodLoss):
    """A finite mixture, for numbers, scores, counts, categories and directions, with or without missing cells."""

    name = "likelihood"

    covariance: Literal["auto", "diagonal", "per-cluster-diagonal", "full", "proportional", "per-cluster"] = "auto"
    """Of the numbers within a cluster. `diagonal` and `full` are shared, and `proportional` but for a factor."""
    tails: Literal["auto", "normal", "t"] = "auto"
    """Gaussian or Student t clusters."""
    unskew: Literal["auto"] | bool = "auto"
    """Whether skewed columns are modelled on a log scale. `auto` tries both."""
    families: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it)
    """A family by a column's name or by a pattern such as `e*`, where the guess is wrong."""
    components: int | None = Field(default=None, ge=1)
    """How many principal components stand for the numbers. By default, those above the noise in over 60 columns."""
    joint: list[list[str]] = []  # noqa: RUF012
    """Sets of columns of answers that go together within clusters. Each is modelled as one category."""

    @field_validator("joint", mode="before")
    @classmethod
    def _sets_of_names(cls, value: Any) -> Any:
        """One set may stand alone, and a set may be text such as `a,b`."""
        if isinstance(value, list) and value and all(isinstance(own, str) and "," not in own for own in value):
            return [value]
        sets = value.split(";") if isinstance(value, str) else value
        if not isinstance(sets, list):
            return value
        return [[name.strip() for name in own.split(",")] if isinstance(own, str) else own for own in sets]

    def adjusted(self, forms: Sequence[Form], sample: Sample, covariates: Array) -> list[Form]:
        if self.tails == "t":
            raise InputError("Adjusted clusters have normal tails. Leave out loss.tails, or --adjust.")
        adjusted: dict[int, Block] = {}
        for block in (block for form in forms for block in form.blocks if id(block) not in adjusted):
            if type(block.family) is Gaussian:
                adjusted[id(block)] = Block(AdjustedGaussian.of(block.family, covariates), block.columns)
            elif type(block.family) in (Categorical, Ordinal, Combination):
                adjusted[id(block)] = Block(
                    AdjustedLevels.of(cast(Categorical, block.family), covariates), block.columns
                )
        if able := [form for form in forms if all(id(block) in adjusted for block in form.blocks)]:
            return [replace(form, blocks=tuple(adjusted[id(block)] for block in form.blocks)) for form in able]
        block = next(block for block in forms[0].blocks if id(block) not in adjusted)
        raise InputError(
            f"--adjust can shift numbers, scores and categories, but {sample.names[block.columns[0]]!r} is modelled "
            f"by the family {block.family.name!r}. Give it the family 'gaussian' in loss.families, or --exclude it."
        )

    @property
    def is_specified(self) -> bool:
        return self.covariance != "auto" or not self.regularize

    def design(self, sample: Sample, families: Mapping[str, type[Family]]) -> Design:
        if not (self.families or self.joint or sample.categories) and are_abundances(sample.x):
            return self._design_for_counts(sample)
        layout = Layout(sample, {key: families[name] for key, name in self.families.items()}, families, self.joint)
        x, numbers, others = layout.x, layout.numbers, tuple(layout.blocks)
        directed = any(isinstance(block.family, Directions) for block in others)
        if len(numbers):
            scales = with_shares(x[:, numbers], [np.searchsorted(numbers, own) for own in layout.wholes], self._scales)
            scales = scales[-1:] if directed else scales
            forms = [form for coordinates in scales for form in self._forms(x, numbers, coordinates, others)]
            _describe_numbers(layout, scales, limited=self.components is None)
        else:
            blocks = others or (Block(Categorical(x[:, :1]), np.arange(1)),)
            forms = [Form("directions" if directed else "latent classes", blocks)]
        if directed:  # every form would repeat the directions' product, which is nearly all the work
            forms = [form for form in forms if form.rigid] or forms
        elif self.covariance == "auto":
            forms += self._indicator_forms(layout)
        return Design(tuple(forms), layout.treatments)

    def _scales(self, x: Array) -> list[Coordinates]:
        tried = [Margins.learn(x, unskew) for unskew in ((False, True) if self.unskew == "auto" else (self.unskew,))]
        reduced = x.shape[1] > (self.components or WIDE)
        distinct = {margins.name: margins for margins in tried}.values()
        return [Components.learn(x, margins, self.components) if reduced else margins for margins in distinct]

    def _forms(self, x: Any, columns: Array, coordinates: Coordinates, others: tuple[Block, ...] = ()) -> list[Form]:
        covariances: tuple[str, ...] = COVARIANCES if self.covariance == "auto" else (self.covariance,)
        if self.covariance == "auto" and _only_diagonal(x, columns, coordinates):
            covariances = DIAGONAL
        scale = coordinates.name
        blocks = {kind: (Block(Gaussian(x, kind, self.tails, coordinates), columns), *others) for kind in covariances}
        return [Form(f"{kind}, {scale}", own, scale, kind in _SHARED) for kind, own in blocks.items()]

    def _indicator_forms(self, layout: Layout) -> list[Form]:
        """Latent classes take any dependence between categories for more clusters. Components of them do not."""
        numbers, discrete = layout.numbers.tolist(), []
        for place, family in layout.families.items():
            levels = len(layout.columns[place].counts)
            if family is Ordinal and levels > SHORT_SCALE:
                numbers.append(place)
            elif family in (Categorical, Ordinal) and levels <= DENSE_LEVELS:
                discrete.append(place)
        if len(discrete) + len(numbers) - len(layout.numbers) < 2:
            return []
        columns = np.array(numbers + discrete)
        x = layout.x[:, columns]
        inner = Indicators.learn(x, len(numbers)) if discrete else replace(Margins.learn(x), name="scores")
        return [replace(form, votes_only=True) for form in self._forms(layout.x, columns, Components.learn(x, inner))]

    def _design_for_counts(self, sample: Sample) -> Design:
        x, columns = sample.x, np.arange(len(sample.names))
        components = Components.learn(x, LogShares.learn(x), self.components)
        forms, reduction = self._forms(x, columns, components), _reduction([components], self.components is None)
        if isinstance(x, np.ndarray) and len(columns) <= 10 * WIDE and self.covariance == "auto":
            forms.append(Form("negative binomial", (Block(Counts(x), columns),), forms[0].scale))
            reduction = f"as they are or {reduction}"
        return Design(tuple(forms), dict.fromkeys(sample.names, f"counts, as shares of their row's total, {reduction}"))


def _innermost(coordinates: Coordinates) -> Coordinates:
    return _innermost(coordinates.inner) if isinstance(coordinates, ShareCoordinates) else coordinates


def _only_diagonal(x: Any, columns: Array, coordinates: Coordinates) -> bool:
    """Whether a full covariance would add nothing, or cost too much."""
    if isinstance(_innermost(coordinates), Components):
        return not 1 < len(coordinates.rounding) <= FEW_COMPONENTS
    count = len(coordinates.rounding)
    return bool(not 1 < count <= WIDE or (np.isnan(x[:, columns]).sum(axis=1) ** 3).mean() > _MISSING_WORK)


def _describe_numbers(layout: Layout, scales: Sequence[Coordinates], limited: bool) -> None:
    places, coordinates = layout.numbers, scales[-1]
    while isinstance(coordinates, ShareCoordinates):
        places, coordinates = np.delete(places, coordinates.parts[-1]), coordinates.inner
    margins = coordinates.inner if isinstance(coordinates, Components) else coordinates
    assert isinstance(margins, Margins)
    layout.say(places[margins.logged], "skewed numbers")
    for parts in layout.wholes:
        layout.say(parts, f"{len(parts)} shares of one whole")
    if isinstance(coordinates, Components):
        reduction = _reduction([_innermost(own) for own in scales], limited)
        for place in layout.numbers:
            layout.treatments[layout.sample.names[place]] += f", {reduction}"


def _reduction(scales: Sequence[Coordinates], limited: bool) -> str:
    counts = sorted({len(own.rounding) for own in scales})
    words = f"reduced to {' or '.join(map(str, counts))} principal component{'s' * (counts != [1])}"
    return f"{words} (the most, unless loss.components is set)" if limited and counts[-1] == MOST_COMPONENTS else words
