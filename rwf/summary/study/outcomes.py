"""How a column that was not clustered differs between the clusters, allowing for rows that are misplaced.

If the column is unrelated to the clustered ones within a cluster, a row's expected value is Σ_k r_k·μ_k for its
responsibilities r. Levels are fitted by EM with the mixture held fixed (Bakk and Kuha 2018). Numbers are regressed on
r, which needs no model of their spread and is the correction of Bolck, Croon and Hagenaars (2004) for soft labels.
"""

from typing import NamedTuple

import numpy as np

from rwf.data.aside import AsideColumn
from rwf.engines.survey import Sampling
from rwf.plugin import Array
from rwf.summary.study.draws import Refits

_FEW_VALUES = 7
"""Numbers on so short a scale are fitted as levels, which keeps their means within it."""
_MOST_STEPS, _AT_REST = 300, 1e-5
_LEAST_PRESENT = 0.01
"""A cluster in which a smaller share of the rows has a value has no estimate."""
_TEST_CELLS = 2**23


def corrected(refits: Refits, column: AsideColumn) -> Array:
    """(fit, cluster, level): the levels' shares, or the one mean. Both are of the rows that have a value."""
    present = ~np.isnan(column.values)
    values = np.arange(len(column.levels)) if column.levels else np.unique(column.values[present])
    if column.levels or len(values) <= _FEW_VALUES:
        # Having no value is one more level, since some clusters may answer less often than others.
        chances = _chances(refits, np.searchsorted(values, column.values), len(values) + 1)[..., :-1]
        sums, masses, center = chances if column.levels else chances @ values[:, None], chances.sum(axis=2), 0.0
    else:
        center = column.values[present].mean()
        both = _regressed(refits, np.column_stack([np.where(present, column.values - center, 0), present]))
        sums, masses = both[..., :1], both[..., 1]
    least = _LEAST_PRESENT * present.mean()
    return np.asarray(center + sums / np.where(masses > least, masses, np.nan)[..., None])


def _regressed(refits: Refits, features: Array) -> Array:
    weights, responsibilities = refits
    gram = (responsibilities * weights[:, None]) @ responsibilities.transpose(0, 2, 1)
    return np.asarray(np.linalg.pinv(gram, hermitian=True) @ refits.sums(features))


def _chances(refits: Refits, codes: Array, count: int) -> Array:
    members = [np.flatnonzero(codes == level) for level in range(count)]
    parts = [(refits.weights[:, None, rows], refits.responsibilities[:, :, rows]) for rows in members]
    chances = np.ones((*refits.responsibilities.shape[:2], count))

    def step(chances: Array) -> Array:
        counts = np.empty_like(chances)
        for level, (weights, own) in enumerate(parts):
            scaled = weights / (chances[:, None, :, level] @ own + 1e-300)
            counts[:, :, level] = chances[:, :, level] * (own @ scaled.transpose(0, 2, 1))[..., 0]
        return np.asarray(counts / (counts.sum(axis=2, keepdims=True) + 1e-300))

    for _ in range(_MOST_STEPS):
        before, chances = chances, step(chances)
        if np.abs(chances - before).max() < _AT_REST:
            break
    return np.where(chances < _AT_REST, 0, chances)  # EM nears 0 without reaching it


class Association(NamedTuple):
    statistic: float
    """An F ratio."""
    pvalue: float


def association(central: Refits, column: AsideColumn, sampling: Sampling) -> Association:
    """The test that the column is alike in all clusters, and so uncorrelated with the responsibilities.

    That holds however wrong the responsibilities are, so it needs no draws. The chi-square of the correlations is
    referred to its design effects, as Rao and Scott (1984) do for a table from a survey.
    """
    from scipy.special import fdtrc

    rows = np.flatnonzero(~np.isnan(column.values) & (central.weights[0] > 0))
    weights = central.weights[0, rows] / central.weights[0, rows].sum()
    own = _whitened(central.responsibilities[0].T[rows], weights) * weights[:, None]
    other = _whitened(column.indicators[rows] if column.levels else column.values[rows, None], weights)
    if not (freedom := own.shape[1] * other.shape[1]):
        return Association(np.nan, np.nan)
    groups = np.arange(len(rows)) if sampling.groups is None else sampling.groups[rows]
    totals = _group_totals(own, other, groups, sampling.strata)
    covariance = totals.T @ totals if freedom < len(totals) else totals @ totals.T
    trace = float(np.trace(covariance))
    # A rare level that some cluster lacks would seem to vary too little, so independent rows set a floor.
    ratio = float(((own.T @ other) ** 2).sum()) / max(trace, float((own**2).sum()) * other.shape[1])
    numerator = trace**2 / float((covariance**2).sum()) if trace else freedom
    design = sampling.degrees_of_freedom(np.bincount(rows, weights, central.weights.shape[1]))
    return Association(ratio, float(fdtrc(numerator, numerator * design, ratio)))


def _whitened(values: Array, weights: Array) -> Array:
    """Uncorrelated columns of mean 0 and variance 1 that span the same."""
    values = values - weights @ values
    variances, axes = np.linalg.eigh((values.T * weights) @ values)
    kept = variances > max(1e-10 * variances.max(initial=0), 1e-200)
    return np.asarray(values @ axes[:, kept] / np.sqrt(variances[kept]))


def _group_totals(own: Array, other: Array, groups: Array, strata: Array | None) -> Array:
    """(group, product), whose cross product is the covariance of their sum. Of very many groups, every so many."""
    step = -(-len(own) * own.shape[1] * other.shape[1] // _TEST_CELLS) if groups.max() > 1000 else 1
    kept = groups % step == 0
    present, places = np.unique(groups[kept], return_inverse=True)
    layers = np.zeros(len(present), int) if strata is None else np.unique(strata[present], return_inverse=True)[1]
    sizes, totals = np.bincount(layers), []
    for first in own[kept].T:
        for second in other[kept].T:
            total = np.bincount(places, first * second)
            totals.append(total - (np.bincount(layers, total) / sizes)[layers])
    return np.asarray(np.column_stack(totals) * np.sqrt(step * sizes / np.maximum(sizes - 1, 1))[layers, None])
