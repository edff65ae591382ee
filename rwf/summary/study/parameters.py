"""What each cluster is like: its share, the means of its numbers and the chances of its answers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rwf.errors import InputError
from rwf.mixture.conditional import effects_within
from rwf.plugin import Array
from rwf.summary.study.draws import Refits, StudyDraws

_SHORT_SCALE = 7
"""Numbers with so few values are answers, and have the chance of each beside their mean."""
_MOST_CELLS = 2**27


class ClusterFigures(NamedTuple):
    """Each begins (fit, cluster)."""

    shares: Array
    parameters: Array
    classification: Array
    """Of each true cluster's rows, the share that is labelled as each."""


class ClusterParameters:
    """They are averages of the rows under a fit's responsibilities, so they mean the same in every form."""

    def __init__(self, draws: StudyDraws) -> None:
        self._draws, table = draws, draws.table
        self.names: list[tuple[str, str | None]] = []
        """Each parameter's column, and its level unless it is a mean."""
        self._codes: list[tuple[int, float]] = []
        for place, name in enumerate(table.columns if isinstance(table.values, np.ndarray) else ()):
            levels: dict[float, str | None] = dict(enumerate(table.levels.get(name, ())))
            if not levels:
                values = np.unique(table.values[:, place])
                values, levels = values[~np.isnan(values)], {np.nan: None}
                levels |= {value: f"{value:g}" for value in values} if 2 < len(values) <= _SHORT_SCALE else {}
            self.names += [(name, level) for level in levels.values()]
            self._codes += [(place, code) for code in levels]
        if len(self.names) * table.rows > _MOST_CELLS:
            self.names, self._codes = [], []

    def require(self) -> None:
        if not self.names:
            raise InputError("This table is too large for an interval of every parameter. Use `describe`.")

    @cached_property
    def central(self) -> ClusterFigures:
        return self._split(self._figures(self._draws.central))

    @cached_property
    def each(self) -> ClusterFigures:
        return self._split(self._draws.of_each(self._figures))

    @cached_property
    def _features(self) -> Array:
        """(row, feature): each parameter's value, whether the row has it, and the row's label."""
        table, labels = self._draws.table, self._draws.geometry.labels
        values = np.empty((table.rows, len(self._codes)))
        for own, (place, code) in zip(values.T, self._codes, strict=True):
            column = table.values[:, place]
            own[:] = column if np.isnan(code) else np.where(np.isnan(column), np.nan, column == code)
            if (covariates := self._draws.rows.covariates) is not None:  # so it is as at the covariates' means
                weights, responsibilities = self._draws.central
                own -= covariates @ effects_within(own, covariates, responsibilities[0] * weights)
        present = np.isfinite(values)
        marks = present if not present.all() else np.ones((table.rows, 1))
        return np.hstack([np.where(present, values, 0), marks, labels[:, None] == np.arange(self._draws.clusters)])

    def _figures(self, refits: Refits) -> Array:
        count, clusters = len(self.names), self._draws.clusters
        values, present, assigned = np.split(refits.sums(self._features), [count, -clusters], axis=2)
        sizes = assigned.sum(axis=2, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            means = values / np.where(present > 1e-6, present, np.nan)
            return np.concatenate([sizes / sizes.sum(axis=1, keepdims=True), means, assigned / sizes], axis=2)

    def _split(self, figures: Array) -> ClusterFigures:
        shares, parameters, classification = np.split(figures, [1, -self._draws.clusters], axis=2)
        return ClusterFigures(shares[..., 0], parameters, classification)
