"""The answer as a workbook, for someone who has only a spreadsheet and has not seen the report."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.utils import get_column_letter

from rwf.errors import counted
from rwf.plot.palette import QUIET, as_hex, colors
from rwf.reporting import answer, rules, succession
from rwf.reporting.blocks import Paragraph
from rwf.reporting.heat_map import compared, shades, telling_levels
from rwf.reporting.names import names_of
from rwf.reporting.numbers import numbers
from rwf.reporting.sheets import COUNT, PERCENT, Figure, Sheet
from rwf.reporting.study import captioned_tables
from rwf.reporting.topics import topics
from rwf.reporting.traits import description
from rwf.summary.census import expected_errors, is_sampled
from rwf.summary.files import SHEET_COLUMNS, SHEET_ROWS, replacing
from rwf.summary.findings import Findings
from rwf.summary.profile import Profile
from rwf.summary.rows import source_of
from rwf.summary.rules import RuleSet
from rwf.summary.succession import Succession

_MOST_CLUSTERS, _MOST_COLUMNS, _MOST_LEVELS, _MOST_LINES = 100, 200, 12, 2000
"""Of the sheets that are for reading."""
_ROWS = "Rows"
_MEANINGS = {
    "uncertainty": "from 0 to 1, the doubt about the row's cluster",
    "elsewhere": "the chance that the row belongs to no cluster",
    "sure": "whether the row is among those that are sure enough to use",
    "probability_0": "the chance of cluster 0, and so on for the others",
}


def write_workbook(
    path: Path, findings: Findings, error_rate: float, rows: pd.DataFrame | None, most_cells: float = math.inf
) -> None:
    """Past `most_cells`, the `rows` keep only their names and clusters, or are left out.

    With no such limit they are also for programs, which read the first sheet: so they come first, as in an export.
    """
    book, names = Workbook(write_only=True), names_of(findings)
    summary, guide = Sheet(book, "Summary", [9, 30, 10, 9, 75, 14]), []
    summary.cells.sheet_view.tabSelected = True
    if findings.columns:
        guide.append(_profiles(book, findings, names))
    if record := Succession.stored_in(findings):
        guide += _changes(book, findings, record)
    if found := rules.shown_rules(findings):
        guide += _rules(book, findings, found)
    guide += ["The labelled rows are in rows.parquet."] if rows is None else _rows(book, findings, rows, most_cells)
    study = [_study_table(book, names, *table) for table in captioned_tables(findings)]
    guide += [f"{', '.join(study)}: the statistical tables behind the clusters, for an analyst."] * bool(study)
    _summary(summary, findings, error_rate, names, guide)
    if most_cells == math.inf and _ROWS in book:
        book.move_sheet(_ROWS, -book.sheetnames.index(_ROWS))
        book.active = book.index(summary.cells)
    with replacing(path) as draft:
        book.save(draft)


def _summary(sheet: Sheet, findings: Findings, error_rate: float, names: list[str], guide: list[str]) -> None:
    source, is_chance = source_of(findings.fit), findings.summary.attrs["is_error_rate"]
    sheet.heading(f"The clusters of {Path(source).name}" if source and source != "-" else "The clusters", 16)
    lead = [block.text for block in answer.headline(findings) if isinstance(block, Paragraph)]
    sheet.text(*lead, "A cluster is a group of rows that are alike, and each row is in one. “About” gives its median.")
    share = "Share" if findings.weighted_shares is None else "Weighted share"
    sheet.header(
        [
            *_centered("Cluster"),
            "Name",
            *_centered("Rows", share),
            "What sets it apart",
            *_centered("Likely placed right") * is_chance,
        ]
    )
    right = 1 - expected_errors(findings.summary) / findings.sizes.clip(1)
    for cluster, (name, topic) in enumerate(zip(names[:_MOST_LINES], topics(findings), strict=False)):
        size = Figure(findings.sizes[cluster], COUNT), Figure(findings.shares[cluster], PERCENT)
        told = description(findings.columns, cluster, topic) if len(names) > 1 else ""
        sheet.row([_tag(cluster), Figure(name, bold=True), *size, told, *[Figure(right[cluster], PERCENT)] * is_chance])
    sheet.text()
    parts = answer.certainty(findings, error_rate), answer.columns(findings), answer.aside(findings)
    for title, items in (*((part.title, part.items) for part in parts), ("The other sheets", guide)):
        if items:
            sheet.heading(title, 12)
            sheet.text(*items)


def _profiles(book: Any, findings: Findings, names: list[str]) -> str:
    shown = range(min(len(names), _MOST_CLUSTERS))
    sheet = Sheet(book, "Profiles", [42, 22, 11, *[16] * len(shown)], frozen="D6")
    sheet.heading("Each cluster against the whole")
    sheet.text(
        "A number is an average, and a percentage the share of rows with that value. Missing cells are left out.",
        "Red is higher or more common than in the other rows, and blue lower. The most telling columns come first.",
        *[f"The counts of rows are of the whole table, and the other figures of a sample of {len(findings.labels):,}."]
        * is_sampled(findings.fit),
        quiet=True,
    )
    sheet.header(["Column", "Value", *_centered("All rows"), *(_tag(k, f"{k} {names[k]}") for k in shown)])
    sheet.row(["Rows", "", *(Figure(size, COUNT) for size in (findings.sizes.sum(), *findings.sizes[shown]))])
    descriptions = findings.table.descriptions if findings.table else {}
    for title, columns in (("", findings.columns), (answer.ASIDE, findings.aside)):
        if title and columns:
            sheet.text()
            sheet.heading(title, 12)
        for column in columns[:_MOST_COLUMNS]:
            _profile(sheet, column.as_shares(), descriptions.get(column.name, ""), len(shown))
        if len(columns) > _MOST_COLUMNS:
            sheet.text(f"And {counted(len(columns) - _MOST_COLUMNS, 'less telling column')}.", quiet=True)
    return "Profiles: each cluster against the whole, column by column."


def _profile(sheet: Sheet, column: Profile, said: str, clusters: int) -> None:
    few = 2 < len(column.levels) <= _MOST_LEVELS
    levels = [None] if column.numbers else range(len(column.levels)) if few else telling_levels(column, clusters)
    for place, level in enumerate(levels):
        values, leanings = compared(column, level)
        look = PERCENT if level is not None else _format(values)
        title = Figure("" if place else ": ".join(filter(None, (column.heading, said))), bold=not said)
        cells = [Figure(value, look, fill) for value, fill in zip(values, shades(leanings[:clusters]), strict=False)]
        sheet.row([title, "average" if level is None else column.levels[level], Figure(values[-1], look), *cells])


def _changes(book: Any, findings: Findings, record: Succession) -> list[str]:
    sheet = Sheet(book, "Changes", [9, 30, 10, 12, 12, 80])
    sheet.heading(succession.CHANGES)
    sheet.text("A cluster is matched with an earlier one by what its rows are like, and keeps its name.", quiet=True)
    sheet.header([*_centered("Cluster"), "Name", "Change", *_centered("Share before", "Share now"), "In words"])
    for line in succession.changes_table(findings, record).itertuples():
        shares = Figure(line.earlier_share, PERCENT), Figure(line.share, PERCENT)
        tag = "" if pd.isna(line.cluster) else _tag(line.cluster)
        sheet.row([tag, Figure(line.name, bold=True), line.change, *shares, line.description])
    guide = ["Changes: which clusters are new, gone, split or merged, and how each has drifted."]
    if not (moves := record.migration) or max(moves.counts.shape) > _MOST_CLUSTERS:
        return guide
    sheet = Sheet(book, "Migration", [30, *[16] * len(findings.sizes), 10])
    sheet.heading(succession.MIGRATION)
    sheet.text(succession.migration_sentences(moves), "Each line is an earlier cluster, and each column a present one.")
    now = succession.numbered(findings.given_names)
    sheet.header(["Earlier cluster", *map(_tag, range(len(now)), now), *_centered("All")])
    for name, counts in zip(succession.numbered(record.earlier_names), moves.counts, strict=True):
        fills = shades(-counts / max(1, counts.sum()))
        sheet.row(
            [Figure(name, bold=True), *map(Figure, counts, [COUNT] * len(now), fills), Figure(counts.sum(), COUNT)]
        )
    return [*guide, "Migration: how many rows went from each earlier cluster to each present one."]


def _rules(book: Any, findings: Findings, found: RuleSet) -> list[str]:
    sheet = Sheet(book, "Rules", [9, 30, 85, 10, 12])
    sheet.heading(rules.TITLE)
    sheet.text(rules.agreement_sentences(findings, found), rules.PATHS)
    sheet.header([*_centered("Cluster"), "Name", "If", *_centered("Rows", "Agreement")])
    for line in rules.rule_table(findings, found, "\nand ").itertuples():
        figures = Figure(line.rows, COUNT), Figure(line.agreement, PERCENT)
        sheet.row([_tag(line.cluster), Figure(line.name, bold=True), line.rule, *figures])
    sheet = Sheet(book, "SQL", [130])
    sheet.heading("The same rules for a database")
    sheet.text(
        "This gives each row's cluster. It needs numbers stored as numbers, and NULL for a missing one.", quiet=True
    )
    sheet.code(rules.sql_of(findings, found))
    return ["Rules: how to place a new row by hand.", "SQL: the same rules for a database."]


def _rows(book: Any, findings: Findings, rows: pd.DataFrame, most_cells: float) -> list[str]:
    what, named = (
        "the table, with each row's cluster",
        int(bool(findings.table and findings.table.row_names is not None)),
    )
    if rows.size > most_cells or rows.shape[1] > SHEET_COLUMNS:
        rows = rows[
            [
                *rows.columns[:named],
                *rows.columns.intersection(["cluster", "cluster_name", "uncertainty", "sure"]),
            ]
        ]
        what = "each row's cluster, in the table's order. The whole table is in rows.csv"
    if rows.size > most_cells or len(rows) > SHEET_ROWS:
        return [f"The {counted(len(rows), 'row')} are too many for this workbook. They are in rows.csv."]
    if most_cells < math.inf:
        rows = _for_reading(findings, rows, named)
    longest = rows.head(100).astype(str).map(lambda cell: len(str(cell))).max()
    widths = [min(40, max(len(str(name)) + 4, longest.iloc[at] + 3)) for at, name in enumerate(rows.columns)]
    sheet = Sheet(book, _ROWS, widths, frozen="A2")
    sheet.cells.sheet_view.showGridLines, sheet.cells.sheet_properties.pageSetUpPr.fitToPage = True, False
    sheet.cells.auto_filter.ref = f"A1:{get_column_letter(rows.shape[1])}{len(rows) + 1}"
    sheet.header(name if own.dtype.kind == "O" else _centered(name)[0] for name, own in rows.items())
    for row in rows.astype(object).where(rows.notna(), None).itertuples(index=False):
        sheet.plain_row(row)
    meanings = [f"“{name}” is {meaning}." for name, meaning in _MEANINGS.items() if name in rows]
    return [" ".join([f"Rows: {what}.", *meanings])]


def _for_reading(findings: Findings, rows: pd.DataFrame, named: int) -> pd.DataFrame:
    """The cluster comes first, after the `named` columns that name the row. Chances are rounded."""
    first = [*rows.columns[:named], *rows.columns.intersection(["cluster", "cluster_name"])]
    chances = {*_MEANINGS, *map("probability_{}".format, range(len(findings.sizes)))} - {"sure"}
    rows = rows[[*first, *rows.columns.drop(first)]].round(dict.fromkeys(chances, 3))
    if findings.summary.attrs["is_error_rate"]:
        rows["sure"] = np.where(rows["sure"], "yes", "no")
    return rows


def _study_table(book: Any, names: list[str], title: str, frame: pd.DataFrame, caption: str) -> str:
    if "cluster" in frame:
        frame = frame.copy()
        frame.insert(frame.columns.get_loc("cluster") + 1, "name", [names[cluster] for cluster in frame["cluster"]])
    sheet = Sheet(book, title, [26 if dtype.kind == "O" else 15 for dtype in frame.dtypes])
    sheet.heading(title)
    sheet.text(caption, quiet=True)
    sheet.header(name if own.dtype.kind == "O" else _centered(name)[0] for name, own in frame.items())
    shares = (
        frame["level"].notna() if "level" in frame else ["column" not in frame and "term" not in frame] * len(frame)
    )
    lines = frame.astype(object).where(frame.notna(), None).head(_MOST_LINES).itertuples(index=False)
    for row, is_share in zip(lines, shares, strict=False):
        least = 0.1 if is_share else 0.0  # so that a share of next to nothing shows as 0.000
        sheet.row(
            Figure(value, _format([max(abs(value), least)])) if isinstance(value, float) else value for value in row
        )
    if len(frame) > _MOST_LINES:
        sheet.text(f"And {counted(len(frame) - _MOST_LINES, 'more line')}.", quiet=True)
    return title


def _tag(cluster: int, text: str | None = None) -> Figure:
    """In the cluster's colour, as in the report."""
    return Figure(text or cluster, fill=as_hex(colors(cluster + 1)[-1]), color="#ffffff", bold=True, centered=True)


def _centered(*titles: str) -> list[Figure]:
    return [Figure(title, fill=QUIET, color="#ffffff", bold=True, centered=True) for title in titles]


def _format(values: Sequence[float] | Any) -> str:
    """With the decimals that the report shows."""
    shown = max(numbers(np.asarray(values, float), digits=3), key=len)
    decimals = len(shown.partition(".")[2])
    return "0.00E+00" if "e" in shown else COUNT + ("." + "0" * decimals) * bool(decimals)
