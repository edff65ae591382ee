"""Pairs of columns that go together within clusters, though the form takes them to be independent there.

A fit bends its clusters towards such a pair, so the residuals of its two-way tables often blame other pairs. Each
likely pair is therefore given a joint table in each cluster, and judged by what the likelihood gains once the clusters
have moved again. Numbers enter by their quarters.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture
from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced
from rwf.summary.study.draws import StudyDraws

_MOST_COLUMNS, _MOST_ROWS, _LEVELS, _BINS = 60, 2000, 7, 4
_CANDIDATES, _MOST_PAIRS, _STEPS = 6, 3, 25
_FALSE_ALARM = 0.05
"""About the chance that any pair is named where none goes together."""
_WEAK = 0.1
"""Cohen's w of a small effect. Less may be beyond chance, and still too little to make a cluster."""
Pair = tuple[int, int]


class DependentPair(NamedTuple):
    column: str
    other: str
    statistic: float
    """Twice the gain in log-likelihood, on the scale of all rows."""
    parameters: int
    strength: float
    """Like a correlation within clusters."""
    pvalue: float


@serial_blas()
def dependence(draws: StudyDraws, fitted: FittedMixture, most: int = _MOST_PAIRS) -> pd.DataFrame:
    """The pairs beyond chance, each given those before it. None are sought under `adjust`, or among many columns."""
    from scipy.special import chdtrc

    table, found = draws.table, list[DependentPair]()
    places = [int(place) for own in fitted.mixture.form.blocks if own.family.independent for place in own.columns]
    if 1 < len(places) <= _MOST_COLUMNS and isinstance(table.values, np.ndarray) and not draws.conditions.covariates:
        classes, tried = _LatentClasses(draws, fitted, places := sorted(places)), len(places) * (len(places) - 1) / 2
        while len(found) < most and (pairs := classes.candidates()):
            gains, responsibilities = classes.refitted(pairs)
            freedom = np.array([classes.freedom(pair) for pair in pairs]) * fitted.components
            best = int(np.argmax((gains - freedom) / np.sqrt(freedom)))
            strength = np.sqrt(max(gains[best] - freedom[best], 0) / classes.size)
            if (pvalue := float(chdtrc(freedom[best], max(gains[best], 0)))) * tried > _FALSE_ALARM or strength < _WEAK:
                break
            first, second = (table.columns[places[own]] for own in pairs[best])
            statistic = gains[best] * draws.fixed.sum() / classes.size
            found.append(DependentPair(first, second, statistic, int(freedom[best]), strength, pvalue))
            classes.joined.append(pairs[best])
            classes.responsibilities = responsibilities[best]
    return pd.DataFrame(found, columns=DependentPair._fields)


class _LatentClasses:
    """A plain model of the columns at `places`. What the form's other blocks say of each row stays as it is."""

    def __init__(self, draws: StudyDraws, fitted: FittedMixture, places: list[int]) -> None:
        table, mixture = draws.table, fitted.mixture
        rows = draws.rows.part(evenly_spaced(table.rows, _MOST_ROWS))
        encoded, weights = mixture.encode(rows), draws.fixed[rows.places]
        self.offsets = np.zeros((fitted.components, len(weights)))
        if (known := mixture.shares.row_offsets(encoded, fitted.components)) is not None:
            self.offsets += known
        for family, own, parameters in zip(mixture.families, encoded.blocks, fitted.parameters.blocks, strict=True):
            self.offsets += 0 if family.independent else family.log_density(own, parameters)[0]
        self.weights = weights * weights.sum() / (weights @ weights)
        self.size, self.responsibilities = float(self.weights.sum()), fitted.responsibilities(rows)[0]
        self.codes = np.array([_levels(rows.x[:, place], table.columns[place] in table.levels) for place in places])
        self.indicators = np.asarray(self.codes[:, None] == np.arange(_LEVELS)[:, None], float)
        """(column, level, row)"""
        self.joined: list[Pair] = []

    def freedom(self, pair: Pair) -> int:
        return int(np.prod([max(self.indicators[column].any(axis=1).sum() - 1, 0) for column in pair]))

    def candidates(self) -> list[Pair]:
        """Those of the largest chi-squares within clusters, and over all rows. A column is in one pair at most."""
        free = sorted(set(range(len(self.codes))).difference(*self.joined))
        pairs, found = [pair for pair in combinations(free, 2) if self.freedom(pair)], set[Pair]()
        flat, (count, width, _) = self.indicators.reshape(-1, len(self.weights)), self.indicators.shape
        tables = np.array([(flat * own) @ flat.T for own in self.responsibilities * self.weights])
        tables = tables.reshape(-1, count, width, count, width).swapaxes(2, 3)
        for own in (tables, tables.sum(axis=0, keepdims=True)):
            expected = _independent(own).sum(axis=0)
            residuals = ((own.sum(axis=0) - expected) ** 2 / np.maximum(expected, 1)).sum(axis=(2, 3))
            found.update(sorted(pairs, key=lambda pair: -residuals[pair] / self.freedom(pair))[:_CANDIDATES])
        return sorted(found)

    def refitted(self, pairs: list[Pair]) -> tuple[Array, Array]:
        """With each pair joined: twice the gain in log-likelihood, and the responsibilities. EM runs on all at once."""
        flat, fits = self.indicators.reshape(-1, len(self.weights)), len(pairs) + 1
        cells = np.array([self._cells(pair) for pair in (*pairs, *self.joined)])
        responsibilities = self.responsibilities[None].repeat(fits, axis=0)
        for _ in range(_STEPS):
            shares = responsibilities * self.weights + 1e-12
            counts = (shares @ flat.T).reshape(fits, -1, len(self.codes), _LEVELS) + 1e-9
            logs = np.log(counts / counts.sum(axis=3, keepdims=True)).reshape(fits, -1, len(flat)) @ flat
            logs += self.offsets + np.log(shares.sum(axis=2, keepdims=True))
            logs[:-1] += _interactions(shares[:-1], cells[: len(pairs)])
            for own in cells[len(pairs) :]:
                logs += _interactions(shares, own[None])
            responsibilities = np.exp(logs - (top := logs.max(axis=1, keepdims=True)))
            responsibilities /= (total := responsibilities.sum(axis=1, keepdims=True))
        log_likelihoods = (top + np.log(total))[:, 0] @ self.weights
        return 2 * (log_likelihoods[:-1] - log_likelihoods[-1]), responsibilities

    def _cells(self, pair: Pair) -> Array:
        """Each row's place in the pair's table; one past its end if the row lacks either."""
        first, second = self.codes[list(pair)]
        return np.where((first < 0) | (second < 0), _LEVELS**2, first * _LEVELS + second)


def _interactions(shares: Array, cells: Array) -> Array:
    """(fit, cluster, row): the log of a row's cell of the joint table, over that of its margins."""
    lines, width = shares[..., 0].size, _LEVELS**2 + 1
    places = (width * np.arange(lines)).reshape(*shares.shape[:2], 1) + cells[:, None]
    sums = np.bincount(places.ravel(), shares.ravel(), lines * width).reshape(lines, width)
    tables = sums[:, :-1].reshape(lines, _LEVELS, _LEVELS) + 1e-12
    return np.asarray(np.pad(np.log(tables / _independent(tables)).reshape(lines, -1), ((0, 0), (0, 1))).take(places))


def _independent(tables: Array) -> Array:
    """What the margins of the last two axes imply."""
    down, across = tables.sum(axis=-1, keepdims=True), tables.sum(axis=-2, keepdims=True)
    return np.asarray(down * across / (down.sum(axis=-2, keepdims=True) + 1e-300))


def _levels(values: Array, category: bool) -> Array:
    """Each row's level or bin, or −1. A category's rarer levels count as one."""
    present = ~np.isnan(values)
    distinct, codes, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    if category:
        codes = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _LEVELS - 1)[codes]
    elif len(distinct) > _LEVELS:
        codes = (_BINS * (np.cumsum(counts) - counts / 2) / counts.sum()).astype(int)[codes]
    levels = np.full(len(values), -1)
    levels[present] = codes
    return levels
