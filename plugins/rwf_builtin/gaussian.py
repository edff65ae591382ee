"""Gaussian clusters under a normal-inverse-Wishart prior (Tsiligkaridis and Forsythe 2015, equations 4 to 8).

    a row x:       ψ += ξ/(ξ + 1)·(x − μ)(x − μ)′     μ += (x − μ)/(ξ + 1)     ξ += 1     ν += 1
    predictive:    Student t with ν − d + 1 degrees of freedom, centre μ and shape ψ·(ξ + 1) / (ξ·(ν − d + 1))

With `diagonal`, the columns are independent, and each has the prior and the predictive that it has in the above.
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field

from rwf.plugin import Array, Context, CovariancePrior, InputError, MarginalLoss, NormalInverseWishart, as_matrix

# The statistics: these numbers, then μ, then the whitener W, the inverse of ψ's Cholesky factor. A full W is its lower
# triangle, row by row, and is followed by a row of scratch. PEAK is the log predictive at μ.
FULL, STRENGTH, DOF, SHRINK, LOG_DETERMINANT, PEAK, MEAN = range(7)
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
        gap = 0.0
        for column in range(line + 1):
            gap += statistics[start + column] * (row[column] - statistics[MEAN + column])
        grown = stretch + weight * gap * gap
        if not grown > _LEAST_REMAINDER:
            return math.nan
        pull, shrink = weight * gap / stretch, math.sqrt(stretch / grown)
        statistics[sums + line] = 0.0
        for column in range(line + 1):
            old = statistics[start + column]
            statistics[start + column] = shrink * (old - pull * statistics[sums + column])
            statistics[sums + column] += gap * old
        start, stretch = start + line + 1, grown
    return math.log(stretch)


def _stretch_diagonal(statistics: Array, row: Array, weight: float) -> float:
    columns, change = len(row), 0.0
    for column in range(columns):
        gap = statistics[MEAN + columns + column] * (row[column] - statistics[MEAN + column])
        stretch = 1.0 + weight * gap * gap
        if not stretch > _LEAST_REMAINDER:
            return math.nan
        statistics[MEAN + columns + column] /= math.sqrt(stretch)
        change += math.log(stretch)
    return change


def _refresh(statistics: Array, columns: int) -> None:
    """Work out the part of the predictive that does not depend on the row."""
    freedom = statistics[DOF] - columns + 1.0
    together = columns if statistics[FULL] else 1
    ratio = (math.lgamma(0.5 * (freedom + together)) - math.lgamma(0.5 * freedom)) * (columns / together)
    statistics[SHRINK] = statistics[STRENGTH] / (statistics[STRENGTH] + 1.0)
    statistics[PEAK] = ratio + 0.5 * (columns * math.log(statistics[SHRINK] / math.pi) - statistics[LOG_DETERMINANT])


def _packed(full: bool, strength: float, dof: float, mean: Array, root: Array) -> Array:
    """The statistics for ψ = root′·root."""
    columns = len(mean)
    if full:
        upper = np.linalg.qr(root, mode="r")
        spread = np.abs(np.diag(upper))
        whitener = np.append(np.linalg.inv(upper).T[np.tri(columns, dtype=bool)], np.zeros(columns))
    else:
        spread = np.hypot.reduce(np.abs(root), axis=0)
        whitener = 1 / spread
    statistics = np.concatenate([[full, strength, dof, 0.0, 2 * np.log(spread).sum(), 0.0], mean, whitener])
    _refresh(statistics, columns)
    return statistics


def _roots(statistics: Array, columns: int) -> Array:
    """For each cluster, R such that ψ = R′R."""
    whiteners = np.zeros((len(statistics), columns, columns))
    cells = (np.tri if statistics[0, FULL] else np.eye)(columns, dtype=bool)
    whiteners[:, cells] = statistics[:, MEAN + columns :][:, : cells.sum()]
    return np.linalg.inv(whiteners.mT)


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
    spread = np.sqrt(np.diag(pilot.covariance))
    gaps = (bulk - bulk.mean(axis=0)) / spread
    distances = np.linalg.solve(pilot.covariance / spread / spread[:, None], gaps.T).T * gaps
    return max(pilot.strength, 1 / max(float(distances.mean()), 1.0))


class Gaussian(MarginalLoss, NormalInverseWishart):
    """Gaussian clusters, each with a mean and a covariance of its own."""

    name = "gaussian"
    shift_invariant = True

    covariance: Literal["full", "diagonal"] | None = None
    """Its form. By default `full`; `diagonal` where the pilot has too few rows for that."""
    prior_strength: float | None = Field(default=None, gt=0)
    """How many rows the prior's mean is worth (ξ₀). By default, from the pilot."""

    @staticmethod
    def update(statistics: Array, row: Array, sign: float) -> None:
        columns = len(row)
        kept = statistics[STRENGTH] / (statistics[STRENGTH] + sign)
        if statistics[FULL]:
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
        columns = len(row)
        start, stretch, logged = MEAN + columns, 1.0, 0.0
        if statistics[FULL]:
            power = statistics[DOF] + 1.0
            for line in range(columns):
                gap = 0.0
                for column in range(line + 1):
                    gap += statistics[start + column] * (row[column] - statistics[MEAN + column])
                start, stretch = start + line + 1, stretch + statistics[SHRINK] * gap * gap
        else:
            power = statistics[DOF] - columns + 2.0
            for column in range(columns):
                if stretch > 1e4:  # one logarithm serves many columns, until their product might overflow
                    stretch, logged = 1.0, logged + math.log(stretch)
                gap = statistics[start + column] * (row[column] - statistics[MEAN + column])
                stretch *= 1.0 + statistics[SHRINK] * gap * gap
        density: float = statistics[PEAK] - 0.5 * power * (logged + math.log(stretch))
        return density

    def resolve(self, context: Context) -> Self:
        loss = self
        if loss.prior_mean is None:
            loss = loss.replace(prior_mean=_bulk(context.x).mean(axis=0))
        if loss.prior_strength is None:
            loss = loss.replace(prior_strength=_default_strength(context))
        if loss.prior_dof is None:
            usual = context.x.shape[1] + 1 + _COVARIANCE_ROWS
            piloted = loss.prior_scale is None and loss.covariance != "diagonal"
            loss = loss.replace(prior_dof=self.likeliest_dof(context, usual) if piloted else usual)
        if loss.prior_scale is None:
            columns = context.x.shape[1]
            loss = loss.with_defaults(covariance="diagonal" if context.pilot.diagonal else "full")
            scale = (loss.checked_dof(columns) - columns - 1) * context.pilot.covariance
            loss = loss.replace(prior_scale=np.diag(scale) if loss.covariance == "diagonal" else scale)
        return loss.with_defaults(covariance="full")

    def covariance_prior(self, columns: int) -> CovariancePrior:
        assert self.covariance is not None and self.prior_strength is not None  # noqa: PT018
        scale = as_matrix(self.prior_scale, columns, "loss.prior_scale")
        if self.covariance == "diagonal" and np.count_nonzero(scale) > columns:
            raise InputError("With a diagonal loss.covariance, loss.prior_scale must be diagonal. Give its diagonal.")
        mean, dof = self.checked_mean(columns), self.checked_dof(columns)
        return CovariancePrior(self.covariance, mean, self.prior_strength, dof, scale)

    def empty(self, columns: int) -> Array:
        prior = self.covariance_prior(columns)
        root = np.linalg.cholesky(prior.scale).T
        return _packed(self.covariance == "full", prior.strength, prior.dof, prior.mean, root)

    def centers(self, statistics: Array, columns: int) -> Array:
        return statistics[:, MEAN : MEAN + columns]

    def covariances(self, statistics: Array, columns: int) -> Array:
        unit = np.sqrt(statistics[:, DOF, None] - columns - 1)
        if self.covariance == "diagonal":
            return np.asarray((statistics[:, MEAN + columns :] * unit) ** -2.0)
        roots = _roots(statistics, columns) / unit[:, None]
        return np.asarray(roots.mT @ roots)

    def merged(self, first: Array, second: Array, columns: int) -> Array:
        """Both clusters hold the prior, so it is taken out once: its pseudo-row as a row, its scale as a whole."""
        full, parts = self.covariance == "full", np.stack([first, second, self.empty(columns)])
        strengths, means, roots = parts[:, STRENGTH] * (1, 1, -1), self.centers(parts, columns), _roots(parts, columns)
        mean = means[0] + strengths @ (means - means[0]) / strengths.sum()
        terms = np.concatenate([roots, (np.sqrt(np.abs(strengths))[:, None] * (means - mean))[:, None]], axis=1)
        added, removed = terms[:2].reshape(-1, columns), terms[2]
        # In the units of the sum, the prior is at most a half, so subtracting it costs no precision.
        if full:
            root = np.asarray(np.linalg.qr(added, mode="r"))
            share = removed @ np.linalg.inv(root)
            root = np.linalg.cholesky(np.eye(columns) - share.T @ share).T @ root
        else:
            root = np.hypot.reduce(added, axis=0, keepdims=True)
            root *= np.sqrt(1 - ((removed / root) ** 2).sum(axis=0))
        return _packed(full, strengths.sum(), parts[:, DOF] @ (1, 1, -1), mean, root)
