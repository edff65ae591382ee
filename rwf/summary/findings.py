"""All the numbers behind the plain answer of a clustering, each worked out when it is first wanted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import Table
from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.mixture.blend import FITS_NONE
from rwf.plugin import Array
from rwf.store.schema import ALL_ROWS
from rwf.store.tree import table_of
from rwf.summary.census import SureLimit, is_sampled
from rwf.summary.embeddings import Embedding, embeddings_of, without
from rwf.summary.geometry.likelihood import MixtureGeometry
from rwf.summary.keywords import keywords
from rwf.summary.labels import evenly_spaced, members
from rwf.summary.levels import Nesting, support_of
from rwf.summary.means import weights_of
from rwf.summary.partition.estimate import Estimate, known_estimate
from rwf.summary.profile import Profile, profiles
from rwf.summary.rules import RuleSet, rules_for
from rwf.summary.study.draws import StudyDraws
from rwf.summary.study.excluded import ExcludedColumns, excluded_columns
from rwf.summary.study.tables import Study
from rwf.summary.sure import surest

_SPLIT_ROWS, _SPLIT_COLUMNS = 2000, 500
_TYPICAL_ROWS = 30
"""Enough to hold a few different texts."""


@dataclass(frozen=True)
class Findings:
    fit: xr.DataTree
    summary: xr.Dataset
    summarized: Estimate | None = None
    """The estimate behind the summary, if it is still at hand."""

    @cached_property
    def table(self) -> Table | None:
        return table_of(self.fit) if "observed_data" in self.fit.children else None

    @cached_property
    def estimate(self) -> Estimate:
        return self.summarized or known_estimate(self.fit, self.summary)

    @property
    def labels(self) -> Array:
        return self.summary["labels"].values

    @property
    def sizes(self) -> Array:
        """Of all rows, even if the `labels` are those of a sample."""
        return self.summary["size"].values

    @property
    def outliers(self) -> int:
        """How many of all rows fit no cluster."""
        if is_sampled(self.fit):
            return int(self.fit[ALL_ROWS].attrs["outliers"])
        return int((self.summary["elsewhere"] > FITS_NONE).sum()) if "elsewhere" in self.summary else 0

    def sure_rows(self, error_rate: float) -> int:
        """How many of all rows are sure."""
        if is_sampled(self.fit):
            return SureLimit.of(self.fit, error_rate).rows
        return int(surest(self.summary["uncertainty"].values, error_rate).sum())

    @property
    def weighted_shares(self) -> Array | None:
        """Each cluster's share of the rows' fixed weights, if they have any."""
        return self.summary["weighted_share"].values if "weighted_share" in self.summary else None

    @property
    def shares(self) -> Array:
        """By weight, if the rows have any."""
        return np.asarray(self.sizes / self.sizes.sum() if self.weighted_shares is None else self.weighted_shares)

    @property
    def given_names(self) -> list[str]:
        """One for each cluster; "" if it was never named."""
        return list(self.summary["name"].values) if "name" in self.summary else [""] * len(self.sizes)

    @cached_property
    def rules(self) -> RuleSet:
        assert self.table is not None
        return rules_for(self.table, self.labels)

    @cached_property
    def columns(self) -> list[Profile]:
        """The most telling first, without an embedding's. Empty for a matrix, and for draws that come with no data."""
        table = self.ordinary
        return profiles(table, self.labels) if table and table.columns and "mean" in self.summary else []

    @cached_property
    def embeddings(self) -> list[Embedding]:
        return embeddings_of(self.table, self.texts is not None) if self.table and "mean" in self.summary else []

    @cached_property
    def ordinary(self) -> Table | None:
        """The table without its embeddings."""
        return self.table and without(self.table, self.embeddings)

    @property
    def text_column(self) -> str | None:
        return config_of(self.fit).get("run", {}).get("text")

    @cached_property
    def texts(self) -> Array | None:
        """Of each row, if the run named a column of them. That may also be the one that names the rows."""
        if not (self.table and self.text_column) or self.table.kept.sum() != len(self.labels):
            return None
        cells = self.table.aside.get(self.text_column, self.table.row_names)
        return None if cells is None else cells[self.table.kept]

    @cached_property
    def keywords(self) -> pd.DataFrame:
        if self.texts is None:
            raise InputError("Keywords come from a column of texts. Cluster again, and name that column in --text.")
        return keywords(self.texts, self.labels)

    @cached_property
    def typical_rows(self) -> list[Array]:
        """Of each cluster, the few that fit it best, in order."""
        geometry = self.estimate.geometry
        remoteness = geometry.remoteness() if geometry else self.summary["uncertainty"].values
        return [rows[np.argsort(remoteness[rows], kind="stable")[:_TYPICAL_ROWS]] for rows in members(self.labels)]

    @cached_property
    def study(self) -> Study | None:
        """None unless the fit is a whole mixture, whose draws' weights can be made again."""
        if "forms" not in self.fit.children or not isinstance(geometry := self.estimate.geometry, MixtureGeometry):
            return None
        whole = self.table is not None and self.table.kept.sum() == len(self.labels) and not is_sampled(self.fit)
        return Study(StudyDraws(self.fit, geometry)) if whole else None

    @cached_property
    def excluded(self) -> ExcludedColumns:
        if not self.table:
            return ExcludedColumns([], {})
        aside = {name: cells for name, cells in self.table.aside.items() if name != self.text_column}
        return excluded_columns(replace(self.table, aside=aside), self.labels, self.study.draws if self.study else None)

    @property
    def aside(self) -> list[Profile]:
        return self.excluded.profiles

    @cached_property
    def support(self) -> pd.DataFrame:
        return support_of(self.fit)

    def splitter(self, nesting: Nesting, cluster: int | None, parts: list[int]) -> str | None:
        """The column that best tells the `parts` of a cluster, or of all rows, apart; unless the table is too wide."""
        if not (table := self.ordinary) or not 0 < len(self.columns) <= _SPLIT_COLUMNS:
            return None
        rows = np.flatnonzero(((self.labels == cluster) | (cluster is None)) & np.isin(nesting.labels, parts))
        rows = rows[evenly_spaced(len(rows), _SPLIT_ROWS)]
        weights = weights_of(table, self.labels)[rows]
        inside = replace(table, values=table.values[rows], row_weights=weights if weights.any() else None)
        best = profiles(inside, np.unique(nesting.labels[rows], return_inverse=True)[1])[0]
        return best.called if best.matters else None
