"""Gaussian clusters under a normal-inverse-Wishart prior (Tsiligkaridis and Forsythe 2015, equations 4 to 8).

    a row x:       ψ += ξ/(ξ + 1)·(x − μ)(x − μ)′     μ += (x − μ)/(ξ + 1)     ξ += 1     ν += 1
    predictive:    Student t with ν − d + 1 degrees of freedom, centre μ and shape ψ·(ξ + 1) / (ξ·(ν − d + 1))

With `diagonal`, the columns are independent, and each has the prior and the predictive that it has in the above.
ξ and ν may then differ by column (Ng 2022, section 4.3).
"""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat

from rwf.plugin import (
    Array,
    Context,
    CovariancePrior,
    MarginalLoss,
    Metric,
    NormalInverseWishart,
    as_diagonal,
    as_matrix,
)

# The statistics: these numbers, then μ, then the whitener W, the inverse of ψ's Cholesky factor. A full W is its lower
# triangle, row by row, and is followed by a row of scratch. PEAK is the log predictive at μ.
FORM, STRENGTH, DOF, SHRINK, LOG_DETERMINANT, PEAK, MEAN = range(7)
DIAGONAL, FULL, BY_COLUMN = range(3)
"""BY_COLUMN is diagonal, but W is followed by each column's own ξ, and then by its ν."""
_COVARIANCE_ROWS = 17
"""How many rows the pilot's covariance is worth by default, at the least."""
_FENCE = 3.0
"""A row is far if it lies this many times the width of a column's middle 90% outside that range."""
_LEAST_REMAINDER = 1e-7
"""Taking out a row that is all but this share of a cluster's spread leaves too few digits."""


def _stretch_full(statistics: Array, row: Array, weight: float) -> float:
    """ψ += weight·(x − μ)(x − μ)′, by a rank-one update of W. Returns the change in log|ψ|."""
    columns = len(row)
    start, sums, stretch = MEAN + columns, len(statistics) - columns, 1.0
    for line in range(columns):
        whitened = 0.0
        for column in range(line + 1):
            whitened += statistics[start + column] * (row[column] - statistics[MEAN + column])
        grown = stretch + weight * whitened * whitened
        if not grown > _LEAST_REMAINDER:
            return math.nan
        pull, shrink = weight * whitened / stretch, math.sqrt(stretch / grown)
        statistics[sums + line] = 0.0
        for column in range(line + 1):
            old = statistics[start + column]
            statistics[start + column] = shrink * (old - pull * statistics[sums + column])
            statistics[sums + column] += whitened * old
        start, stretch = start + line + 1, grown
    return math.log(stretch)


def _stretch_diagonal(statistics: Array, row: Array, weight: float) -> float:
    columns, change = len(row), 0.0
    for column in range(columns):
        whitened = statistics[MEAN + columns + column] * (row[column] - statistics[MEAN + column])
        stretch = 1.0 + weight * whitened * whitened
        if not stretch > _LEAST_REMAINDER:
            return math.nan
        statistics[MEAN + columns + column] /= math.sqrt(stretch)
        change += math.log(stretch)
    return change


def _refresh(statistics: Array, columns: int) -> None:
    """Work out the part of the predictive that does not depend on the row."""
    freedom = statistics[DOF] - columns + 1.0
    together = columns if statistics[FORM] == FULL else 1
    ratio = (math.lgamma(0.5 * (freedom + together)) - math.lgamma(0.5 * freedom)) * (columns / together)
    statistics[SHRINK] = statistics[STRENGTH] / (statistics[STRENGTH] + 1.0)
    statistics[PEAK] = ratio + 0.5 * (columns * math.log(statistics[SHRINK] / math.pi) - statistics[LOG_DETERMINANT])


def _update_by_column(statistics: Array, row: Array, weight: float) -> None:
    columns = len(row)
    for column in range(columns):
        mean, whitener, strength = MEAN + column, MEAN + columns + column, MEAN + 2 * columns + column
        kept = statistics[strength] / (statistics[strength] + weight)
        stretch = 1.0 + weight * kept * (statistics[whitener] * (row[column] - statistics[mean])) ** 2
        statistics[whitener] /= math.sqrt(stretch) if stretch > _LEAST_REMAINDER else math.nan
        statistics[mean] = row[column] + kept * (statistics[mean] - row[column])
        statistics[strength] += weight
        statistics[strength + columns] += weight
    _refresh_by_column(statistics, columns)


def _refresh_by_column(statistics: Array, columns: int) -> None:
    statistics[PEAK] = 0.0
    for whitener in range(MEAN + columns, MEAN + 2 * columns):
        strength, freedom = statistics[whitener + columns], statistics[whitener + 2 * columns] - columns + 1.0
        height = statistics[whitener] * math.sqrt(strength / (strength + 1.0) / math.pi)
        statistics[PEAK] += math.lgamma(0.5 * (freedom + 1.0)) - math.lgamma(0.5 * freedom) + math.log(height)


def _predictive_by_column(statistics: Array, row: Array) -> float:
    columns = len(row)
    density: float = statistics[PEAK]
    for column in range(columns):
        strength, dof = statistics[MEAN + 2 * columns + column], statistics[MEAN + 3 * columns + column]
        whitened = statistics[MEAN + columns + column] * (row[column] - statistics[MEAN + column])
        density -= 0.5 * (dof - columns + 2.0) * math.log1p(strength / (strength + 1.0) * whitened * whitened)
    return density


def _packed(strength: Any, dof: Any, mean: Array, root: Array) -> Array:
    """The statistics for ψ = root′·root. A diagonal root is a vector."""
    columns = len(mean)
    if np.ndim(strength) or np.ndim(dof):
        own = np.broadcast_arrays(mean, 1 / root, strength, dof)
        statistics = np.concatenate([[BY_COLUMN], np.zeros(MEAN - 1), *own])
        _refresh_by_column(statistics, columns)
        return statistics
    if root.ndim == 2:
        upper = np.linalg.qr(root, mode="r")
        form, spread = FULL, np.abs(np.diag(upper))
        whitener = np.append(np.linalg.inv(upper).T[np.tri(columns, dtype=bool)], np.zeros(columns))
    else:
        form, spread, whitener = DIAGONAL, root, 1 / root
    statistics = np.concatenate([[form, strength, dof, 0.0, 2 * np.log(spread).sum(), 0.0], mean, whitener])
    _refresh(statistics, columns)
    return statistics


def _unpacked(statistics: Array, columns: int) -> tuple[Array, Array, Array]:
    """For each cluster, ξ, ν and the root of ψ, as `_packed` takes them."""
    form, tail = statistics[0, FORM], statistics[:, MEAN + columns :]
    if form == BY_COLUMN:
        return tail[:, columns : 2 * columns], tail[:, 2 * columns :], 1 / tail[:, :columns]
    if form == DIAGONAL:
        return statistics[:, STRENGTH], statistics[:, DOF], 1 / tail
    whiteners = np.zeros((len(statistics), columns, columns))
    whiteners[:, np.tri(columns, dtype=bool)] = tail[:, :-columns]
    return statistics[:, STRENGTH], statistics[:, DOF], np.linalg.inv(whiteners.mT)


def _bulk(x: Array) -> Array:
    """The rows without their far outliers."""
    low, high = np.quantile(x[:: 1 + len(x) // 10_000], (0.05, 0.95), axis=0, method="nearest")
    reach = np.where(high > low, _FENCE * (high - low), np.inf)
    near = ((x >= low - reach) & (x <= high + reach)).all(axis=1)
    return x[near] if len(x) / 2 < near.sum() < len(x) else x


def _default_strength(context: Context) -> float:
    """The pilot's allows for every centre. One far row would so spread the prior that no cluster could open."""
    bulk, pilot = _bulk(context.x), context.pilot
    if len(bulk) == len(context.x):
        return pilot.strength
    white = Metric(pilot.variances if pilot.diagonal else pilot.covariance).whiten(bulk - bulk.mean(axis=0))
    return max(pilot.strength, 1 / max(float((white**2).mean()), 1.0))


class MarginalGaussian(MarginalLoss, NormalInverseWishart):
    """Gaussian clusters, each with a mean and a covariance of its own."""

    name = "gaussian"
    shift_invariant = True
    fractional = True

    covariance: Literal["full", "diagonal"] | None = None
    """Its form. By default `full`; `diagonal` where the pilot's is, on a wide table."""
    prior_strength: PositiveFloat | list[PositiveFloat] | None = None
    """How many rows the prior's mean is worth (ξ₀); if diagonal, one or one a column. By default, from the pilot."""

    @staticmethod
    def update(statistics: Array, row: Array, sign: float) -> None:
        if statistics[FORM] == BY_COLUMN:
            _update_by_column(statistics, row, sign)
            return
        columns = len(row)
        kept = statistics[STRENGTH] / (statistics[STRENGTH] + sign)
        if statistics[FORM] == FULL:
            statistics[LOG_DETERMINANT] += _stretch_full(statistics, row, sign * kept)
        else:
            statistics[LOG_DETERMINANT] += _stretch_diagonal(statistics, row, sign * kept)
        for column in range(columns):
            statistics[MEAN + column] = row[column] + kept * (statistics[MEAN + column] - row[column])
        statistics[STRENGTH] += sign
        statistics[DOF] += sign
        _refresh(statistics, columns)

    @staticmethod
    def log_predictive(statistics: Array, row: Array) -> float:
        if statistics[FORM] == BY_COLUMN:
            return _predictive_by_column(statistics, row)
        columns = len(row)
        start, stretch, logged = MEAN + columns, 1.0, 0.0
        if statistics[FORM] == FULL:
            power = statistics[DOF] + 1.0
            for line in range(columns):
                whitened = 0.0
                for column in range(line + 1):
                    whitened += statistics[start + column] * (row[column] - statistics[MEAN + column])
                start, stretch = start + line + 1, stretch + statistics[SHRINK] * whitened * whitened
        else:
            power = statistics[DOF] - columns + 2.0
            for column in range(columns):
                if stretch > 1e4:  # one logarithm serves many columns, until their product might overflow
                    stretch, logged = 1.0, logged + math.log(stretch)
                whitened = statistics[start + column] * (row[column] - statistics[MEAN + column])
                stretch *= 1.0 + statistics[SHRINK] * whitened * whitened
        density: float = statistics[PEAK] - 0.5 * power * (logged + math.log(stretch))
        return density

    def resolve(self, context: Context) -> Self:
        loss = self if self.shared else self.with_defaults(covariance="diagonal")
        if loss.prior_mean is None:
            loss = loss.replace(prior_mean=_bulk(context.x).mean(axis=0))
        if loss.prior_strength is None:
            loss = loss.replace(prior_strength=_default_strength(context))
        if loss.prior_dof is None:
            usual = context.x.shape[1] + 1 + _COVARIANCE_ROWS
            piloted = loss.prior_scale is None and loss.covariance != "diagonal"
            loss = loss.replace(prior_dof=self.likeliest_dof(context, usual) if piloted else usual)
        if loss.prior_scale is None:
            pilot, columns = context.pilot, context.x.shape[1]
            loss = loss.with_defaults(covariance="diagonal" if pilot.diagonal else "full")
            diagonal = loss.covariance == "diagonal"
            worth = loss.checked_dof(columns, diagonal) - columns - 1
            loss = loss.replace(prior_scale=worth * (pilot.variances if diagonal else pilot.covariance))
        return loss.with_defaults(covariance="full")

    def covariance_prior(self, columns: int) -> CovariancePrior:
        diagonal = self.covariance == "diagonal"
        scale = (as_diagonal if diagonal else as_matrix)(self.prior_scale, columns, "loss.prior_scale")
        strength, dof = self.checked_strength(columns, diagonal), self.checked_dof(columns, diagonal)
        return CovariancePrior(self.covariance or "full", self.checked_mean(columns), strength, dof, scale)

    def empty(self, columns: int) -> Array:
        prior = self.covariance_prior(columns)
        root = np.sqrt(prior.scale) if prior.scale.ndim == 1 else np.linalg.cholesky(prior.scale).T
        return _packed(prior.strength, prior.dof, prior.mean, root)

    def centers(self, statistics: Array, columns: int) -> Array:
        return statistics[:, MEAN : MEAN + columns]

    def covariances(self, statistics: Array, columns: int) -> Array:
        _, dofs, roots = _unpacked(statistics, columns)
        roots = (roots.T / np.sqrt(dofs - columns - 1).T).T
        return np.asarray(roots.mT @ roots if roots.ndim == 3 else roots**2)

    def merged(self, first: Array, second: Array, columns: int) -> Array:
        """Both clusters hold the prior, so it is taken out once: its pseudo-row as a row, its scale as a whole."""
        parts, signs = np.stack([first, second, self.empty(columns)]), np.array([1.0, 1.0, -1.0])
        (strengths, dofs, roots), means = _unpacked(parts, columns), self.centers(parts, columns)
        pulls, strength = strengths.reshape(3, -1), signs @ strengths
        mean = means[0] + signs @ (pulls * (means - means[0])) / strength
        terms = np.concatenate([roots.reshape(3, -1, columns), (np.sqrt(pulls) * (means - mean))[:, None]], axis=1)
        added, removed = terms[:2].reshape(-1, columns), terms[2]
        # In the units of the sum, the prior is at most a half, so subtracting it costs no precision.
        if roots.ndim == 3:
            root = np.asarray(np.linalg.qr(added, mode="r"))
            share = removed @ np.linalg.inv(root)
            root = np.linalg.cholesky(np.eye(columns) - share.T @ share).T @ root
        else:
            root = np.hypot.reduce(added, axis=0)
            root *= np.sqrt(1 - ((removed / root) ** 2).sum(axis=0))
        return _packed(strength, signs @ dofs, mean, root)
