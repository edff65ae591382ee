"""The rules in words, with how well they agree with the clusters."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rwf.data import DataSettings, Table
from rwf.data.captions import captions, is_unnamed
from rwf.data.categories import UNTICKED
from rwf.engines.model import config_of
from rwf.errors import counted, listed
from rwf.plugin import Array
from rwf.reporting.blocks import Listing
from rwf.reporting.names import names_of
from rwf.reporting.numbers import whole_percent
from rwf.reporting.traits import spoken
from rwf.summary.census import is_sampled
from rwf.summary.findings import Findings
from rwf.summary.rules import Condition, RuleSet, cells_of
from rwf.summary.sql import case_expression

TITLE = "Rules that place a row"
PATHS = (
    "Each row meets exactly one rule. A missing cell meets only a condition that says “or missing”, "
    "and a value of a category that the table never had counts as missing."
)
_MOST_CLUSTERS = 30
"""More clusters need too many rules to be plain."""
_ROUGH, _FEWEST_TRIED = 0.8, 5


def shown_rules(findings: Findings) -> RuleSet | None:
    """Rules on an embedding's coordinates would mean nothing, and rules without them would be wrong."""
    plain = 1 < len(findings.sizes) <= _MOST_CLUSTERS and findings.columns and not findings.embeddings
    return findings.rules if plain else None


def rule_table(findings: Findings, found: RuleSet, joint: str = ", and ") -> pd.DataFrame:
    """`agreement` is among the rule's held-out rows, and NaN if those are too few to tell."""
    table, names, lines = findings.table, names_of(findings), []
    assert table is not None
    called, cells = captions(table), cells_of(table, found.columns)
    seen = {name: np.unique(values[~np.isnan(values)]) for name, values in cells.items()}
    for place, rule in enumerate(found.rules):
        parts = [
            _condition(_column(name, called), own, table, name, seen[name]) for name, own in rule.conditions.items()
        ]
        tried = found.agrees[found.held_out & (found.met == place)]
        text, agreement = joint.join(parts) or "every row", tried.mean() if len(tried) >= _FEWEST_TRIED else math.nan
        lines.append((rule.cluster, names[rule.cluster], text, int((found.met == place).sum()), agreement))
    return pd.DataFrame(lines, columns=["cluster", "name", "rule", "rows", "agreement"])


def agreement_sentences(findings: Findings, found: RuleSet) -> str:
    if not (tried := int(found.held_out.sum())):
        return "The table is too short to try the rules on rows that they were not fitted to."
    text = f"On {counted(tried, 'row')} that they were not fitted to, the rules give the same cluster as the full model"
    text += f" for {whole_percent(found.agreement)}."
    if found.agreement < _ROUGH:
        text += " So they are only a rough guide."
    if lost := sorted(set(range(len(findings.sizes))) - {rule.cluster for rule in found.rules}):
        text += f" No rule gives {'cluster' if len(lost) == 1 else 'the clusters'} {listed(lost)}."
    if is_sampled(findings.fit):
        text += f" The counts of rows are of a sample of {len(findings.labels):,}."
    return text


def rule_listing(findings: Findings) -> list[Listing]:
    if not (found := shown_rules(findings)):
        return []
    rows = [
        [str(line.cluster), line.name, line.rule, f"{line.rows:,}", whole_percent(line.agreement)]
        for line in rule_table(findings, found).itertuples()
    ]
    caption = f"{agreement_sentences(findings, found)} {PATHS}"
    return [Listing(TITLE, ["cluster", "name", "if", "rows", "agreement"], rows, caption, 0, prose=True)]


def sql_of(findings: Findings, found: RuleSet, names: Sequence[str] | None = None) -> str:
    assert findings.table is not None
    settings = DataSettings.for_new_rows(config_of(findings.fit).get("data", {}))
    return case_expression(found.rules, findings.table, settings, names)


def _column(name: str, called: dict[str, str]) -> str:
    """Whoever applies a rule must find the column, so a code stays beside its question."""
    if name not in called:
        return name
    return f"“{called[name]}”" + ("" if is_unnamed(name) or " " in name else f" [{name}]")


def _condition(column: str, condition: Condition, table: Table, name: str, seen: Array) -> str:
    if condition.levels is not None:
        levels = table.levels[name]
        named = [level for code, level in enumerate(levels) if code in condition.levels and level != UNTICKED]
        others = [level for code, level in enumerate(levels) if code not in condition.levels]
        if not named:
            return f"{column} is missing"
        if not others:
            return f"{column} is not missing"
        text = (
            f"{column} is {_either(named)}" if len(named) <= len(others) + 2 else f"{column} is not {_either(others)}"
        )
    elif len(within := seen[condition.holds(seen)]) == 1 and not (seen % 1).any() and (np.diff(seen) == 1).all():
        text = f"{column} is {_number(within[0].item())}"
    elif math.isinf(condition.high):
        text = f"{column} > {_number(condition.low)}"
    else:
        text = f"{_number(condition.low)} < " * math.isfinite(condition.low) + f"{column} ≤ {_number(condition.high)}"
    return text + " (or missing)" * condition.missing


def _either(levels: list[str]) -> str:
    quoted = list(map(spoken, levels))
    return " or ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _number(value: float) -> str:
    """Every digit, since a rule is exact. A year has no comma."""
    return format(value, "," if abs(value) >= 10_000 else "").removesuffix(".0")
