"""The family that a column's values suggest."""

from typing import Any

import numpy as np

from rwf.plugin import Array, Column, Family
from rwf_builtin.families.amounts import Amounts
from rwf_builtin.families.categorical import Categorical
from rwf_builtin.families.coordinates import Margins
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.ordinal import MOST_LEVELS, SHORT_SCALE, Ordinal

WIDE = 60
"""Past so many columns, covariances have more entries than most tables have rows."""
_SPIKE = 0.35
"""The share of rows at one value that no smooth density over many values can explain."""
_PILE = 0.05
"""With this share of rows at the end of a scale, a bell curve would reach well past it."""
_ZERO_TO_TEN = 11
_COUNT_COLUMNS = 20
_UNEVEN_TOTALS = 0.25
"""The coefficient of variation of the rows' totals past which counts are taken to differ in effort or depth."""
_ZEROS = 0.05
_COMMONER = 3
"""Among genes, species or words, the top tenth is at least so many times the median. Pixels are bounded."""
_FEWEST_PARTS = 3
"""The effective number of columns in the totals. With fewer, they are an income or two beside scores and flags."""


def guessed_family(column: Column) -> type[Family]:
    if column.category:
        return Ordinal if column.ordered and Ordinal.takes(column) else Categorical
    if len(column.counts) <= min(SHORT_SCALE, len(column.values) / 2) or _is_piled_scale(column):
        return Ordinal
    return Amounts if column.counts.max() > max(_SPIKE * len(column.values), SHORT_SCALE) else Gaussian


def _is_piled_scale(column: Column) -> bool:
    """Scores whose bell is cut off by the end of their scale. Gaussians would give the pile a cluster of its own."""
    counts, pile = column.counts, max(_PILE * len(column.values), SHORT_SCALE)
    if len(counts) > min(MOST_LEVELS, len(column.values) / 2) or max(counts[0], counts[-1]) < pile:
        return False
    steps = np.diff(np.unique(column.values))
    points = 1 + round(steps.sum() / steps.min())
    if points > MOST_LEVELS or not np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=0.01):
        return False
    # In a longer range, a pile at the bottom is the zeros of an amount, and piles at both ends are no one bell.
    return bool(points <= _ZERO_TO_TEN or (counts[0] < pile and counts[-1] > 2 * counts[-2]))


def are_abundances(x: Any) -> bool:
    """Many columns of counts of things, whose row totals say only how much was counted. A sparse table is such."""
    if not isinstance(x, np.ndarray):
        return True
    values = np.nan_to_num(x)
    if x.shape[1] < _COUNT_COLUMNS or values.min() < 0 or values.max() <= 10 or (values % 1).any():
        return False
    totals, shares = values.sum(axis=1), values.sum(axis=0) / values.sum()
    # Measurements may be whole numbers too. They are seldom 0, and where there are very many, they are of a size.
    uneven = totals.std() > _UNEVEN_TOTALS * totals.mean() and (values == 0).mean() > _ZEROS
    usual, common = np.quantile(shares, [0.5, 0.9])
    ranging = x.shape[1] > WIDE and common > _COMMONER * usual
    return bool((uneven or ranging) and 1 / (shares @ shares) > _FEWEST_PARTS)


def are_copies(x: Array) -> Array:
    """The columns that repeat an earlier one, in whatever unit. Cutting along them would seem to gain twice over."""
    if x.shape[1] > WIDE or len(x) <= SHORT_SCALE:
        return np.zeros(x.shape[1], bool)
    z = Margins.learn(x)(x) if x.shape[1] else x
    missing, z = np.isnan(z), np.nan_to_num(z)
    alike = np.abs(z.T @ z) > (1 - 1e-10) * np.maximum.outer(*[(~missing).sum(axis=0)] * 2)
    return np.asarray(np.triu(alike, 1).any(axis=0))
