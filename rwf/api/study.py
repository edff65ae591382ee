"""The part of a `Clustering` that a paper needs: fits, intervals, outcomes and predictors."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from rwf.errors import InputError
from rwf.reporting.methods import methods
from rwf.reporting.study import study_tables
from rwf.summary.census import is_sampled, require_all_rows
from rwf.summary.findings import Findings
from rwf.summary.intervals import parameters_of, shares_of
from rwf.summary.study.fits import REPLICATES, FitTable, RatioTest
from rwf.summary.study.tables import Study


class StudyQuestions:
    """Every interval is from the draws, so it carries the doubt about the clusters and the survey's design."""

    _findings: Findings

    @property
    def fits(self) -> pd.DataFrame:
        """By `n_clusters`: the leading form's log-likelihood, parameters, AIC, BIC, ICL and entropy on all rows."""
        return self._study.fits.copy()

    def fits_at(self, clusters: Iterable[int] | int, starts: int | None = None) -> pd.DataFrame:
        """`fits` for these numbers of clusters, each from so many starts: by default 10, or 20 for few rows."""
        table = self._study.fit_table if starts is None else FitTable(self._study.draws, starts)
        return table.frame(clusters if isinstance(clusters, Iterable) else [clusters])

    def test(self, clusters: int, replicates: int = REPLICATES) -> RatioTest:
        """The bootstrap likelihood ratio test of so many clusters against one fewer: `.statistic` and `.pvalue`."""
        return self._study.fit_table.test(clusters, replicates)

    def shares(self, level: float = 0.95) -> pd.DataFrame:
        """By cluster, its share of the population: `estimate`, `low` and `high`."""
        return shares_of(self._findings, level) if is_sampled(self._findings.fit) else self._study.shares(level)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's means and chances of answers: `cluster`, `column`, `level`, `estimate`, `low` and `high`."""
        if is_sampled(self._findings.fit):
            return parameters_of(self._findings, level)
        return self._study.parameters(level)

    @property
    def classification(self) -> pd.DataFrame:
        """True cluster by assigned cluster: the share of each one's rows that is expected to get each label."""
        return self._study.classification_square

    def classification_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The same shares as `cluster`, `assigned`, `estimate`, `low` and `high`."""
        return self._study.classification(level)

    @property
    def dependence(self) -> pd.DataFrame:
        """Up to three pairs of columns that go together within clusters, though the form takes them not to."""
        return self._study.dependence.copy()

    def outcome(self, column: str, level: float = 0.95, *, category: bool = False) -> pd.DataFrame:
        """A column that was not clustered: its mean or its levels' shares in each cluster, allowing for misplaced rows.

        `attrs["pvalue"]` is for no difference. With `category`, numbers are taken as the codes of levels.
        """
        return self._study.outcome(str(column), level, category)

    def predictors(self, columns: Sequence[str] | str, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's log odds against cluster 0, by columns that were set aside, allowing for misplaced rows."""
        names = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else list(map(str, columns))
        whole = isinstance(columns, str) and columns in self._study.draws.table.input_columns
        return self._study.predictors([str(columns)] if whole else names, level)

    @property
    def methods(self) -> str:
        """A paragraph for a paper, with its references."""
        return "\n\n".join(methods(self._study))

    def study_tables(self) -> dict[str, pd.DataFrame]:
        """By title, those that the report has."""
        return study_tables(self._findings)

    def plot_profiles(self, ax: Any = None, columns: Sequence[str] | None = None, level: float = 0.95) -> Any:
        """Draw the clusters' profiles with their intervals, on matplotlib axes that are returned."""
        from rwf.plot.profiles import draw_profiles

        return draw_profiles(self._study, ax, columns, level, self._findings.given_names)

    def to_arviz(self) -> xr.DataTree:
        """The draws of the shares and parameters with their clusters matched, and each row's log-likelihood."""
        return self._study.for_arviz()

    @property
    def _study(self) -> Study:
        require_all_rows(self._findings.fit, "This part of a study", "Use `shares` and `parameters`")
        if (study := self._findings.study) is None:
            raise InputError(
                "A study needs the draws of a mixture, with all their rows, and this fit has none. "
                "Use rwf.cluster, or --method mixture."
            )
        return study
