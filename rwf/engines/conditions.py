"""What a mixture is conditional on: the classes that are `known`, and the columns to `adjust` for."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.data.aside import AsideColumn, aside_column, study_column
from rwf.errors import InputError, RwfWarning, counted, listed
from rwf.mixture.rows import Rows
from rwf.plugin import Array

_MOST_CODES, _ROWS_A_CODE = 20, 10
"""So few whole numbers, each used this often, may be the codes of sites or batches. As levels they lose nothing."""
_MOST_COVARIATES = 60


class Covariate(NamedTuple):
    """How a column enters the model: standardised, or as centred indicators of all its levels but the first."""

    name: str
    levels: Sequence[str]
    center: Sequence[float]
    scale: float

    @classmethod
    def learn(cls, table: Table, name: str) -> "Covariate":
        column = study_column(table, name, "adjust")
        values = column.values[present := ~np.isnan(column.values)]
        if not (values % 1).any() and len(np.unique(values)) <= min(_MOST_CODES, len(values) / _ROWS_A_CODE):
            column = aside_column(table, name, category=True)
        if column.levels:
            return cls(name, column.levels, column.indicators[present, 1:].mean(axis=0).tolist(), 1.0)
        return cls(name, (), [float(values.mean())], float(values.std()))

    def terms(self, table: Table) -> Array:
        """(row, term). A row without a value that the fit knows is taken to be average."""
        if self.name not in table.aside:
            raise InputError(f"The clusters are adjusted for column {self.name!r}, which the new data lacks. Add it.")
        column = _in_levels(aside_column(table, self.name, bool(self.levels)), self.levels)
        if column.levels and not self.levels:
            raise InputError(f"Column {self.name!r} held numbers in the fit, but has text here. Correct it.")
        values = column.indicators[:, 1:] if self.levels else column.values[:, None]
        return np.where(np.isnan(column.values)[:, None], 0.0, (values - self.center) / self.scale)


@dataclass(frozen=True)
class Conditions:
    known: str | None = None
    classes: Sequence[str] = ()
    """They are the first clusters of every draw, in this order."""
    covariates: Sequence[Covariate] = ()

    @classmethod
    def learn(cls, table: Table, known: str | None, adjust: Sequence[str] | None) -> "Conditions":
        classes = () if known is None else aside_column(table, known, category=True).levels
        if known is not None and not 0 < len(classes) <= max(2, table.rows // 2):
            raise InputError(
                f"Column {known!r} names {len(classes):,} classes for {counted(table.rows, 'row')}. "
                "--known needs each row's class where that is known, and an empty cell elsewhere."
            )
        covariates = [Covariate.learn(table, name) for name in dict.fromkeys(adjust or ())]
        if (terms := sum(len(own.center) for own in covariates)) > min(_MOST_COVARIATES, table.rows / 4):
            raise InputError(
                f"--adjust would fit {terms:,} effects on every column, too many for {counted(table.rows, 'row')}. "
                "Name fewer columns, or merge their levels."
            )
        return cls(known, classes, covariates)

    @classmethod
    def stored_in(cls, fit: xr.DataTree) -> "Conditions":
        if "conditions" not in fit.children:
            return cls()
        known, classes, covariates = (json.loads(fit["conditions"].attrs[key]) for key in cls.__dataclass_fields__)
        return cls(known, tuple(classes), [Covariate(*own) for own in covariates])

    def __bool__(self) -> bool:
        return bool(self.classes or self.covariates)

    def groups(self) -> dict[str, xr.Dataset]:
        """For the store."""
        spelled = {key: json.dumps(value) for key, value in vars(self).items()}
        return {"conditions": xr.Dataset(attrs=spelled)} if self else {}

    def rows(self, table: Table) -> Rows:
        """Of the fit's table or of new rows, which need not have the column of known classes."""
        known = None
        if self.known is not None and self.known in table.aside:
            codes = _in_levels(aside_column(table, self.known, category=True), self.classes).values
            known = np.nan_to_num(codes, nan=-1).astype(np.int32)
        covariates = np.hstack([own.terms(table) for own in self.covariates]) if self.covariates else None
        return Rows(table.values, known, covariates)


def _in_levels(column: AsideColumn, levels: Sequence[str]) -> AsideColumn:
    """With the fit's `levels` in place of its own."""
    if not levels:
        return column
    places = {level: place for place, level in enumerate(levels)}
    if unseen := [level for level in column.levels if level not in places]:
        warnings.warn(
            f"Column {column.name!r} has {listed(map(repr, unseen), most=4)}, which the fit never saw, so such cells "
            f"count as missing. Its levels are {listed(map(repr, levels), most=6)}.",
            RwfWarning,
            stacklevel=2,
        )
    codes = np.array([*(places.get(level, np.nan) for level in column.levels), np.nan])
    return AsideColumn(column.name, codes[np.nan_to_num(column.values, nan=-1).astype(int)], tuple(levels))
