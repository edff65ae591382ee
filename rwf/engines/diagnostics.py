"""Whether chains agree, from the traces that do not depend on how clusters are numbered.

Rank-normalised split R-hat and bulk effective size, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rwf.plugin import Array

if TYPE_CHECKING:
    import xarray as xr

TRACES = {
    "objective": "sample_stats",
    "n_clusters": "posterior",
    "n_features": "posterior",
    "learning_rate": "posterior",
    "concentration": "posterior",
}
_FEWEST_DRAWS = 8


@dataclass(frozen=True)
class Trace:
    name: str
    values: Array
    """(chain, draw)"""
    r_hat: float
    effective_size: float


def diagnose(fit: "xr.DataTree") -> list[Trace]:
    """Of each trace that varies, if there are draws enough."""
    traces = []
    for name, group in TRACES.items():
        if group in fit.children and name in fit[group]:
            values = np.asarray(fit[group][name].values, dtype=float)
            # One partition's objective differs in its last digits with the path that led to it.
            if values.shape[1] >= _FEWEST_DRAWS and (size := np.abs(values).max()) > 0:
                rounded = np.round(values / size, 10)
                if np.ptp(rounded) > 0:
                    traces.append(Trace(name, values, r_hat(rounded), effective_size(rounded)))
    return traces


def r_hat(values: Array) -> float:
    """The larger of those of the values and of their distances from the median."""
    halves = _halves(values)
    return max(_scale_reduction(_normal_scores(part)) for part in (halves, np.abs(halves - np.median(halves))))


def effective_size(values: Array) -> float:
    scores = _normal_scores(_halves(values))
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + scores.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - autocovariance) / max(pooled, 1e-300)
    correlation[0] = 1
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(scores.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / math.log10(scores.size)))


def _halves(values: Array) -> Array:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _normal_scores(values: Array) -> Array:
    from scipy.special import ndtri

    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores: Array = ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[inverse].reshape(values.shape)
    return scores


def _scale_reduction(scores: Array) -> float:
    length = scores.shape[1]
    within, between = scores.var(axis=1, ddof=1).mean(), scores.mean(axis=1).var(ddof=1)
    if within < 1e-20:
        return math.inf if between > 1e-20 else 1.0
    return math.sqrt((length - 1) / length + between / within)
