"""The answer of a clustering, for someone who knows no statistics."""

import numpy as np

from rwf.data.captions import unnamed_captioner
from rwf.engines.model import config_of
from rwf.errors import counted, listed, spelled
from rwf.reporting import topics
from rwf.reporting.blocks import Block, Paragraph, Points
from rwf.reporting.levels import other_answers, other_levels
from rwf.reporting.names import called
from rwf.reporting.numbers import rounded, whole_percent
from rwf.reporting.overview import partial_store
from rwf.reporting.study import checks, second_step
from rwf.reporting.succession import succession_blocks
from rwf.reporting.traits import of_levels, sentence, yes_level
from rwf.store.schema import ALL_ROWS
from rwf.summary.census import expected_errors, is_sampled
from rwf.summary.findings import Findings
from rwf.summary.levels import is_a_cut
from rwf.summary.profile import Profile
from rwf.summary.study.excluded import BY_CHANCE

_EVIDENCE = {
    "strong": "The evidence for this number is strong.",
    "moderate": "The evidence for this number is moderate: the rows could also be divided another way.",
    "weak": "The evidence for this number is weak: take it as one of several ways to divide the rows.",
    "none": "Nothing in the table speaks for this number: take the clusters as a division of convenience.",
}
ASIDE = "Columns that were not used to find the clusters"
_IN_DOUBT = 0.25
_MAIN_COLUMN = 0.5
"""A column is named as carrying the grouping if it tells at least this share of what the best one does."""
_NAMED_COLUMNS, _ASIDE_COLUMNS, _ASIDE_CLUSTERS = 6, 4, 6


def in_brief(findings: Findings, error_rate: float, most_clusters: int = 20) -> list[Block]:
    """All that needs no picture."""
    parts: list[Block] = [
        clusters(findings, most_clusters),
        *succession_blocks(findings),
        columns(findings),
        certainty(findings, error_rate),
        *second_step(findings),
        aside(findings),
        checks(findings),
        other_answers(findings),
        other_levels(findings),
        reading(findings),
    ]
    return [*headline(findings), *(part for part in parts if not isinstance(part, Points) or part.items)]


def headline(findings: Findings) -> list[Block]:
    fit, rows, count = findings.fit, counted(int(findings.sizes.sum()), "row"), len(findings.sizes)
    asked = config_of(fit).get("run", {}).get("clusters")
    search = fit["search"].attrs if "search" in fit.children else {}
    if count == 1:
        lead = f"The {rows} form one cluster, as asked." if asked == 1 else f"No clusters stand apart among the {rows}."
    elif asked == count:
        lead = f"The {rows} are divided into {count:,} clusters, as asked."
    elif is_a_cut(fit, count):
        lead = (
            f"The {rows} are cut into {count:,} clusters. The evidence is weak, and the rows do not thin out between "
        )
        lead += "the clusters: take them as parts of a continuum, and not as separate groups."
    else:
        lead = f"The {rows} fall into {count:,} clusters."
        lead += f" {_EVIDENCE[search['evidence']]}" if search.get("chosen") == count else ""
    return [Paragraph(lead, "lead"), *partial_store(fit), *_sample(findings)]


def _sample(findings: Findings) -> list[Block]:
    if not is_sampled(findings.fit):
        return []
    text = "The clusters are fitted to all rows, and their sizes and the counts of errors are of all rows. The search "
    text += f"for them, their descriptions, pictures and rules rest on a sample of {len(findings.labels):,}."
    return [Paragraph(text)]


def clusters(findings: Findings, most: int) -> Points:
    sizes = findings.sizes
    shown, rest = most if len(sizes) > 1 else 0, sizes[most:]
    caption = f"And {counted(len(rest), 'smaller cluster')}, of {counted(int(rest.sum()), 'row')} in all."
    caption = f"{caption * bool(len(rest))} {topics.caption(findings)}".strip()
    names, examples = findings.given_names[:shown], topics.examples(findings)[:shown]
    return Points("The clusters", sentences(findings, shown), caption, True, names, examples)


def sentences(findings: Findings, most: int) -> list[str]:
    """One for each of the largest clusters."""
    columns, shares = findings.columns, findings.weighted_shares
    each = enumerate(topics.topics(findings)[:most])
    return [sentence(columns, findings.sizes, cluster, shares, topic) for cluster, topic in each]


def columns(findings: Findings) -> Points:
    telling = [column for column in findings.columns if column.matters]
    main = [column for column in telling if column.importance >= _MAIN_COLUMN * telling[0].importance]
    idle = [column for column in findings.columns if not column.matters]
    groups = {"Most": main, "Less": telling[len(main) :], "Little or nothing": idle}
    items = [f"{amount}: {_names(group)}." for amount, group in groups.items() if group]
    if items and findings.embeddings:
        items.append(f"Not ranked, being an embedding: {listed(own.name for own in findings.embeddings)}.")
    return Points("How much the columns tell about the clusters", items if len(findings.sizes) > 1 else [])


def certainty(findings: Findings, error_rate: float) -> Points:
    summary, items = findings.summary, []
    uncertainty, rows = summary["uncertainty"].values, len(findings.labels)
    doubtful = int((uncertainty > _IN_DOUBT).sum())
    if len(findings.sizes) > 1 and summary.attrs["is_error_rate"]:
        items = _errors(findings, error_rate)
    elif len(findings.sizes) > 1 and summary.attrs["draws"] == 1:
        items = ["This is a single best fit, which says nothing of how sure each row is."]
    elif len(findings.sizes) > 1:
        items = [
            f"{doubtful:,} of {counted(rows, 'row')} went to another cluster in over a quarter of the repeated fits.",
            "Under this method, that is not the chance of a wrong label: where clusters overlap, more rows are wrong.",
        ]
    if outliers := findings.outliers:
        verbs = ("fits", "It has") if outliers == 1 else ("fit", "Each has")
        items.append(
            f"{counted(outliers, 'row')} {verbs[0]} no cluster well. {verbs[1]} the nearest, and a high uncertainty."
        )
    return Points("How sure the labels are", items)


def aside(findings: Findings) -> Points:
    if len(findings.sizes) == 1:
        return Points("", [])
    named = findings.study.named_columns if findings.study else set()
    told, pvalues = [column for column in findings.aside if column.name not in named], findings.excluded.pvalues
    varying = [column for column in told if column.matters]
    items = [_by_cluster(findings, column.as_shares()) for column in varying[:_ASIDE_COLUMNS]]
    if rest := varying[_ASIDE_COLUMNS:]:
        items.append(f"Also different from cluster to cluster: {_names(rest)}.")
    others = [column for column in told if not column.matters]
    if doubtful := [column for column in others if pvalues.get(column.name, 1) < BY_CHANCE]:
        items.append(f"Perhaps different, though among several columns that may be chance: {_names(doubtful)}.")
    if alike := [column for column in others if not pvalues.get(column.name, 1) < BY_CHANCE]:
        items.append(f"Much the same in every cluster: {_names(alike)}.")
    return Points(ASIDE, items, "The figures allow for misplaced rows." * bool(varying and findings.study))


def reading(findings: Findings, with_hints: bool = False) -> Points:
    """The run has warned of the hints, but whoever is sent the report has not seen that."""
    if not (table := findings.table):
        return Points("", [])
    of_all_rows = list(findings.fit[ALL_ROWS].attrs["notes"]) if is_sampled(findings.fit) else []
    used = f"Used {counted(int(findings.sizes.sum()), 'row')} and {counted(len(table.columns), 'column')}"
    categories = f", {len(table.levels):,} of them as categories" if table.levels else ""
    notes = *map(unnamed_captioner(table), table.notes), *of_all_rows, *(table.hints if with_hints else ())
    return Points("How the table was read", [f"{used}{categories}.", *map(spelled, notes)])


def _errors(findings: Findings, error_rate: float) -> list[str]:
    errors, rows = expected_errors(findings.summary), int(findings.sizes.sum())
    wrong, sure, limit = errors.sum(), findings.sure_rows(error_rate), f"{100 * error_rate:g}%"
    expected = f"about {counted(round(wrong), 'row')} ({whole_percent(wrong / rows)})" if wrong > 0.5 else "no row"
    items = [f"If the clusters are real groups, expect {expected} to be in the wrong one."]
    if sure == rows:
        items.append(f"That is within the {limit} of errors allowed, so every row is marked as sure.")
    else:
        items.append(
            f"To keep errors within {limit}, use only the {counted(sure, 'row')} marked as sure "
            f"({whole_percent(sure / rows)} of all)."
        )
    by_cluster = errors / findings.sizes.clip(1)
    if by_cluster[worst := int(np.argmax(by_cluster))] > max(error_rate, 2 * wrong / rows):
        items.append(
            f"The least sure is {called(findings, worst)}: about {whole_percent(by_cluster[worst])} may not belong."
        )
    return items


def _by_cluster(findings: Findings, column: Profile) -> str:
    shown = [k for k in range(min(len(column.strength), _ASIDE_CLUSTERS)) if not np.isnan(column.shares[k]).all()]
    if column.numbers:
        means = column.numbers.mean
        opening, parts = "on average ", [rounded(means[k], np.nanmax(means) - np.nanmin(means)) for k in shown]
    elif len(column.levels) == 2:
        level = yes_level(column)
        opening, parts = f"{column.levels[level]} for ", [whole_percent(column.shares[k, level]) for k in shown]
    else:
        opening, parts = "", [of_levels(column, k) for k in shown]
    told = ", ".join(f"{part} in {called(findings, k)}" for part, k in zip(parts, shown, strict=True))
    return f"{column.called}: {opening}{told}{', and so on' * (len(column.strength) > _ASIDE_CLUSTERS)}."


def _names(columns: list[Profile]) -> str:
    names = [column.called for column in columns[: _NAMED_COLUMNS + (len(columns) == _NAMED_COLUMNS + 1)]]
    return ", ".join(names) + (f" and {len(columns) - len(names):,} more" if len(columns) > len(names) else "")
