"""How far to shrink each cluster's shares of many levels to the overall ones, by leave-one-out cross-validation."""

import numpy as np

from rwf.plugin import Array

STRENGTHS = 3.0 ** np.arange(16)
"""Multiples of the weakest prior, up to one that outweighs any sample."""
_CHANCE_GAIN = 2.0
"""In log-likelihood. By chance alone, one free parameter gains more about once in twenty times."""


def best_strength(shares: Array, levels: Array, runs: Array, prior: Array) -> int:
    """The place among `STRENGTHS` of the strongest prior that predicts left-out rows about as well as any.

    `shares` are (cluster, row), and `levels` the rows'. For each level, `prior` is the weakest prior's count, and
    `runs` numbers the set of levels whose shares sum to 1.
    """

    def of_the_others(groups: Array) -> Array:
        return np.maximum(np.stack([np.bincount(groups, own)[groups] for own in shares]) - shares, 0)

    at_level, in_run, weights = of_the_others(levels), of_the_others(runs[levels]), shares.sum(axis=0)
    level_prior, run_prior = prior[levels], np.bincount(runs, prior)[runs[levels]]
    gains = np.empty(len(STRENGTHS))
    for place, strength in enumerate(STRENGTHS):
        counts, totals = at_level + strength * level_prior, in_run + strength * run_prior
        # The prior's centre has seen the row, which would flatter a strong prior. In this ratio that cancels.
        lift = counts / totals / (counts.sum(axis=0) / totals.sum(axis=0))
        gains[place] = weights @ np.log((shares * lift).sum(axis=0) + 1e-300)
    return int(np.flatnonzero(gains >= gains.max() - _CHANCE_GAIN)[-1])
