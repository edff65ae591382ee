"""Directions, by von Mises-Fisher clusters of one concentration κ (Banerjee, Dhillon, Ghosh and Sra 2005):

    log f(x) = κ·μ·u + log C(κ),    for u = x / |x| and a centre μ of length 1

That spreads a cluster evenly over all columns. Real embeddings spread far more along the lines between centres, where
rows are misplaced, so the odds between clusters are much too sure. EM divides them by a temperature that corrects this.
"""

import math
from typing import Any, Self

import numpy as np

from rwf.plugin import Array, Column, ExponentialFamily, product

_BLOCK_CELLS = 2**18
_LONGEST_MEAN = 1 - 1e-4
"""Single precision cannot tell the cosines in a tighter cluster apart."""
_SPREAD_ROWS = 1000
_TUNING_ROWS, _TUNING_ROWS_A_CLUSTER = 4000, 30
_HOTTEST = 1e6


class Directions(ExponentialFamily):
    """Embeddings and other rows whose direction alone matters. A cluster is a cone about a centre."""

    name = "directions"
    continuous = True
    joint = True

    def __init__(self, x: Array) -> None:
        self.columns, self.temperature = int(x.shape[1]), 1.0
        rows = self.encode(x[:: 1 + len(x) // _SPREAD_ROWS], np.float32)
        self.mean_cosine = _mean_cosine(rows.sum(axis=1, dtype=float)[None])
        """Between a row and its cluster's centre. It sets κ."""
        centered = rows[:-1] - rows[:-1].mean(axis=1, keepdims=True)
        gram = centered @ centered.T if len(centered) < centered.shape[1] else centered.T @ centered
        self.radius = math.sqrt(rows.shape[1] * (np.trace(gram) + 1e-30) / (np.square(gram, dtype=float).sum() + 1e-30))
        """Of the `points`. Their variance is then tr(Σ)² / tr(Σ²), the number of independent columns they are worth."""

    @classmethod
    def takes(cls, column: Column) -> bool:
        return not column.category

    @property
    def concentration(self) -> float:
        """Banerjee's approximation of the likeliest κ."""
        return self.mean_cosine * (self.columns - self.mean_cosine**2) / (1 - self.mean_cosine**2)

    def features(self, x: Array) -> Array:
        return self.encode(x, np.float64)

    def encode(self, x: Array, dtype: Any) -> Array:
        """The direction, and the share of its cells that a row has. A row of zeros has none."""
        rows, step = np.empty((len(x), self.columns + 1), dtype), 1 + _BLOCK_CELLS // self.columns
        for first in range(0, len(x), step):
            block, out = x[first : first + step].astype(float), rows[first : first + step]
            block[missing := np.isnan(block)] = 0
            lengths = np.sqrt(np.vecdot(block, block))
            out[:, -1] = present = (1 - missing.mean(axis=1)) * (lengths > 0)
            out[:, :-1] = block * (np.sqrt(present) / np.where(lengths > 0, lengths, 1))[:, None]
        return rows.T

    def points(self, x: Array) -> Array:
        rows = self.encode(x, np.float32).T
        rows[rows[:, -1] == 0] = np.nan
        rows *= self.radius
        return rows[:, :-1]

    def maximize(self, statistics: Array, previous: Array | None) -> Array:
        sums = statistics[..., :-1]
        return np.asarray(sums / (np.linalg.norm(sums, axis=-1, keepdims=True) + 1e-300))

    def natural(self, parameters: Array) -> Array:
        """Tempered about the mean cosine, so that likelihoods at different temperatures can still be compared."""
        slope = self.concentration / self.temperature
        level = _log_normalizer(self.concentration, self.columns) + (self.concentration - slope) * self.mean_cosine
        return np.concatenate([slope * parameters, np.full((*parameters.shape[:-1], 1), level)], axis=-1)

    def expect(self, rows: Array, parameters: Array) -> tuple[Array, None]:
        return product(self.natural(parameters), rows), None

    def log_density(self, rows: Array, parameters: Array) -> Array:
        return self.replace(temperature=1.0).expect(rows, parameters)[0]

    def log_background(self, rows: Array, overall: Array) -> Array:
        """All directions alike."""
        return np.asarray(
            rows[-1] * (math.lgamma(self.columns / 2) - math.log(2) - self.columns / 2 * math.log(math.pi))
        )

    def tuned(self, rows: Array, weights: Array, latent: Any, statistics: Array) -> Self:
        """With this fit's concentration, and the temperature that its borders call for."""
        family = self.replace(mean_cosine=_mean_cosine(statistics[0]))
        some = slice(None, None, 1 + rows.shape[1] // max(_TUNING_ROWS, _TUNING_ROWS_A_CLUSTER * weights.shape[1]))
        slope = _slope_at_borders(rows[:, some], weights[0][:, some].astype(float), statistics[0])
        if slope is None:
            return family.replace(temperature=1.0)
        return family.replace(temperature=max(family.concentration / max(slope, family.concentration / _HOTTEST), 1.0))

    def n_parameters(self, clusters: int) -> float:
        return clusters * (self.columns - 1) + 1


def _mean_cosine(statistics: Array) -> float:
    lengths = np.linalg.norm(statistics[:, :-1], axis=1).sum()
    return float(np.clip(lengths / (statistics[:, -1].sum() + 1e-300), 1e-6, _LONGEST_MEAN))


def _slope_at_borders(rows: Array, shares: Array, statistics: Array) -> float | None:
    """The log odds between neighbouring clusters for each unit of difference in cosine; None if there is no border.

    If that difference has the mean ±m and the variance v in the two, they are 2m / v. Each row is left out of the
    centres, and each pair of clusters counts as often as it is a row's first and second choice.
    """
    sums, sizes = statistics[:, :-1], statistics[:, -1]
    dots, own = product(sums, rows[:-1]), shares * rows[-1]
    squares = np.vecdot(sums, sums)[:, None] - 2 * shares * dots + shares * own
    cosines = (dots - own) / np.sqrt(np.maximum(squares, 1e-6))
    first, places = shares.argmax(axis=0), np.arange(shares.shape[1])
    # A cluster of two rows has no spread once one is left out.
    counted = (own[first, places] > 0) & (sizes[first] > 2.5 * own[first, places])
    if len(sums) == 1 or not counted.any():
        return None
    second = np.where(np.arange(len(sums))[:, None] == first, -np.inf, cosines).argmax(axis=0)
    pairs = np.zeros((len(sums), len(sums)))
    np.add.at(pairs, (first[counted], second[counted]), own[:, counted].sum(axis=0))
    own /= own.sum(axis=1, keepdims=True) + 1e-300
    means, seconds, mixed = own @ cosines.T, own @ (cosines**2).T, (own * cosines) @ cosines.T
    differences = np.diag(means)[:, None] - means
    variances = np.diag(seconds)[:, None] + seconds - 2 * mixed - differences**2
    return float(2 * (pairs * differences).sum() / max((pairs * variances).sum(), 1e-30))


def _log_normalizer(concentration: float, columns: int) -> float:
    from scipy.special import ive

    order = columns / 2 - 1
    if (scaled := ive(order, concentration)) > 1e-290:
        log_bessel = math.log(scaled) + concentration
    else:  # Debye's expansion, whose error is under 1 / (12·order)
        root = math.hypot(order, concentration)
        log_bessel = root + order * math.log(concentration / (order + root)) - math.log(math.tau * root) / 2
    return order * math.log(concentration) - columns / 2 * math.log(math.tau) - log_bessel
