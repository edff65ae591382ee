"""`Clustering.rules`: the clusters for someone who has only a spreadsheet or a database."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rwf.data import DataSettings, read_new_rows
from rwf.data.raw import position_names
from rwf.engines.model import config_of
from rwf.errors import RwfWarning
from rwf.plugin import Needs
from rwf.reporting.blocks import Points, as_text
from rwf.reporting.names import names_of
from rwf.reporting.rules import PATHS, TITLE, agreement_sentences, rule_table, sql_of
from rwf.summary.findings import Findings
from rwf.summary.matching import table_with_columns
from rwf.summary.rules import RuleSet, cells_of, rules_met
from rwf.summary.typed import input_index


class Rules:
    """A few plain rules that place a row. It prints as the rules in words.

    Each row meets exactly one. A missing cell meets a condition only where that says so, and a level that the fit
    never saw counts as missing.
    """

    def __init__(self, findings: Findings, found: RuleSet, held_out: pd.Series) -> None:
        self._findings, self._found, self.held_out = findings, found, held_out

    @property
    def table(self) -> pd.DataFrame:
        """A line for each rule: `cluster`, `name`, `rule`, the `rows` that meet it, and its own `agreement`."""
        return rule_table(self._findings, self._found)

    @property
    def agreement(self) -> float:
        """The share of rows that get their cluster, among those that are True in `held_out` and shaped no rule."""
        return self._found.agreement

    def apply(self, new_rows: Any, names: bool = False) -> pd.Series:
        """Each row's cluster, or with `names` its name. A table needs only the columns that the rules use."""
        cells, index = self._cells(new_rows)
        clusters = np.array([rule.cluster for rule in self._found.rules])[
            rules_met(self._found.rules, cells, len(index))
        ]
        if names:
            return pd.Series(np.array(names_of(self._findings), object)[clusters], index, name="cluster_name")
        return pd.Series(clusters, index, name="cluster")

    def sql(self, names: bool = False) -> str:
        """A `CASE` expression that does what `apply` does, where numbers are stored as numbers or NULL."""
        return sql_of(self._findings, self._found, names_of(self._findings) if names else None)

    def __repr__(self) -> str:
        items = [f"{line.cluster} {line.name}: {line.rule}" for line in self.table.itertuples()]
        return as_text([Points(TITLE, items, f"{agreement_sentences(self._findings, self._found)} {PATHS}")]).lstrip()

    def _cells(self, new_rows: Any) -> tuple[Any, pd.Index]:
        """Read as the fit's table was, with no row dropped."""
        fitted, is_frame = table_with_columns(self._findings), isinstance(new_rows, pd.DataFrame)
        by_position = isinstance(new_rows, np.ndarray) or list(fitted.columns) == position_names(len(fitted.columns))
        wanted = list(fitted.columns) if by_position else self._found.columns or list(fitted.columns[:1])
        if is_frame and set(wanted) <= set(new_rows) and new_rows[wanted].isna().all(axis=None):  # the reader refuses
            return dict.fromkeys(wanted, np.full(len(new_rows), np.nan)), new_rows.index
        settings = DataSettings.for_new_rows(config_of(self._findings.fit).get("data", {}) | {"missing": "keep"})
        needs = Needs(gaps=True, categories=True, binary=not fitted.levels)
        table = read_new_rows(new_rows, wanted, settings, needs=needs, levels=fitted.levels)
        for hint in table.hints:
            warnings.warn(hint, RwfWarning, stacklevel=3)
        values = np.empty((len(table.kept), len(wanted)))
        values[table.kept], values[~table.kept] = table.values, table.dropped_values
        for place, name in enumerate(wanted):  # just the codes that the SQL names, which are those that the fit met
            values[np.isin(values[:, place], fitted.guessed_codes.get(name, ())), place] = np.nan
        return cells_of(replace(table, values=values), wanted), new_rows.index if is_frame else input_index(table)
