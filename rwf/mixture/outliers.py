"""Rows that lie far from all others. Scales, starts and the search are made without them."""

import numpy as np

from rwf.plugin import Array

_FAR = 3.0
"""In spans of a column's middle 80%, which is 7.7 standard deviations of a normal column."""
_FEWEST_COMPANIONS = 3
_COMPANION_SHARE = 0.001
_MOST_SHARE = 0.1
_BLOCK_CELLS = 2**22


def outliers_among(x: Array) -> Array:
    """Those that are far out in some column and have few rows near them. A far group with more rows is a cluster."""
    rows, outlying = len(x), np.zeros(len(x), bool)
    ranked, counts = np.sort(x, axis=0), (~np.isnan(x)).sum(axis=0)
    low, median, high = np.take_along_axis(ranked, (np.c_[[0.1, 0.5, 0.9]] * (counts - 1)).round().astype(int), 0)
    # A column that is mostly one value has no scale to be far out in.
    varied = (low < median) & (median < high)
    with np.errstate(over="ignore"):
        z = np.nan_to_num(np.clip((x[:, varied] - median[varied]) / (high - low)[varied], -1e6, 1e6))
    reach = np.abs(z).max(axis=1, initial=0)
    far, squares = np.flatnonzero((reach > _FAR) & ((z**2).sum(axis=1) > z.shape[1])), (z**2).sum(axis=1)
    others = np.flatnonzero(reach > _FAR / 2)
    # Near means nearer than the table is wide, or than a tenth of the way back to it.
    radii = np.maximum(z.shape[1], squares / 100)
    for part in np.array_split(far, 1 + len(far) * len(others) // _BLOCK_CELLS):
        near = squares[part, None] + squares[others] - 2 * z[part] @ z[others].T < radii[part, None]
        outlying[part] = near.sum(axis=1) <= max(_FEWEST_COMPANIONS, _COMPANION_SHARE * rows)
    return outlying if outlying.mean() <= _MOST_SHARE else np.zeros(rows, bool)
