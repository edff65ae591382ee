"""Categories whose odds move alike in every cluster with some covariates z:

    share of level l in cluster k ∝ exp(a_kl + b_l·z)

The normaliser depends on z, so the rows' weight is summed for each distinct z. A covariate of many values therefore
enters by the means of its tenths.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from rwf.plugin import Array, Column, Family, product
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.combination import Combination
from rwf_builtin.families.ordinal import Ordinal

_KNOTS = 10
_RIDGE = 0.1
"""For each row of the prior. It keeps an effect finite where a site lacks a level."""
_PLAIN = {family.name: family for family in (Categorical, Ordinal, Combination)}


class _LevelRows(NamedTuple):
    features: Any
    """Sparse: each level times 1 and z, and then for each of the `patterns` whether a column has a value."""
    patterns: Array
    """The family's distinct z, and after them any that only these rows have."""


class AdjustedLevels(Family):
    """What `adjust` makes of categories and scores: the covariates shift the log odds alike in every cluster."""

    name = "adjusted-levels"
    treatment = "categories"
    plain: Categorical
    prior_rows: float
    knots: Array
    """(covariate, knot); NaN for one that is taken as it is."""
    patterns: Array
    """The first is 0, where the prior's rows lie."""

    @classmethod
    def of(cls, plain: Categorical, covariates: Array) -> Self:
        knots = np.full((covariates.shape[1], _KNOTS), np.nan)
        for own, values in zip(knots, covariates.T, strict=True):
            if len(np.unique(values)) > _KNOTS:
                own[:] = [part.mean() for part in np.array_split(np.sort(values), _KNOTS)]
        family = cls(covariates).replace(plain=plain, prior_rows=plain.prior_rows, covariates=len(knots), knots=knots)
        return family.replace(patterns=np.vstack([0 * covariates[:1], np.unique(family._rounded(covariates), axis=0)]))

    @classmethod
    def takes(cls, column: Column) -> bool:
        return False

    @property
    def independent(self) -> bool:
        return self.plain.independent

    @property
    def distribution(self) -> str:
        return "independent multinomial logits" if self.independent else "one joint multinomial logit"

    @property
    def encoding(self) -> str:
        return f"adjusted {self.plain.encoding}"

    def points(self, x: Array) -> Array:
        return self.plain.points(x)

    def encode(self, x: Array, dtype: Any) -> _LevelRows:
        from scipy.sparse import csc_array

        z, widths = self._rounded(x[:, -self.covariates :]), self.plain.widths
        _, firsts, places = np.unique(np.vstack([self.patterns[1:], z]), True, True, axis=0)
        order = np.argsort(firsts)
        patterns = np.vstack([self.patterns[:1], np.vstack([self.patterns[1:], z])[firsts[order]]])
        pattern = 1 + np.argsort(order)[places.ravel()[len(self.patterns) - 1 :]]
        levels, rows = np.nonzero(self.plain.features(x[:, : -self.covariates]))
        count, terms = widths.sum(), np.column_stack([np.ones(len(z)), z, np.ones(len(z))])[rows]
        run = np.repeat(np.arange(len(widths)), widths)[levels]
        last = count * (1 + self.covariates) + pattern[rows] * len(widths) + run
        lines = np.column_stack([levels[:, None] + count * np.arange(1 + self.covariates), last])
        shape = count * (1 + self.covariates) + len(patterns) * len(widths), len(z)
        cells = terms.ravel().astype(dtype), (lines.ravel(), rows.repeat(terms.shape[1]))
        return _LevelRows(csc_array(cells, shape), patterns)

    def log_density(self, rows: _LevelRows, parameters: Array) -> Array:
        return product(self._natural(parameters, rows.patterns), rows.features)

    def is_linear(self, rows: _LevelRows) -> bool:
        return True

    def statistics(self, rows: _LevelRows, weights: Array, latent: Any) -> Array:
        return product(weights, rows.features.T).astype(float)

    def summed_log_density(self, statistics: Array, parameters: Array) -> Array:
        return np.asarray((statistics * self._natural(parameters, self.patterns)).sum(axis=(1, 2)))

    def coefficients(self, parameters: Array, width: int) -> Array:
        return self._natural(parameters, self.patterns)

    def fit(self, rows: Any, weights: Array, previous: Array | None) -> Array:
        return self.maximize(self.statistics(rows, weights, None), previous)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        """Proportional fitting in a, and in b a Newton step that is shortened so that it cannot overshoot."""
        plain, z, (fits, clusters, _) = self.plain, self.patterns, statistics.shape
        count, prior = len(plain.overall), self.prior_rows + 1e-12
        counts, moments, sizes = np.split(statistics, [count, count * (1 + self.covariates)], axis=2)
        counts, moments = counts + prior * plain.overall, moments.sum(axis=1).reshape(fits, -1, count)
        sizes = sizes.reshape(fits, clusters, len(z), -1) + prior * (np.arange(len(z)) == 0)[:, None]
        base, effects = (counts, 0 * moments) if previous is None else self._unpacked(previous)
        squares, ridge = (z[:, :, None] * z[:, None]).reshape(len(z), -1), _RIDGE * self.prior_rows + 1e-6
        for _ in range(8 if previous is None else 2):
            shifts = np.exp(z @ effects)
            base = counts / self._per_level(sizes / self._normalizers(base, shifts), shifts, over_patterns=True)
            base /= plain.totals(base)
            expected = shifts * self._per_level(sizes / self._normalizers(base, shifts), base, over_patterns=False)
            curvature = (expected.swapaxes(1, 2) @ squares).reshape(fits, count, self.covariates, -1)
            slope = (moments - z.T @ expected - ridge * effects).swapaxes(1, 2)[..., None]
            step = np.linalg.solve(curvature + ridge * np.eye(self.covariates), slope)[..., 0].swapaxes(1, 2)
            reach = np.abs(z @ step).max(axis=1, keepdims=True) + 1e-12
            effects = effects + step * np.log1p(reach) / reach
        return np.concatenate([np.log(base), effects.reshape(fits, 1, -1).repeat(clusters, axis=1)], axis=2)

    def log_prior(self, parameters: Array) -> Array:
        overall = self.plain.overall
        shares = ((parameters[..., : len(overall)] - np.log(overall)) @ overall).sum(axis=1)
        return np.asarray(self.prior_rows * (shares - _RIDGE * (parameters[:, 0, len(overall) :] ** 2).sum(axis=1) / 2))

    def n_parameters(self, clusters: int) -> float:
        return float((clusters + self.covariates) * (self.plain.widths - 1).sum())

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array | None:
        base, effects = self._unpacked(parameters[None])
        odds = base[0, labels] * np.exp(self._rounded(x[:, -self.covariates :]) @ effects[0])
        return self.plain.drawn(odds / self.plain.totals(odds), rng)

    def state(self) -> dict[str, Any]:
        inner = {f"plain.{name}": value for name, value in self.plain.state().items()}
        return super().state() | inner | {"plain": self.plain.name}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        inner = {name.partition(".")[2]: value for name, value in state.items() if "." in name}
        own = {name: value for name, value in state.items() if "." not in name}
        return super().from_state(own | {"plain": _PLAIN[state["plain"]].from_state(inner)})

    def _rounded(self, z: Array) -> Array:
        nearest = np.abs(z[:, :, None] - np.nan_to_num(self.knots)).argmin(axis=2)
        return np.where(np.isnan(self.knots[:, 0]), z, self.knots[np.arange(len(self.knots)), nearest])

    def _unpacked(self, parameters: Array) -> tuple[Array, Array]:
        """exp(a), which is (fit, cluster, level), and b, which is (fit, covariate, level)."""
        count = len(self.plain.overall)
        return np.exp(parameters[..., :count]), parameters[:, 0, count:].reshape(len(parameters), -1, count)

    @property
    def _runs(self) -> list[slice]:
        return [slice(first, first + width) for first, width in zip(self.plain.firsts, self.plain.widths, strict=True)]

    def _normalizers(self, base: Array, shifts: Array) -> Array:
        """(fit, cluster, pattern, column)"""
        return np.stack([base[..., run] @ shifts[..., run].swapaxes(1, 2) for run in self._runs], axis=3)

    def _per_level(self, scales: Array, factors: Array, over_patterns: bool) -> Array:
        """`scales` of each level's column times its `factors`, summed over the patterns or else over the clusters."""
        scales = scales if over_patterns else scales.swapaxes(1, 2)
        return np.concatenate([scales[..., own] @ factors[..., run] for own, run in enumerate(self._runs)], axis=2)

    def _natural(self, parameters: Array, patterns: Array) -> Array:
        base, effects = self._unpacked(parameters)
        normalizers = self._normalizers(base, np.exp(patterns @ effects))
        return np.concatenate([parameters, -np.log(normalizers).reshape(*base.shape[:2], -1)], axis=2)
