"""The part of a `Clustering` that a client needs: names, rules, and what has changed since an earlier one."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rwf.api.rules import Rules
from rwf.errors import InputError, counted, unknown
from rwf.plot.text import visible
from rwf.plugin import Array
from rwf.reporting.names import names_of, with_defaults
from rwf.reporting.succession import changes_table, migration_table
from rwf.store.fits import Fit, as_tree
from rwf.summary import partition
from rwf.summary.findings import Findings
from rwf.summary.matching import Links, links_between, table_with_columns
from rwf.summary.migration import migration_between
from rwf.summary.naming import with_names, without_gaps
from rwf.summary.rules import rules_for
from rwf.summary.succession import Drift, Succession
from rwf.summary.views import kind_of

_LONGEST_NAME, _MOST_LEAVES = 100, 200


class Handover:
    """Names are kept in the fit, so they go wherever it goes."""

    fit: xr.DataTree
    summary: xr.Dataset
    _findings: Findings
    _options: dict[str, Any]
    _by_row: Callable[[Array, str], pd.Series]

    @property
    def names(self) -> pd.Series:
        """By cluster. One that was never named has a short name from its description."""
        names = names_of(self._findings)
        return pd.Series(names, pd.RangeIndex(len(names), name="cluster"), name="name")

    def rename(self, names: Mapping[Any, str] | pd.Series | Sequence[str]) -> Self:
        """A copy with these names, each by its cluster's number or present name; or a list of all. `save` keeps it."""
        return self._named(_renamed(names_of(self._findings), names))

    def rules(self, leaves: int | None = None) -> Rules:
        """At most so many rules that place a row: by default 8, or two for each cluster if that is more."""
        table, findings = table_with_columns(self._findings), self._findings
        if leaves is not None and not (isinstance(leaves, Integral) and 2 <= leaves <= _MOST_LEAVES):
            raise InputError(f"leaves is the most rules to make, from 2 to {_MOST_LEAVES}, not {leaves!r}.")
        found = findings.rules if leaves is None else rules_for(table, findings.labels, int(leaves))
        return Rules(findings, found, self._by_row(found.held_out, "held_out"))

    def like(self, earlier: Fit) -> Self:
        """A copy whose clusters have the numbers and names of the `earlier` ones that they match.

        A merged cluster has all its sources' names. Of a split one, the part that is most like it keeps the name.
        """
        before = findings_of(earlier)
        old_names, links = names_of(before), links_between(before, self._findings)
        numbers = without_gaps(links.predecessors)
        order = np.argsort(numbers)
        links = Links(links.linked[:, order], links.predecessors[order])
        inherited = [
            " + ".join(old_names[source] for source in np.flatnonzero(sources)) if old >= 0 else ""
            for old, sources in zip(links.predecessors, links.linked.T, strict=True)
        ]
        if (
            before.given_names == [""] and len(inherited) > 1
        ):  # the default name of a lone cluster would suit none of its parts
            inherited = [""] * len(inherited)
        fit = with_names(self.fit, numbers[self._findings.labels], inherited)
        later = self._with(fit, renumbered=not np.array_equal(order, np.arange(len(order))))
        # A new cluster must not pass for one that is gone, so no earlier name is free for a default.
        later = later._named(with_defaults(later._findings, later._findings.given_names, taken=old_names))
        return later._with(Succession.between(before, old_names, later._findings, links).recorded_in(later.fit))

    @property
    def changes(self) -> pd.DataFrame:
        """After `like`: whether each cluster is kept, new, gone, split or merged, with its share then and now."""
        return changes_table(self._findings, self._succession)

    @property
    def drift(self) -> pd.DataFrame:
        """After `like`: each cluster's clear changes in a mean or a level's share. `size` is in standard deviations."""
        return pd.DataFrame(self._succession.drifts, columns=list(Drift._fields))

    def migration(self, earlier: Fit) -> pd.DataFrame:
        """The rows that both have, by identifier or index: earlier cluster by later cluster.

        `attrs["moved"]` counts those that moved, and `attrs["expected"]` those that uncertain labels alone would move.
        """
        before = findings_of(earlier)
        return migration_table(migration_between(before, self._findings, links_between(before, self._findings).linked))

    @property
    def _succession(self) -> Succession:
        if not (record := Succession.stored_in(self._findings)):
            raise InputError("These clusters were not matched with earlier ones. Cluster again with --like.")
        return record

    def _named(self, names: list[str]) -> Self:
        return self._with(with_names(self.fit, self._findings.labels, names))

    def _with(self, fit: xr.DataTree, renumbered: bool = False) -> Self:
        """The same draws with other annotations. Only new numbers need a new summary."""
        other = copy(self)
        for name in (name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)):
            delattr(other, name)
        if renumbered:
            summary = partition.summarize(fit, **self._options)
        else:
            summary = partition.named(self.summary, replace(self._findings.estimate, fit=fit).names)
        other.fit, other.summary, other._findings = fit, summary, Findings(fit, summary)
        return other


def findings_of(earlier: Fit) -> Findings:
    """A `Clustering` has its own, under the options that it was given."""
    if isinstance(earlier, Handover):
        return earlier._findings
    if kind_of(tree := as_tree(earlier)) != "partition":
        raise InputError("Clusters can be matched only with clusters. Give a folder that `rwf cluster` wrote.")
    return Findings(tree, partition.summarize(tree))


def _renamed(present: list[str], given: Any) -> list[str]:
    if isinstance(given, list | tuple) and len(given) == len(present):
        given = dict(enumerate(given))
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f'Give the names as a dict such as {{0: "Families"}}, or as a list of {len(present):,}.')
    names = list(present)
    for key, name in given.items():
        if not isinstance(name, str) or not 0 < len(name.strip()) <= _LONGEST_NAME or visible(name) != name:
            raise InputError(f"A name is one line of 1 to {_LONGEST_NAME} characters, not {name!r}.")
        names[_cluster(key, present)] = name.strip()
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two clusters would be called {repeated[0]!r}. Give each a name of its own.")
    return names


def _cluster(key: Any, names: list[str]) -> int:
    if isinstance(key, str):
        if key not in names:
            raise unknown("cluster", key, names)
        return names.index(key)
    if not isinstance(key, Integral) or not 0 <= int(key) < len(names):
        raise InputError(
            f"There is no cluster {key!r}. The {counted(len(names), 'cluster')} go from 0 to {len(names) - 1}."
        )
    return int(key)
