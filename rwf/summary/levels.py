"""The numbers of clusters that a run tried: how well each is supported, and how its clusters nest in the estimate's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from rwf.mixture.selection.decision import evidence_for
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
        columns = {name: search[name].values for name in ("support", "accuracy", "agreement") if name in search}
    elif "pilot" in fit.children and "clusters" in fit["pilot"].coords:
        pilot = fit["pilot"].dataset
        chosen, counts, scores = pilot.attrs.get("chosen"), pilot["clusters"].values, pilot["score"].values
        # Of a score that is not a doubt, as in stores of the first release, support is the share of the best gain.
        best = scores[0] - np.nanmin(scores)
        columns = {"support": ((scores[0] - scores) / best).clip(0, 1) if best > 0 else 1.0 * (scores == scores[0])}
        columns = {"support": 1 - scores} if pilot.attrs.get("criterion") == "doubt" else columns
    order = np.lexsort((-np.nan_to_num(columns["support"]), counts != chosen))
    return pd.DataFrame(columns, pd.Index(counts, name="n_clusters", dtype=np.int64)).iloc[order]


def evidence_at(fit: xr.DataTree, clusters: int) -> str:
    """Of the search's best partition into so many; "none" if it did not judge one."""
    if "search" not in fit.children or clusters not in (search := fit["search"].dataset)["n_clusters"]:
        return "none"
    if "accuracy" not in search:  # a store of release 0.2.0 has a word for its own choice alone
        return str(search.attrs["evidence"]) if clusters == search.attrs["chosen"] else "none"
    there = search.sel(n_clusters=clusters)
    return evidence_for(clusters, float(there["accuracy"]), float(there["support"]))


def is_a_cut(fit: xr.DataTree, clusters: int) -> bool:
    """Whether the evidence is weak and the rows do not thin out between the clusters, as along a continuum."""
    if evidence_at(fit, clusters) != "weak" or "has_valleys" not in fit["search"]:
        return False
    return not fit["search"].dataset["has_valleys"].sel(n_clusters=clusters)


def alternatives_of(fit: xr.DataTree, labels: Array) -> list[tuple[Nesting, str]]:
    """The other answers that the search offers, each against these labels and with its evidence."""
    search = fit["search"].dataset if "search" in fit.children else xr.Dataset()
    each = (search.isel(alternative=place) for place in range(search.sizes.get("alternative", 0)))
    return [
        (
            nesting_of(labels, by_falling_size(own["alternative_labels"].values)),
            evidence_for(*(own[f"alternative_{name}"].item() for name in ("clusters", "accuracy", "support"))),
        )
        for own in each
    ]


def with_alternative(search: xr.Dataset, place: int) -> xr.Dataset:
    """The record of a search that took this alternative. It offers no others."""
    own, search = search.isel(alternative=place), search.drop_dims("alternative").copy(deep=True)
    clusters = int(own["alternative_clusters"])
    for name in ("accuracy", "agreement", "has_valleys", "labels"):
        search["best_labels" if name == "labels" else name].loc[clusters] = own[f"alternative_{name}"].values
    word = evidence_for(clusters, float(own["alternative_accuracy"]), float(own["alternative_support"]))
    return search.assign_attrs(chosen=clusters, evidence=word, runners_up=[])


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
