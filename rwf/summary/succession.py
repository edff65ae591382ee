"""What a fit records of the earlier one that it was made like, so that its report needs no second store."""

import json
import math
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rwf.errors import InputError
from rwf.plugin import Array
from rwf.store.schema import SUCCESSION
from rwf.summary.findings import Findings
from rwf.summary.matching import Links, common_centers, table_with_columns
from rwf.summary.migration import Migration, migration_between
from rwf.summary.naming import annotated

_MOST_DRIFTS, _SMALL_EFFECT = 10, 0.2
"""A cluster keeps its few largest drifts of at least this many standard deviations, Cohen's small effect."""
_FALSE_ALARM = 0.05


class Drift(NamedTuple):
    cluster: int
    column: str
    level: str
    """Empty for the mean of a number."""
    earlier: float
    later: float
    size: float
    """In standard deviations within the earlier clusters."""


@dataclass(frozen=True)
class Succession:
    earlier_names: list[str]
    earlier_shares: list[float]
    sources: list[list[int]]
    """For each cluster, the earlier ones that it is linked to."""
    predecessors: list[int]
    drifts: list[Drift]
    unshared_columns: list[str]
    migration: Migration | None
    no_migration: str
    """Why there is none."""

    @classmethod
    def between(cls, earlier: Findings, names: list[str], later: Findings, links: Links) -> Self:
        tables, migration, refusal = (table_with_columns(earlier), table_with_columns(later)), None, ""
        try:
            migration = migration_between(earlier, later, links.linked)
        except InputError as error:
            refusal = error.args[0]
        sources = [np.flatnonzero(own).tolist() for own in links.linked.T]
        drifts = _drifts(earlier, later, links.linked)
        unshared = sorted(set(tables[0].columns) ^ set(tables[1].columns))
        shares = earlier.shares.tolist()
        return cls(names, shares, sources, links.predecessors.tolist(), drifts, unshared, migration, refusal)

    @classmethod
    def stored_in(cls, findings: Findings) -> Self | None:
        """None too if the clusters are no longer those that were matched, as under another criterion."""
        stored = json.loads(findings.fit.attrs.get(SUCCESSION, "{}"))
        if len(stored.get("sources", ())) != len(findings.sizes) or not all(findings.given_names):
            return None
        moves = stored["migration"] and Migration(np.array(stored["migration"][0]), *stored["migration"][1:])
        return cls(**stored | {"drifts": [Drift(*own) for own in stored["drifts"]], "migration": moves})

    def recorded_in(self, fit: xr.DataTree) -> xr.DataTree:
        return annotated(fit, SUCCESSION, json.dumps(asdict(self), default=np.ndarray.tolist))

    @property
    def gone(self) -> list[int]:
        return [old for old in range(len(self.earlier_names)) if not self.heirs(old)]

    def heirs(self, earlier: int) -> list[int]:
        return [cluster for cluster, sources in enumerate(self.sources) if earlier in sources]

    def change(self, cluster: int) -> str:
        if len(sources := self.sources[cluster]) != 1:
            return "merged" if sources else "new"
        return "split" if len(self.heirs(sources[0])) > 1 else "kept"


def _drifts(earlier: Findings, later: Findings, linked: Array) -> list[Drift]:
    """Of the clusters that neither split nor merged: those that are not small, nor likely by chance among so many."""
    before, now, spreads = common_centers(earlier, later)
    beyond_chance, found = math.sqrt(2 * math.log(now.size / _FALSE_ALARM)), []
    rows_before, rows_now = np.bincount(earlier.labels), np.bincount(later.labels)  # those behind the means
    alone = linked & (linked.sum(axis=0) == 1) & (linked.sum(axis=1, keepdims=True) == 1)
    for cluster, old in np.argwhere(alone.T).tolist():
        sizes = ((now.loc[cluster] - before.loc[old]) / spreads).dropna()
        least = max(_SMALL_EFFECT, beyond_chance * math.sqrt(1 / rows_before[old] + 1 / rows_now[cluster]))
        largest = sizes[sizes.abs() > least].sort_values(key=abs, ascending=False)
        for key, size in largest.groupby(level=0).head(1).head(_MOST_DRIFTS).items():
            found.append(
                Drift(cluster, key[0], key[1], float(before.loc[old, key]), float(now.loc[cluster, key]), size)
            )
    return found
