"""What has changed since an earlier clustering: the clusters, their profiles, and the rows that moved."""

import math

import numpy as np
import pandas as pd

from rwf.engines.model import config_of
from rwf.errors import counted, listed, spelled
from rwf.reporting.blocks import Block, Listing, Points
from rwf.reporting.numbers import rounded, whole_percent
from rwf.summary.findings import Findings
from rwf.summary.migration import Migration
from rwf.summary.succession import Drift, Succession

CHANGES, MIGRATION = "Since the earlier clustering", "Where the rows went"
_TOLD_DRIFTS, _MOST_TOLD, _MOST_ACROSS = 3, 20, 12


def succession_blocks(findings: Findings) -> list[Block]:
    if not (record := Succession.stored_in(findings)):
        return []
    table = changes_table(findings, record)
    items = [
        f"{name}: {text}" if pd.isna(cluster) else f"{cluster} {name}: {text}"
        for cluster, name, text in zip(table["cluster"], table["name"], table["description"], strict=True)
    ]
    items[_MOST_TOLD:] = [f"And {len(items) - _MOST_TOLD:,} more, in the workbook."] * (len(items) > _MOST_TOLD)
    asked = config_of(findings.fit).get("run", {}).get("clusters")
    if (before := len(record.earlier_names)) != len(findings.sizes) and not asked:
        items.append(spelled(f"To look for as many clusters as before, add --clusters {before}."))
    if record.unshared_columns:
        items.append(f"Only one of the two clusterings used {listed(record.unshared_columns, most=6)}.")
    if not (moves := record.migration):
        return [Points(CHANGES, [*items, spelled(record.no_migration)])]
    if max(moves.counts.shape) > _MOST_ACROSS:
        return [Points(CHANGES, [*items, migration_sentences(moves)])]
    header = ["earlier ↓  now →", *numbered(findings.given_names)]
    rows = [
        [name, *map("{:,}".format, own)] for name, own in zip(numbered(record.earlier_names), moves.counts, strict=True)
    ]
    return [Points(CHANGES, items), Listing(MIGRATION, header, rows, migration_sentences(moves), prose=True)]


def numbered(names: list[str]) -> list[str]:
    return [f"{cluster} {name}" for cluster, name in enumerate(names)]


def changes_table(findings: Findings, record: Succession) -> pd.DataFrame:
    """A line for each cluster, and then for each earlier one that is gone."""
    lines = [
        (
            cluster,
            findings.given_names[cluster],
            record.change(cluster),
            tuple(sources),
            sum(record.earlier_shares[old] for old in sources),
            findings.shares[cluster],
            _told(findings, record, cluster),
        )
        for cluster, sources in enumerate(record.sources)
    ]
    gone = [
        (
            None,
            record.earlier_names[old],
            "gone",
            (old,),
            share,
            0.0,
            f"gone. It had {whole_percent(share)} of the rows.",
        )
        for old, share in ((old, record.earlier_shares[old]) for old in record.gone)
    ]
    columns = ["cluster", "name", "change", "earlier", "earlier_share", "share", "description"]
    return pd.DataFrame([*lines, *gone], columns=columns).astype({"cluster": "Int64"})


def migration_table(moves: Migration) -> pd.DataFrame:
    table = pd.DataFrame(moves.counts).rename_axis(index="earlier", columns="later")
    table.attrs = {"moved": moves.moved, "expected": moves.expected, "description": migration_sentences(moves)}
    return table


def migration_sentences(moves: Migration) -> str:
    rows = int(moves.counts.sum())
    text = f"Of the {counted(rows, 'row')} in both tables, {moves.moved:,} ({whole_percent(moves.moved / rows)}) moved."
    if not moves.moved:
        return text
    if math.isnan(moves.expected):
        return f"{text} This method gives no chance of a wrong label, so how many truly moved is not known."
    if moves.expected >= moves.moved:
        return f"{text} Uncertain labels alone could explain them all."
    if not (explained := round(moves.expected)):
        return f"{text} The labels are too sure for their uncertainty to explain that."
    share = whole_percent(explained / moves.moved)
    return f"{text} Uncertain labels alone would explain about {explained:,} ({share} of them)."


def _told(findings: Findings, record: Succession, cluster: int) -> str:
    sources, old, change = record.sources[cluster], record.predecessors[cluster], record.change(cluster)
    share, parents = whole_percent(findings.shares[cluster]), [record.earlier_names[own] for own in sources]
    if change == "new":
        return f"new, with {share} of the rows."
    was = whole_percent(np.take(record.earlier_shares, sources).sum())
    text = {
        "kept": f"{share} of the rows, against {was} before.",
        "split": f"split from {parents[0]}, with {share} of the rows; the whole had {was}.",
        "merged": f"merged from {' and '.join(parents)}, with {share} of the rows, against {was} before.",
    }[change]
    if old not in (cluster, -1):
        text += f" Its number was {old}."
    called = {column.name: column.called for column in findings.columns}
    moved = [own for own in record.drifts if own.cluster == cluster]
    named = [own for own in moved if own.column in called or not findings.embeddings]
    drifts = [_drift(own, called.get(own.column, own.column)) for own in named] + ["the embedding"] * (named != moved)
    if drifts:
        return f"{text} Drifted: {', '.join(drifts[:_TOLD_DRIFTS])}."
    return text + " No clear drift." * (change == "kept")


def _drift(drift: Drift, column: str) -> str:
    if drift.level:
        return f"{column} {drift.level} from {whole_percent(drift.earlier)} to {whole_percent(drift.later)}"
    extent = abs(drift.later - drift.earlier)
    return f"{column} from {rounded(drift.earlier, extent)} to {rounded(drift.later, extent)}"
