"""The shape of a finite mixture, whose clusters are put together from families."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from rwf.errors import InputError, listed, unknown
from rwf.plugin.base import Array
from rwf.plugin.family import Family
from rwf.plugin.losses import Loss
from rwf.plugin.needs import Needs


@dataclass(frozen=True)
class Sample:
    """The rows that a mixture learns its columns from."""

    x: Any
    """(row, column): an array with NaN in missing cells, or a sparse matrix."""
    names: Sequence[str]
    categories: frozenset[str] = frozenset()
    ordered: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Block:
    """Columns that one family models together. Within a cluster, blocks are independent."""

    family: Family
    columns: Array

    def given(self, x: Any, covariates: Array | None) -> Any:
        """What its family encodes of the rows `x`."""
        own = x if np.array_equal(self.columns, np.arange(x.shape[1])) else x[:, self.columns]
        return np.hstack([own, np.asarray(covariates)]) if self.family.covariates else own


@dataclass(frozen=True)
class Form:
    """One way to model a cluster."""

    name: str
    blocks: tuple[Block, ...]
    scale: str = ""
    """Forms on one scale have the same coordinates, and begin from each other's fits."""
    rigid: bool = True
    """Its clusters share one shape. It has few optima and is quick, so it tries every start."""
    votes_only: bool = False
    """It has a say in the number of clusters, and no draws."""


@dataclass(frozen=True)
class Design:
    """How a loss would model a table."""

    forms: tuple[Form, ...]
    treatments: Mapping[str, str] = field(default_factory=dict)
    """For each column, a few words on how it is modelled."""


class LikelihoodLoss(Loss):
    """Minus the log density of a row under a finite mixture."""

    shape: ClassVar[str] = "likelihood"
    log_likelihood: ClassVar[bool] = True

    regularize: bool = True
    """Keep the weak priors and the background for outliers. Without them, a fit is plain maximum likelihood."""

    @classmethod
    def needs(cls) -> Needs:
        return Needs(categories=True, gaps=True, sparse=True)

    @property
    def is_specified(self) -> bool:
        """Whether the user has named the model, so that an answer must be a plain fit of it."""
        return not self.regularize

    @staticmethod
    def matching(key: str, names: Sequence[str]) -> list[str]:
        """The columns that a name or a pattern means. Only `*` (any text) and `?` (one character) are special."""
        if key in names:
            return [key]
        pattern = re.escape(key).replace(r"\*", ".*").replace(r"\?", ".")
        return list(filter(re.compile(pattern, re.DOTALL).fullmatch, names))

    def check_columns(self, names: Sequence[str]) -> None:
        """Raise `InputError` for a name in the settings `families` and `joint`, if it has them, that is not here."""
        for name in (name for own in getattr(self, "joint", ()) for name in own if name not in names):
            raise unknown("column in loss.joint", name, names)
        for key in (key for key in getattr(self, "families", {}) if not self.matching(key, names)):
            if {"*", "?"}.isdisjoint(key):
                raise unknown("column in loss.families", key, names)
            raise InputError(
                f"The pattern {key!r} in loss.families matches none of the columns in use: {listed(names)}. "
                "Correct it or remove it."
            )

    def adjusted(self, forms: Sequence[Form], sample: Sample, covariates: Array) -> list[Form]:
        """Those of its forms in which `covariates` (row, covariate), centred, can shift every cluster alike."""
        raise InputError(f"The loss {self.name!r} cannot adjust for other columns. Use 'likelihood' with --adjust.")

    def design(self, sample: Sample, families: Mapping[str, type[Family]]) -> Design:
        """The forms worth trying, the simplest first. `families` are the installed ones, by name."""
        raise NotImplementedError
