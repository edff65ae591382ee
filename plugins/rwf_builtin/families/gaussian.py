"""Gaussian and Student t clusters (Peel and McLachlan 2000), with missing cells marginalised.

A squared distance D is linear in a row's features: 1, x and the products of x. Under t tails with ν degrees of freedom,
a row with d cells enters the sums with the further weight (ν + d) / (ν + D).

EM takes each value to be blurred by a small variance: that of its rounding, and a share of the variance within
clusters. Without it, tied values and columns that follow from others would make clusters seem infinitely tight.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from rwf.plugin import Array, Column, Family, Gaps, Products, SettledStep, log_gamma, product
from rwf_builtin.families import covariances
from rwf_builtin.families.coordinates import Coordinates, Margins
from rwf_builtin.families.covariances import DIAGONAL, Precision
from rwf_builtin.families.missing import FewMissing

_DEGREES = (3.0, 5.0, 10.0, 30.0)
_BLUR = 0.01
_FARTHEST = 1e6
"""In standard deviations. Squares of more would overflow single precision."""


class _Rows(NamedTuple):
    features: Array
    """1, the columns and their products; 0 for missing cells."""
    missing: Array | None
    """(column, row), 1 where a cell is missing; None if none is."""
    cells: Array | int
    imputer: Gaps | None


class _Latent(NamedTuple):
    parameters: Array
    distances: Array | None
    conditionals: Any


class Gaussian(Family):
    """Measurements: a bell-shaped cloud, with Student's heavier tails if the rows call for them."""

    name = "gaussian"
    treatment = "numbers"
    continuous = True

    def __init__(
        self, x: Array, covariance: str = "per-cluster", tails: str = "auto", coordinates: Coordinates | None = None
    ) -> None:
        self.coordinates = coordinates or Margins.learn(x)
        self.covariance, self.tails, self.prior_rows = covariance, tails, 1.0
        self.degrees = _DEGREES[-1] if tails == "t" else math.inf
        self.blur = self.coordinates.rounding
        self.pooled = np.ones(self.columns) if self.diagonal else np.eye(self.columns)

    @classmethod
    def takes(cls, column: Column) -> bool:
        return column.ordered or not column.category or len(column.counts) <= 2

    @property
    def columns(self) -> int:
        return len(self.coordinates.rounding)

    @property
    def diagonal(self) -> bool:
        return self.covariance in DIAGONAL

    @property
    def independent(self) -> bool:
        return self.covariance in DIAGONAL and isinstance(self.coordinates, Margins)

    @property
    def distribution(self) -> str:
        shape = "normal" if math.isinf(self.degrees) else f"Student t ({self.degrees:g} degrees of freedom)"
        return f"{shape}, with {covariances.IN_WORDS[self.covariance]}{self.coordinates.in_words}"

    @property
    def encoding(self) -> str:
        return f"{self.coordinates.name} {'squares' if self.diagonal else 'products'}"

    def points(self, x: Array) -> Array:
        return np.clip(self.coordinates(x), -_FARTHEST, _FARTHEST)

    def encode(self, x: Array, dtype: Any) -> _Rows:
        z, columns = self.points(x).T, self.columns
        missing, (first, second, *_) = np.isnan(z), self._pairs
        features = np.empty((1 + columns + len(first), z.shape[1]), dtype)
        features[0], features[1 : 1 + columns] = 1, np.where(missing, 0, z)
        np.multiply(features[1 + first], features[1 + second], out=features[1 + columns :])
        if not missing.any():
            return _Rows(features, None, columns, None)
        imputer = None if self.diagonal else FewMissing(missing, features[: 1 + columns], self._pairs.features)
        return _Rows(features, missing.astype(dtype), columns - missing.sum(axis=0), imputer)

    def accelerated(self, rows: _Rows, compiled: type[Gaps]) -> _Rows:
        if rows.missing is None or self.diagonal:
            return rows
        return rows._replace(
            imputer=compiled(rows.missing > 0, rows.features[: 1 + self.columns], self._pairs.features)
        )

    def is_linear(self, rows: _Rows) -> bool:
        return rows.missing is None and math.isinf(self.degrees)

    def fit(self, rows: Any, weights: Array, previous: Array | None) -> Array:
        latent = None if previous is None else self.expect(rows, previous)[1]
        return self.maximize(self.statistics(rows, weights, latent), previous)

    def log_density(self, rows: _Rows, parameters: Array) -> Array:
        return self.replace(blur=0 * self.blur).expect(rows, parameters)[0]

    def expect(self, rows: _Rows, parameters: Array) -> tuple[Array, _Latent]:
        if self.is_linear(rows):
            natural = self.natural(parameters, rows.features.dtype)
            return product(natural, rows.features), _Latent(parameters, None, None)
        if rows.imputer:
            return self._expect_incomplete(rows, rows.imputer, parameters)
        distances = product(self._distance_coefficients(parameters, rows.features.dtype), rows.features)
        spread = parameters[..., 1:2].astype(distances.dtype)
        if rows.missing is not None:
            mean, (precision, _, _) = self.unpack(parameters)
            distances -= product(precision * mean**2, rows.missing)
            spread = spread + product(np.log(precision), rows.missing)
        if math.isfinite(self.degrees):  # rounding may leave a distance below 0, and its logarithm is wanted
            np.abs(distances, out=distances)
        return _log_kernel(distances, rows.cells, self.degrees, spread), _Latent(parameters, distances, None)

    def _expect_incomplete(self, rows: _Rows, imputer: Gaps, parameters: Array) -> tuple[Array, _Latent]:
        dtype, spread = rows.features.dtype, parameters[..., 1:2]
        if math.isinf(self.degrees):  # only the sum of distance and log-determinant matters
            coefficients = self._deviance_coefficients(parameters, dtype)
            both = product(coefficients, rows.features)
            conditionals = imputer.condition(*map(_lines, (coefficients, both, both)))
            return np.multiply(both, -0.5, out=both), _Latent(parameters, None, conditionals)
        # Student's normalisers have their own powers of 2π, so those that the missing cells take off are given first.
        spreads = spread.astype(dtype) + np.asarray((self.columns - rows.cells) * math.log(math.tau), dtype)
        distances = product(coefficients := self._distance_coefficients(parameters, dtype), rows.features)
        conditionals = imputer.condition(*map(_lines, (coefficients, distances, spreads)))
        density = _log_kernel(np.abs(distances, out=distances), rows.cells, self.degrees, spreads)
        return density, _Latent(parameters, distances, conditionals)

    def statistics(self, rows: _Rows, weights: Array, latent: _Latent | None) -> Array:
        """Each cluster's weight, and then the sums of its features. At first, missing cells are standard normal."""
        weights = scaled = weights.astype(rows.features.dtype, copy=False)
        if latent and latent.distances is not None and math.isfinite(self.degrees):
            scaled = weights / (latent.distances + self.degrees)
            scaled *= np.asarray(self.degrees + rows.cells, scaled.dtype)
        sums, columns = product(scaled, rows.features.T), self.columns
        if rows.imputer and latent:
            rows.imputer.add_moments(_lines(weights), _lines(scaled), latent.conditionals, _lines(sums))
        sizes = sums[..., :1] if scaled is weights else weights.sum(-1, keepdims=True)
        statistics = np.concatenate([sizes, sums], axis=-1, dtype=float)
        linear, squares = statistics[..., 2 : 2 + columns], statistics[..., 2 + columns :]
        if rows.missing is not None and latent is None:
            squares[..., :columns] += product(weights, rows.missing.T)
        elif rows.missing is not None and latent and self.diagonal:
            (mean, precision), absent = self.unpack(latent.parameters), product(scaled, rows.missing.T)
            linear += absent * mean
            squares += absent * mean**2 + product(weights, rows.missing.T) / precision.matrix
        return statistics

    def settled_step(self, rows: _Rows, weights: Array) -> SettledStep | None:
        """Under normal tails, only what the missing cells add changes from step to step."""
        if (imputer := rows.imputer) is None or math.isfinite(self.degrees):
            return super().settled_step(rows, weights)
        observed = product(weights, rows.features.T)[:, 0]

        def step(fits: Array, parameters: Array) -> tuple[Array, Array]:
            coefficients = self._deviance_coefficients(parameters, observed.dtype)[:, 0]
            own, sums = weights[fits, 0], observed[fits]
            corrections = np.zeros((len(coefficients), own.shape[1]), own.dtype)
            conditionals = imputer.condition(coefficients, corrections, corrections)
            deviances = np.vecdot(sums, coefficients, dtype=float) + np.vecdot(own, corrections)
            imputer.add_moments(own, own, conditionals, sums)
            return -deviances / 2, np.concatenate([sums[:, :1], sums], axis=1, dtype=float)[:, None]

        return step

    def as_products(self, rows: _Rows, parameters: Array) -> Products | None:
        def statistics(sizes: Array, sums: Array) -> Array:
            return np.concatenate([sizes[..., None], sums], axis=-1)

        if rows.missing is not None:
            return None
        if math.isinf(self.degrees):
            return Products(self.natural(parameters), rows.features, statistics)
        level = _normalizers(self.columns, self.degrees)[-1] - parameters[..., 1] / 2
        student = level, self.degrees, (self.degrees + self.columns) / 2
        return Products(self._distance_coefficients(parameters), rows.features, statistics, student)

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        """The volume, log|Σ|, the mean, Σ⁻¹ times the mean, which every E step needs, and the entries of Σ⁻¹."""
        (mean, scatter), sizes = self._scatter(statistics, self.blur), statistics[..., 0] + 1e-9
        volume = np.ones(sizes.shape) if previous is None else previous[..., 0]
        found = covariances.estimate(self.covariance, scatter, sizes, volume, self.pooled, self.prior_rows + 1e-12)
        products = found.matrix if self.diagonal else found.matrix[:, :, *self._pairs[:2]]
        slope = products * mean if self.diagonal else (found.matrix @ mean[..., None])[..., 0]
        scalars = found.volume[..., None], found.log_determinant[..., None]
        return np.concatenate([*scalars, mean, slope, products], axis=-1)

    def unpack(self, parameters: Array) -> tuple[Array, Precision]:
        """The means and the precisions, in the coordinates."""
        products = self._unfolded(parameters[..., 2 + 2 * self.columns :])
        return parameters[..., 2 : 2 + self.columns], Precision(products, parameters[..., 1], parameters[..., 0])

    def log_prior(self, parameters: Array) -> Array:
        pairs, products = self._pairs, parameters[..., 2 + 2 * self.columns :]

        def trace_with(matrix: Array) -> Array:
            return np.asarray(products @ (matrix if self.diagonal else matrix[pairs.first, pairs.second] * pairs.times))

        volume, log_determinant = parameters[..., 0], parameters[..., 1]
        return self.prior_rows * covariances.log_prior(
            self.covariance, trace_with, log_determinant, volume, self.pooled
        )

    def n_parameters(self, clusters: int) -> float:
        spread = covariances.n_parameters(self.covariance, self.columns, clusters)
        return clusters * self.columns + spread + math.isfinite(self.degrees)

    def tuned(self, rows: _Rows, weights: Array, latent: _Latent | None, statistics: Array) -> Self:
        """With the pooled covariance of this fit, and the likeliest tails."""
        pooled = self._scatter(statistics, 0 * self.blur)[1].sum(axis=(0, 1)) / statistics[..., 0].sum()
        family = self._with_pooled(pooled, rows.features.dtype)
        if self.tails == "normal" or latent is None:
            return family
        distances = latent.distances
        if distances is None:
            distances = self.replace(degrees=_DEGREES[-1]).expect(rows, latent.parameters)[1].distances
            assert distances is not None
        own = np.take_along_axis(distances[0], weights[0].argmax(axis=0)[None], axis=0)[0]
        return family.replace(degrees=_likeliest_degrees(own, rows.cells, weights[0].sum(axis=0), self.tails == "t"))

    def _with_pooled(self, pooled: Array, dtype: Any) -> Self:
        variances = np.maximum(pooled if pooled.ndim == 1 else np.diag(pooled), 0)
        blur = self.prior_rows * (self.coordinates.rounding + _BLUR * variances + 30 * np.finfo(dtype).eps)
        return self.replace(blur=blur + 1e-12, pooled=pooled + (blur if pooled.ndim == 1 else np.diag(blur)))

    def generate(self, x: Array, parameters: Array, labels: Array, rng: np.random.Generator) -> Array | None:
        mean, (precision, _, _) = self.unpack(parameters)
        precision = precision[..., None] * np.eye(self.columns) if self.diagonal else precision
        return self.coordinates.inverse(self._normal_points(mean, precision, labels, rng))

    def _normal_points(self, mean: Array, precision: Array, labels: Array, rng: np.random.Generator) -> Array:
        noise = rng.normal(size=(len(labels), mean.shape[1]))
        for cluster, root in enumerate(np.linalg.inv(np.linalg.cholesky(precision))):
            noise[labels == cluster] @= root
        if math.isfinite(self.degrees):
            noise *= np.sqrt(self.degrees / rng.chisquare(self.degrees, (len(labels), 1)))
        return np.asarray(mean[labels] + noise)

    def log_background(self, rows: _Rows, overall: Array) -> Array:
        """Independent Cauchy columns, on the scale of the whole table."""
        squares = rows.features[1 : 1 + self.columns] ** 2
        return np.asarray(-np.log1p(squares).sum(axis=0) - rows.cells * math.log(math.pi))

    def log_jacobian(self, x: Array) -> Array | float:
        return self.coordinates.log_jacobian(x)

    def state(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "coordinates"}
        return own | {f"coordinates.{name}": value for name, value in self.coordinates.state().items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        inner = {name.partition(".")[2]: value for name, value in state.items() if "." in name}
        own = {name: value for name, value in state.items() if "." not in name}
        return super().from_state(own | {"coordinates": Coordinates.from_state(inner)})

    def natural(self, parameters: Array, dtype: Any = float) -> Array:
        """Under normal tails, the log density's coefficient of each feature."""
        coefficients = self._deviance_coefficients(parameters, dtype)
        return np.asarray(np.multiply(coefficients, -0.5, out=coefficients))

    def summed_log_density(self, statistics: Array, parameters: Array) -> Array:
        distances = np.einsum("fks,fks->f", statistics[..., 1:], self._distance_coefficients(parameters))
        spreads = statistics[..., 0] * (parameters[..., 1] + self.columns * math.log(math.tau))
        return np.asarray(-(distances + spreads.sum(axis=1)) / 2)

    def coefficients(self, parameters: Array, width: int) -> Array:
        spread = parameters[..., 1:2] + self.columns * math.log(math.tau)
        return np.asarray(np.concatenate([spread, self._distance_coefficients(parameters)], axis=-1) * -0.5)

    def _deviance_coefficients(self, parameters: Array, dtype: Any = float) -> Array:
        """Of −2 times the log density under normal tails."""
        coefficients = self._distance_coefficients(parameters, dtype)
        coefficients[..., 0] += parameters[..., 1] + self.columns * math.log(math.tau)
        return coefficients

    def _distance_coefficients(self, parameters: Array, dtype: Any = float) -> Array:
        columns, coefficients = self.columns, parameters[..., 1 + self.columns :].astype(dtype, order="C")
        mean, slope = parameters[..., 2 : 2 + columns], parameters[..., 2 + columns : 2 + 2 * columns]
        products = parameters[..., 2 + 2 * columns :]
        coefficients *= self._pairs.factors
        coefficients[..., 0] = np.vecdot(slope, mean) + np.vecdot(products[..., :columns], self.blur)
        return coefficients

    @property
    def _pairs(self) -> "_Pairs":
        return _pairs(self.columns, self.diagonal)

    def _unfolded(self, products: Array) -> Array:
        return products if self.diagonal else products.take(self._pairs.places, axis=-1)

    def _scatter(self, statistics: Array, blur: Array) -> tuple[Array, Array]:
        columns, pairs = self.columns, self._pairs
        mass, sums = statistics[..., 1:2], statistics[..., 2 : 2 + columns]
        mean = sums / (mass + 1e-30)
        scatter = statistics[..., 2 + columns :] - sums.take(pairs.first, axis=-1) * mean.take(pairs.second, axis=-1)
        scatter[..., :columns] = np.maximum(scatter[..., :columns], 0) + mass * blur
        return mean, self._unfolded(scatter)


class _Pairs(NamedTuple):
    """The products among the features: first each column with itself, then any others."""

    first: Array
    second: Array
    times: Array
    """How often each stands in a symmetric matrix."""
    places: Array
    """Where each cell of that matrix is among them."""
    factors: Array
    """Of the terms of a squared distance, μ′Pμ − 2·(Pμ)′x + x′Px, one for each feature."""

    @property
    def features(self) -> Array:
        """(column, term): where a column times 1, or times a column, is among all the features."""
        return np.column_stack([1 + np.arange(len(self.places)), 1 + len(self.places) + self.places])


@cache
def _pairs(columns: int, diagonal: bool) -> _Pairs:
    first, second = (
        np.concatenate([np.arange(columns), own]) for own in np.triu_indices(1 if diagonal else columns, 1)
    )
    places = np.empty((0, 0) if diagonal else (columns, columns), int)
    if not diagonal:
        places[first, second] = places[second, first] = np.arange(len(first))
    times = 1.0 + (first != second)
    return _Pairs(first, second, times, places, np.r_[1, np.full(columns, -2), times].astype(np.float32))


@cache
def _normalizers(most: int, degrees: float) -> Array:
    """For rows of 0 to `most` cells."""
    cells = np.arange(most + 1)
    if math.isinf(degrees):
        return np.asarray(-cells / 2 * math.log(math.tau))
    rest = cells / 2 * math.log(math.pi) - degrees / 2 * math.log(degrees)
    return np.asarray(log_gamma((degrees + cells) / 2) - math.lgamma(degrees / 2) - rest)


def _lines(values: Array) -> Array:
    """With one line for each cluster of each fit."""
    return values.reshape(-1, *values.shape[2:])


def _log_kernel(distances: Array, cells: Array | int, degrees: float, spread: Array | float = 0.0) -> Array:
    """The log density at these squared distances, where `spread` is the log-determinant."""
    if math.isinf(degrees):
        density = distances * -0.5
    else:
        density = distances + degrees
        np.log(density, out=density)
        density *= np.asarray(-(degrees + cells) / 2, distances.dtype)
    if isinstance(cells, int):
        density += _normalizers(cells, degrees)[-1].astype(distances.dtype) - spread / 2
    else:  # one at a time, since their sum would be as large as the densities
        density += _normalizers(int(cells.max()), degrees)[cells].astype(distances.dtype)
        density -= spread / 2
    return density


def _likeliest_degrees(distances: Array, cells: Array | int, weights: Array, finite: bool) -> float:
    """Each at its best of a few scales. Finite ones pay BIC's price for a parameter."""
    scales = np.array([0.75, 1.0, 1.25, 1.6], distances.dtype)
    scaled, stretch = scales[:, None] * distances, np.log(scales) * (weights * cells).sum() / 2
    price = math.log(max(weights.sum(), 2)) / 2

    def gain(degrees: float) -> float:
        return float((_log_kernel(scaled, cells, degrees) @ weights + stretch).max()) - math.isfinite(degrees) * price

    return max(_DEGREES if finite else (math.inf, *_DEGREES), key=gain)
