"""The answer's leading form at each number of clusters, and the test of one number against one fewer."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from rwf.errors import InputError
from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import columns_of
from rwf.mixture.refitting import Refit, Refitter
from rwf.mixture.rows import Rows
from rwf.plugin import Array
from rwf.summary.study.draws import StudyDraws

REPLICATES = 99
_STARTS, _FEW_ROWS = 10, 200
"""With so few distinct rows, twice the starts cost little more."""
_USUAL_RANGE, _BEYOND = 5, 2
"""The table runs from 1 to so many clusters, and at least this far past the answer's."""
_EVERY_COUNT = 12
"""For an answer with more clusters, it has only their neighbours."""
_START_ROWS = 5000
"""Starts compete on so many distinct rows. The best goes on with all."""
_EXACT, _EXACT_STEPS = 1e-6, 400
"""The best start is carried on until its log-likelihood is good to about three decimals."""
_ENOUGH_ABOVE = 20
"""A test ends once so many replicates pass the table's statistic (Besag and Clifford 1991)."""


class RatioTest(NamedTuple):
    """The bootstrap likelihood ratio test of `n_clusters` against one fewer (McLachlan 1987)."""

    n_clusters: int
    statistic: float
    """Twice the gain in log-likelihood."""
    pvalue: float
    replicates: int


class FitTable:
    """Its random numbers are fixed, so that it belongs to the table and not to a run's seed."""

    def __init__(self, draws: StudyDraws, starts: int | None = None) -> None:
        self._draws, self._refits = draws, dict[int, Refit]()
        self._given_starts = None if starts is None else _whole(starts, "starts", 1)
        leading = draws.mixtures[0]
        self.mixture = replace(leading, shares=replace(leading.shares, owners=None), dtype=np.float64)
        self.fewest = max(1, len(draws.conditions.classes))

    @property
    def usual_counts(self) -> list[int]:
        chosen = self._draws.clusters
        most = max(min(max(_USUAL_RANGE, chosen + _BEYOND), len(self._refitter.weights)), chosen)
        return [count for count in range(self.fewest, most + 1) if chosen <= _EVERY_COUNT or count >= chosen - _BEYOND]

    def frame(self, counts: Iterable[int] | None = None) -> pd.DataFrame:
        counts = self.usual_counts if counts is None else sorted({self._checked(count) for count in counts})
        lines = []
        for count in counts:
            fit = self.at(count)
            rows, deviance = fit.weights.sum(), -2 * fit.log_likelihood
            lines.append(
                {
                    "log_likelihood": fit.log_likelihood,
                    "parameters": round(fit.n_parameters),
                    "aic": deviance + 2 * fit.n_parameters,
                    "bic": fit.bic,
                    "adjusted_bic": deviance + fit.n_parameters * np.log((rows + 2) / 24),
                    "icl": fit.icl,
                    "entropy": 1 - fit.entropy / (rows * np.log(count)) if count > 1 else np.nan,
                    "smallest_share": (fit.responsibilities @ fit.weights).min() / rows,
                    "starts": fit.starts,
                    "reached_best": fit.reached,
                    "replicated": fit.reached > 1 or count == 1,
                }
            )
        frame = pd.DataFrame(lines, pd.Index(counts, name="n_clusters"))
        frame.attrs["form"] = self.mixture.form.name
        return frame

    @serial_blas()
    def at(self, count: int) -> Refit:
        if count not in self._refits:
            # A fit begins from that of one fewer too. So that no order of asking matters, that is always made first.
            chained = self.fewest < count <= _EVERY_COUNT + _BEYOND
            fewer = self.at(count - 1) if chained else None
            sample, some = self._sample
            fewer = fewer and fewer._replace(responsibilities=fewer.responsibilities[:, some])
            given = [labels[self._firsts[some]] for labels in self._partitions(count)] if count > 1 else []
            starts = sample.starts(count, max(1, self._starts - len(given)), np.random.default_rng(count), fewer)
            exact = replace(self._refitter, tolerance=_EXACT, most_steps=_EXACT_STEPS)
            self._refits[count] = exact.carried_on(sample.best_of([*given, *starts], count))
        return self._refits[count]

    @serial_blas()
    def test(self, count: int, replicates: int = REPLICATES) -> RatioTest:
        """Tables are generated from the fit of one cluster fewer, with this table's cells missing."""
        draws, replicates = self._draws, _whole(replicates, "replicates", 1)
        if self._checked(count) <= self.fewest:
            raise InputError(f"The test is against one cluster fewer, so it needs at least {self.fewest + 1}.")
        if draws.sampling.groups is not None or np.ptp(draws.fixed) or draws.conditions.classes:
            raise InputError(
                "The test generates independent rows of equal weight and unknown class, so it would not hold with "
                "repeated rows, --row-weights, --groups, --strata or --known. Compare the BIC in `fits` instead."
            )
        null, above, made = self.at(count - 1), 0, 0
        statistic = max(2 * (self.at(count).log_likelihood - null.log_likelihood), 0.0)
        while made < replicates and above < _ENOUGH_ABOVE:
            above += self._replicate(null.fitted, np.random.default_rng([count, made])) >= statistic
            made += 1
        return RatioTest(count, statistic, above / made if above == _ENOUGH_ABOVE else (above + 1) / (made + 1), made)

    def _replicate(self, null: FittedMixture, rng: np.random.Generator) -> float:
        table, count = self._draws.rows, null.components + 1
        shares = np.exp(null.parameters.log_shares[0])
        labels, x = rng.choice(len(shares), len(table.x), p=shares / shares.sum()), np.zeros(table.x.shape)
        for block, parameters in zip(null.mixture.form.blocks, null.parameters.blocks, strict=True):
            cells = block.family.generate(block.given(table.x, table.covariates), parameters[0], labels, rng)
            if cells is None:
                raise InputError(
                    f"The test needs generated rows, and the form {null.mixture.form.name!r} cannot make those of "
                    f"its family {block.family.name!r}. Compare the BIC in `fits` instead."
                )
            x[:, block.columns] = np.where(np.isnan(columns_of(table.x, block)), np.nan, cells)
        refitter, firsts = self._distinct(Rows(x, None, table.covariates), np.ones(len(x)))
        fewer = refitter.best_of([labels[firsts]], count - 1)
        more = refitter.best_of(refitter.starts(count, self._starts, rng, fewer), count)
        return 2 * (more.log_likelihood - fewer.log_likelihood)

    def _checked(self, count: int) -> int:
        if _whole(count, "A number of clusters", self.fewest) > (rows := len(self._refitter.weights)):
            raise InputError(f"{count:,} clusters cannot be made of {rows:,} distinct rows. Ask for fewer.")
        return int(count)

    def _partitions(self, count: int) -> list[Array]:
        """The one that the run has found already, if any."""
        if count == self._draws.clusters:
            return [self._draws.geometry.labels]
        search = self._draws.fit.children.get("search")
        if search is None or count not in search["n_clusters"]:
            return []
        return [search.dataset["best_labels"].sel(n_clusters=count).values]

    def _distinct(self, table: Rows, weights: Array) -> tuple[Refitter, Array]:
        """Equal rows as one with their weight, since a survey has few patterns; and the first row of each."""
        firsts = places = np.arange(len(weights))
        if isinstance(table.x, np.ndarray) and not any(family.continuous for family in self.mixture.families):
            cells = np.column_stack([own for own in (table.x, table.known, table.covariates) if own is not None])
            cells = np.ascontiguousarray(np.nan_to_num(cells, nan=np.inf))
            _, firsts, places = np.unique(cells.view(f"V{cells.strides[0]}"), return_index=True, return_inverse=True)
        totals = np.bincount(places.ravel(), weights)
        firsts, part = firsts[totals > 0], table.part(firsts[totals > 0])
        rows = Rows(part.x, part.known, part.covariates)
        return Refitter(self.mixture, rows, totals[totals > 0], np.zeros(1, np.int8)), firsts

    @cached_property
    def _whole_table(self) -> tuple[Refitter, Array]:
        return self._distinct(self._draws.rows, self._draws.fixed)

    @property
    def _refitter(self) -> Refitter:
        return self._whole_table[0]

    @property
    def _starts(self) -> int:
        return self._given_starts or _STARTS * (1 + (len(self._refitter.weights) <= _FEW_ROWS))

    @property
    def _firsts(self) -> Array:
        return self._whole_table[1]

    @cached_property
    def _sample(self) -> tuple[Refitter, Array]:
        whole = self._refitter
        if len(whole.weights) <= _START_ROWS:
            return whole, np.arange(len(whole.weights))
        part = whole.rows.part(some := np.random.default_rng(0).permutation(len(whole.weights))[:_START_ROWS])
        return replace(whole, rows=Rows(part.x, part.known, part.covariates), weights=whole.weights[some]), some


def _whole(value: int, name: str, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} is a whole number from {least} up, not {value!r}.")
    return int(value)
