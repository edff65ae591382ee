"""What the pilot measures of single columns."""

import numpy as np

from rwf.numerics.rows import count_distinct
from rwf.plugin import Array


def rounding_variances(x: Array) -> Array:
    """The variance of rounding to each column's smallest step, where its values repeat.

    It is 0 if the table is only a few points over and over, since those points are then the clusters.
    """
    if count_distinct(x, x.shape[1] + 3) < x.shape[1] + 3:
        return np.zeros(x.shape[1])
    return np.asarray(_steps(x) ** 2 / 12)


def repeated_by(x: Array, labels: Array) -> Array:
    """The columns that vary over the table, but in which nearly every row has its cluster's first row's value."""
    firsts = np.unique(labels, return_index=True)[1]
    within, overall = (x == x[firsts][labels]).mean(axis=0), (x == np.median(x, axis=0)).mean(axis=0)
    return np.flatnonzero((within > 0.9) & (overall < 0.8))


def informative(covariance: Array) -> Array:
    """The columns that are neither constant nor determined by earlier ones. `covariance` may be a diagonal."""
    if covariance.ndim == 1:
        return np.flatnonzero(covariance > 0)
    varying = np.flatnonzero(np.diag(covariance) > 0)
    spread = np.sqrt(np.diag(covariance)[varying])
    rest = covariance[np.ix_(varying, varying)] / spread / spread[:, None]
    kept = []
    for place, column in enumerate(varying):
        if rest[place, place] > 1e-10:
            kept.append(column)
            if rest[place, place + 1 :].any():
                rest -= np.outer(rest[place], rest[place]) / rest[place, place]
    return np.array(kept, dtype=int)


def _steps(x: Array) -> Array:
    """Each column's smallest step, or 0 if no value repeats."""
    steps = np.diff(np.sort(x, axis=0), axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    return np.where((steps == 0).any(axis=0) & np.isfinite(smallest), smallest, 0.0)
