"""The answer's tables as data frames, each number beside its words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rwf.reporting.levels import changes
from rwf.reporting.traits import phrase
from rwf.summary.findings import Findings
from rwf.summary.levels import nesting_at
from rwf.summary.profile import Profile

_MOST_NESTINGS = 30


def differences(columns: Sequence[Profile], clusters: int) -> pd.DataFrame:
    """`value` and `overall` are means, or the shares of the `level` that the cluster has most in excess."""
    lines = [
        (cluster, column.name, phrase(column, cluster), column.strength[cluster], *_compared(column, cluster))
        for column in columns
        for cluster in range(clusters)
    ]
    frame = pd.DataFrame(lines, columns=["cluster", "column", "description", "strength", "level", "value", "overall"])
    return frame.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def importance(findings: Findings) -> pd.DataFrame:
    lines = [(c.name, c.importance, c.matters, True) for c in findings.columns]
    lines += [(c.name, c.importance, c.matters, False) for c in findings.aside]
    return pd.DataFrame(lines, columns=["column", "importance", "matters", "used"]).set_index("column")


def levels(findings: Findings) -> pd.DataFrame:
    """A run that compared no numbers of clusters has just its own, of unknown support."""
    table = findings.support.copy()
    if table.empty:
        return table.reindex(pd.Index([len(findings.sizes)], name="n_clusters"))
    found = {}
    for count in table.index[:_MOST_NESTINGS]:
        if nesting := nesting_at(findings.fit, findings.labels, count):
            found[count] = nesting.nested, "these clusters" if count == len(findings.sizes) else changes(nesting)
    return table.join(pd.DataFrame(found.values(), list(found), ["nested", "change"])) if found else table


def _compared(column: Profile, cluster: int) -> tuple[Any, float, float]:
    if column.numbers:
        return None, column.numbers.mean[cluster], column.numbers.mean[-1]
    if np.isnan(excess := column.shares[cluster] - column.shares[-1]).all():
        return None, np.nan, np.nan
    level = int(np.argmax(excess))
    return column.levels[level], column.shares[cluster, level], column.shares[-1, level]
