"""How the rows were sampled: in groups, such as schools, which may have been drawn apart in each of several strata."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rwf.data import Table
from rwf.engines.annotations import groups_of, numbered
from rwf.errors import InputError, listed
from rwf.plugin import Array


@dataclass(frozen=True)
class Sampling:
    groups: Array | None = None
    """Each row's group, numbered consecutively from 0. None if every row was sampled on its own."""
    strata: Array | None = None
    """Each group's stratum, numbered likewise."""

    @classmethod
    def of(cls, table: Table, groups: Any, strata: Any) -> "Sampling":
        """Each is a column, a value for each input row, or None. Groups may be numbered afresh in each stratum."""
        own = None if groups is None else groups_of(table, groups)
        if strata is None:
            return cls(own)
        layers = numbered(table, strata, "strata")
        if (layers < 0).any():
            row = table.describe_row(int(np.argmin(layers)))
            raise InputError(f"In {row}, the stratum is missing. Fill it in: --strata needs one for every row.")
        nested = _by_first_row(np.arange(table.rows) if own is None else own * (layers.max() + 1) + layers)
        firsts = np.unique(nested, return_index=True)[1]
        if len(lone := firsts[np.bincount(layers[firsts])[layers[firsts]] < 2]):
            names = np.asarray(table.aside[strata] if isinstance(strata, str) else strata)[table.kept][lone]
            raise InputError(
                f"There is only one {'row' if own is None else 'group'} in the stratum "
                f"{listed(map(repr, map(str, names)), most=4)}, so nothing shows how much it would vary from sample "
                "to sample. Merge it with a similar stratum, or leave out --strata."
            )
        return cls(nested, _by_first_row(layers[firsts]))

    def degrees_of_freedom(self, weights: Array) -> float:
        """Groups less strata, where groups of unequal weight count for fewer (Kish's effective number)."""
        totals = weights if self.groups is None else np.bincount(self.groups, weights)
        strata = 1 if self.strata is None else int(self.strata.max()) + 1
        return max(float(totals.sum() ** 2 / (totals @ totals) * (1 - strata / len(totals))), 1.0)


def resampled(strata: Array, rng: np.random.Generator) -> Array:
    """Each group's weight when n − 1 of a stratum's n are drawn with replacement (Rao and Wu 1988).

    A total then has the variance that the design gives it, even with two groups in a stratum.
    """
    sizes, members = np.bincount(strata), np.argsort(strata, kind="stable")
    picks = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
    return np.asarray(np.bincount(members[picks], minlength=len(members)) * (sizes / (sizes - 1))[strata])


def _by_first_row(codes: Array) -> Array:
    _, first, numbers = np.unique(codes, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[numbers])
