"""The tables of a latent class study, each worked out when it is first wanted."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data.aside import study_column
from rwf.errors import InputError
from rwf.execution.blas import serial_blas
from rwf.plugin import Array
from rwf.summary.study.dependence import dependence
from rwf.summary.study.draws import Estimates, StudyDraws
from rwf.summary.study.fits import FitTable
from rwf.summary.study.outcomes import association, corrected
from rwf.summary.study.parameters import ClusterParameters
from rwf.summary.study.predictors import Terms, log_odds

_QUICK_CELLS = 10**6
"""Rows times the parameters of all clusters, up to which an answer has the study's tables without being asked."""
_ASKING = ("outcomes", "predictors", "known", "adjust", "strata")


class Study:
    def __init__(self, draws: StudyDraws) -> None:
        self.draws, self.fit_table = draws, FitTable(draws)
        self._each: dict[tuple[str, bool], Array] = {}
        self._odds: dict[tuple[tuple[str, ...], float], pd.DataFrame] = {}

    @property
    def named_outcomes(self) -> list[str]:
        return list(self.draws.config["run"].get("outcomes") or ())

    @property
    def named_predictors(self) -> list[str]:
        return list(self.draws.config["run"].get("predictors") or ())

    @property
    def named_columns(self) -> set[str]:
        """Those that have a part in the study's design, or a table of their own."""
        run, weights = self.draws.config["run"], self.draws.config["data"].get("row_weights")
        single = (weights, *(run.get(key) for key in ("groups", "strata", "known")))
        return {*(name for name in single if isinstance(name, str)), *self.named_outcomes, *self.named_predictors}

    @property
    def is_asked_for(self) -> bool:
        return any(self.draws.config["run"].get(key) for key in _ASKING)

    @property
    def is_quick(self) -> bool:
        width = sum(own.shape[2] for own in self.draws.mixtures[0].overall)
        return self.draws.table.rows * width * self.draws.components <= _QUICK_CELLS

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self.fit_table.frame()

    @cached_property
    def dependence(self) -> pd.DataFrame:
        return dependence(self.draws, self.fit_table.at(self.draws.clusters).fitted)

    @cached_property
    def pair_for_a_cluster(self) -> tuple[str, str] | None:
        """A pair of answers which, modelled jointly, gives one cluster fewer a lower BIC than the answer has."""
        table, clusters = self.fit_table, self.draws.clusters
        if clusters == table.fewest or any(family.continuous for family in table.mixture.families):
            return None
        fewer = table.at(clusters - 1)
        for pair in dependence(self.draws, fewer.fitted, most=1).itertuples():
            gain = pair.statistic - pair.parameters * np.log(fewer.weights.sum())
            if fewer.bic - gain < min(fewer.bic, table.at(clusters).bic):
                return pair.column, pair.other
        return None

    @cached_property
    def figures(self) -> ClusterParameters:
        return ClusterParameters(self.draws)

    def shares(self, level: float = 0.95) -> pd.DataFrame:
        found = self.draws.interval(self.figures.central.shares[0], self.figures.each.shares, level)
        return pd.DataFrame(_clipped(found, True)._asdict(), pd.RangeIndex(self.draws.clusters, name="cluster"))

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        self.figures.require()
        found = self.draws.interval(self.figures.central.parameters[0], self.figures.each.parameters, level)
        columns, levels = zip(*self.figures.names, strict=True)
        return _long(_clipped(found, np.array([own is not None for own in levels])), column=columns, level=levels)

    def classification(self, level: float = 0.95) -> pd.DataFrame:
        each = self.figures.each.classification
        found = self.draws.interval(np.nanmean(each, axis=0), each, level)
        return _long(_clipped(found, True), assigned=range(self.draws.clusters))

    @property
    def classification_square(self) -> pd.DataFrame:
        square = pd.DataFrame(np.nanmean(self.figures.each.classification, axis=0))
        return square.rename_axis(index="cluster", columns="assigned")

    @serial_blas()
    def outcome(self, name: str, level: float = 0.95, category: bool = False) -> pd.DataFrame:
        column = study_column(self.draws.table, name, "outcomes", category)
        if (name, category) not in self._each:
            self._each[name, category] = self.draws.of_each(lambda refits: corrected(refits, column))
        found = self.draws.interval(corrected(self.draws.central, column)[0], self._each[name, category], level)
        frame = _long(_clipped(found, bool(column.levels)), level=column.levels or [None])
        frame.attrs |= association(self.draws.central, column, self.draws.sampling)._asdict()
        frame.attrs["rows"] = int((~np.isnan(column.values)).sum())
        return frame

    @serial_blas()
    def predictors(self, names: Sequence[str], level: float = 0.95) -> pd.DataFrame:
        if self.draws.clusters == 1:
            raise InputError("All rows are in one cluster, so there is nothing to predict. Give --clusters.")
        if not names:
            raise InputError("There are no predictors. Name at least one column.")
        if (key := (tuple(names), level)) not in self._odds:
            columns = [study_column(self.draws.table, name, "predictors") for name in dict.fromkeys(names)]
            terms = Terms.of(columns, self.draws.fixed)
            self._odds[key] = _long(log_odds(self.draws, terms, level), first=1, term=terms.names)
            self._odds[key].attrs["rows"] = len(terms.rows)
        return self._odds[key].copy()

    @serial_blas()
    def for_arviz(self) -> xr.DataTree:
        draws, each = self.draws, self.figures.each
        names = np.array([name if level is None else f"{name}={level}" for name, level in self.figures.names], object)
        variables = {"shares": (("chain", "draw", "cluster"), each.shares[None])}
        if len(names):
            variables["parameters"] = (("chain", "draw", "cluster", "parameter"), each.parameters[None])  # type: ignore[assignment]
        places = {"chain": [0], "draw": np.arange(draws.count)}
        groups = {
            "posterior": xr.Dataset(variables, places | {"cluster": np.arange(draws.clusters), "parameter": names})
        }
        densities = np.empty((1, draws.count, draws.table.rows))
        for numbers, fitted in draws.fitted():
            for span, rows in draws.rows.parts():
                densities[0, numbers, span] = fitted.log_density(rows)
        if not np.isnan(densities).any():
            places["row"] = draws.fit["posterior"]["row"].values
            groups["log_likelihood"] = xr.Dataset({"rows": (("chain", "draw", "row"), densities)}, places)
        return xr.DataTree.from_dict(groups)


def _clipped(found: Estimates, is_share: Array | bool) -> Estimates:
    return Estimates(*(np.where(is_share, own.clip(0, 1), own) for own in found))


def _long(found: Estimates, first: int = 0, **labels: Sequence[object]) -> pd.DataFrame:
    """A line for each cluster, from `first`, and each of the `labels`."""
    clusters, width = found.estimate.shape
    columns = {"cluster": np.repeat(first + np.arange(clusters), width)}
    columns |= {name: list(own) * clusters for name, own in labels.items()}
    return pd.DataFrame(columns | {name: own.ravel() for name, own in found._asdict().items()})
