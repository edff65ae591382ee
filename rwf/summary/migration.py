"""The rows that two fits share: where each was, where it is, and how many would seem to move if none had."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rwf.data import Table
from rwf.data.notes import quoted
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.census import require_all_rows
from rwf.summary.findings import Findings
from rwf.summary.matching import table_with_columns
from rwf.summary.means import cross_table, row_shares
from rwf.summary.rows import source_of


class Migration(NamedTuple):
    counts: Array
    """(earlier, later)."""
    moved: int
    """The rows whose two clusters are not linked. Going with a split or a merger is no move."""
    expected: float
    """Those that wrong labels alone would move, if the two fits erred independently. NaN without error rates."""


def migration_between(earlier: Findings, later: Findings, linked: Array) -> Migration:
    for own in (earlier, later):
        require_all_rows(own.fit, "Following the rows", "Join the two tables of labelled rows on their identifier")
    before, now = _common_rows(earlier, later)
    counts = cross_table(earlier.labels[before], len(linked), later.labels[now], linked.shape[1])
    expected = np.nan
    if all(own.summary.attrs["is_error_rate"] and "membership" in own.summary for own in (earlier, later)):
        first, second = _true_by_assigned(earlier, before), _true_by_assigned(later, now)
        # Every row stays in its true cluster, or goes to one of its parts, and is then labelled afresh.
        staying = np.nan_to_num(row_shares(linked * second.sum(axis=1)))
        expected = float((first.T @ staying @ np.nan_to_num(row_shares(second)))[~linked].sum())
    return Migration(counts, int(counts[~linked].sum()), expected)


def _true_by_assigned(findings: Findings, rows: Array) -> Array:
    labels, membership = findings.labels[rows], findings.summary["membership"].values[rows]
    return np.array([np.bincount(labels, shares, len(findings.sizes)) for shares in membership.T])


def _common_rows(earlier: Findings, later: Findings) -> tuple[Array, Array]:
    tables = table_with_columns(earlier), table_with_columns(later)
    in_file = source_of(earlier.fit) or source_of(later.fit)
    same_rows = earlier.fit.attrs.get("data_hash") == later.fit.attrs.get("data_hash")
    before, now = (
        pd.Index(names[table.kept])
        for names, table in zip(_names(tables, same_rows or not in_file), tables, strict=True)
    )
    if repeated := [*before[before.duplicated()][:1], *now[now.duplicated()][:1]]:
        raise InputError(
            f"Several rows are called {quoted(repeated[0])}, so they cannot be followed from one table to the other. "
            "Give each row a name of its own."
        )
    places = now.get_indexer(before)
    if not (places >= 0).any():
        raise InputError("No row has the same name in both tables. Check that both have the same identifier.")
    return np.flatnonzero(places >= 0), places[places >= 0]


def _names(tables: tuple[Table, Table], by_place: bool) -> list[Array]:
    """An identifier that both have, or else their indexes. A row's place in a file says nothing of who it is."""
    for header in filter(None, (table.row_names_header for table in tables)):
        found = [table.row_names if table.row_names_header == header else table.aside.get(header) for table in tables]
        if found[0] is not None and found[1] is not None:
            return [found[0], found[1]]
    if all(table.row_names is not None for table in tables):
        return [np.asarray(table.row_names) for table in tables]
    if not by_place:
        raise InputError(
            "The rows have no names, so they cannot be followed from one table to the other. "
            "Give both an identifier, and name it with --set data.row_names=COLUMN."
        )
    return [
        np.arange(len(table.kept)).astype(str) if table.index_levels is None else np.asarray(table.row_names)
        for table in tables
    ]
