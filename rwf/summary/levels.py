"""The numbers of clusters that a run tried: how well each is supported, and how its clusters nest in the estimate's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from rwf.plugin import Array
from rwf.summary.labels import by_falling_size
from rwf.summary.means import cross_table

_REAL_PART = 0.3
"""Of the smaller of two clusters. Fewer common rows are a boundary that moved, and no split or merger."""


@dataclass(frozen=True)
class Nesting:
    """Another partition against the estimate."""

    labels: Array
    shared: Array
    """(cluster, other cluster): their common rows."""

    @property
    def nested(self) -> float:
        """The share of rows that are in the main parent of their cluster, from the finer partition to the coarser."""
        return float(self.shared.max(axis=int(len(self.shared) > self.shared.shape[1])).sum() / self.shared.sum())

    def families(self) -> list[tuple[list[int], list[int]]]:
        """The sets of clusters, of the estimate and of the other, that hold the same rows between them."""
        smaller = np.minimum.outer(self.shared.sum(axis=1), self.shared.sum(axis=0))
        linked = self.shared >= _REAL_PART * smaller
        linked[np.arange(len(linked)), self.shared.argmax(axis=1)] = True
        linked[self.shared.argmax(axis=0), np.arange(linked.shape[1])] = True
        found, free = [], np.ones(len(linked), bool)
        while free.any():
            ours = np.arange(len(free)) == np.argmax(free)
            while (grown := linked[:, theirs := linked[ours].any(axis=0)].any(axis=1)).sum() > ours.sum():
                ours = grown
            found.append((np.flatnonzero(ours).tolist(), np.flatnonzero(theirs).tolist()))
            free &= ~ours
        return found


def support_of(fit: xr.DataTree) -> pd.DataFrame:
    """By `n_clusters`, the run's choice and then the best supported first. Empty if the run compared none."""
    chosen, columns, counts = None, {"support": np.empty(0)}, np.empty(0, int)
    if "search" in fit.children:
        search = fit["search"].dataset
        chosen, counts = search.attrs["chosen"], search["n_clusters"].values
        columns = {name: search[name].values for name in ("support", "agreement")}
    elif "pilot" in fit.children and "clusters" in fit["pilot"].coords:
        pilot = fit["pilot"].dataset
        chosen, counts, scores = pilot.attrs.get("chosen"), pilot["clusters"].values, pilot["score"].values
        # Of a score that is not a doubt, as in stores of the first release, support is the share of the best gain.
        best = scores[0] - np.nanmin(scores)
        columns = {"support": ((scores[0] - scores) / best).clip(0, 1) if best > 0 else 1.0 * (scores == scores[0])}
        columns = {"support": 1 - scores} if pilot.attrs.get("criterion") == "doubt" else columns
    order = np.lexsort((-np.nan_to_num(columns["support"]), counts != chosen))
    return pd.DataFrame(columns, pd.Index(counts, name="n_clusters", dtype=np.int64)).iloc[order]


def nesting_at(fit: xr.DataTree, labels: Array, clusters: int) -> Nesting | None:
    """None unless the run kept its best fit at that number."""
    if (
        "search" not in fit.children
        or "best_labels" not in fit["search"]
        or clusters not in fit["search"]["n_clusters"]
    ):
        return None
    return nesting_of(labels, by_falling_size(fit["search"].dataset["best_labels"].sel(n_clusters=clusters).values))


def nesting_of(labels: Array, others: Array) -> Nesting:
    return Nesting(others, cross_table(labels, int(labels.max()) + 1, others, int(others.max()) + 1))
