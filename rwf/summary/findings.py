"""All the numbers behind the plain answer of a clustering, each worked out when it is first wanted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import Table
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.geometry.likelihood import MixtureGeometry
from rwf.summary.labels import evenly_spaced
from rwf.summary.levels import Nesting, support_of
from rwf.summary.means import weights_of
from rwf.summary.partition.estimate import Estimate, known_estimate
from rwf.summary.profile import Profile, profiles
from rwf.summary.rules import RuleSet, rules_for
from rwf.summary.study.draws import StudyDraws
from rwf.summary.study.excluded import ExcludedColumns, excluded_columns
from rwf.summary.study.tables import Study

_SPLIT_ROWS, _SPLIT_COLUMNS = 2000, 500


@dataclass(frozen=True)
class Findings:
    fit: xr.DataTree
    summary: xr.Dataset

    @cached_property
    def table(self) -> Table | None:
        return table_of(self.fit) if "observed_data" in self.fit.children else None

    @cached_property
    def estimate(self) -> Estimate:
        return known_estimate(self.fit, self.summary)

    @property
    def labels(self) -> Array:
        return self.summary["labels"].values

    @property
    def sizes(self) -> Array:
        return self.summary["size"].values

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
        """The most telling first. Empty for a matrix of dissimilarities, and for draws that come with no data."""
        return profiles(self.table, self.labels) if self.table and "mean" in self.summary else []

    @cached_property
    def study(self) -> Study | None:
        """None unless the fit is a whole mixture, whose draws' weights can be made again."""
        if "forms" not in self.fit.children or not isinstance(geometry := self.estimate.geometry, MixtureGeometry):
            return None
        whole = self.table is not None and self.table.kept.sum() == len(self.labels)
        return Study(StudyDraws(self.fit, geometry)) if whole else None

    @cached_property
    def excluded(self) -> ExcludedColumns:
        if not self.table:
            return ExcludedColumns([], {})
        return excluded_columns(self.table, self.labels, self.study.draws if self.study else None)

    @property
    def aside(self) -> list[Profile]:
        return self.excluded.profiles

    @cached_property
    def support(self) -> pd.DataFrame:
        return support_of(self.fit)

    def splitter(self, nesting: Nesting, cluster: int | None, parts: list[int]) -> str | None:
        """The column that best tells the `parts` of a cluster, or of all rows, apart; unless the table is too wide."""
        if not self.table or not 0 < len(self.columns) <= _SPLIT_COLUMNS:
            return None
        rows = np.flatnonzero(((self.labels == cluster) | (cluster is None)) & np.isin(nesting.labels, parts))
        rows = rows[evenly_spaced(len(rows), _SPLIT_ROWS)]
        weights = weights_of(self.table, self.labels)[rows]
        inside = replace(self.table, values=self.table.values[rows], row_weights=weights if weights.any() else None)
        best = profiles(inside, np.unique(nesting.labels[rows], return_inverse=True)[1])[0]
        return best.called if best.matters else None
