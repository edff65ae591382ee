"""Edits of whole features, which no sequence of downhill moves of single rows can make."""

import numpy as np

from rwf_kernels.cpu.arrays import argmin
from rwf_kernels.cpu.features.state import COUNT, Features, Problem, Work, measure, remove, toggle
from rwf_kernels.cpu.vectors import add_scaled, dot, set_scaled, squared_norm


def find_base(fit: Features) -> int:
    """The feature that every row has, or −1."""
    for feature in range(fit.tally[COUNT]):
        if fit.sizes[feature] == len(fit.has):
            return feature
    return -1


def complement(fit: Features, feature: int, base: int) -> None:
    """The base takes in the feature, which becomes its absence. No residual changes."""
    for row in range(len(fit.has)):
        toggle(fit, row, feature)
    add_scaled(fit.means, base, 1.0, fit.means, feature)
    set_scaled(fit.means, feature, -1.0, fit.means, feature)


def by_worth(fit: Features, work: Work, rank: int) -> tuple[int, float]:
    """After a refit, the feature of this rank in the loss that its removal would add, least first; and that loss."""
    count, worth = fit.tally[COUNT], work.vectors[0]
    for feature in range(count):
        worth[feature] = squared_norm(fit.means, feature) / work.inverse[feature, feature]
    least, loss = 0, 0.0
    for _ in range(rank + 1):
        least = argmin(worth[:count])
        loss, worth[least] = worth[least], np.inf
    return least, loss


def drop(problem: Problem, fit: Features, work: Work, feature: int, into_base: bool) -> bool:
    """Take a feature from all rows, or give it to all by merging it `into_base`. False if that cannot be done.

    Before the base itself goes, features are complemented wherever that leaves less in it.
    """
    base = find_base(fit)
    if into_base:
        if base < 0 or base == feature:
            return False
        complement(fit, feature, base)
    elif base == feature:
        for step in range(3 * fit.tally[COUNT]):
            other = step % fit.tally[COUNT]
            if 2.0 * dot(fit.means, base, fit.means, other) + squared_norm(fit.means, other) < 0.0:
                complement(fit, other, base)
    remove(fit, feature)
    measure(problem, fit, work)
    return True


def combine(problem: Problem, fit: Features, work: Work, feature: int) -> bool:
    """Give a feature to the rows that have either it or its most correlated partner, but not both.

    That is their union if they are disjoint, and their difference if one lies within the other. False if there is no
    partner.
    """
    rows, size, partner, closest = len(fit.has), fit.sizes[feature], -1, 0.0
    for other in range(fit.tally[COUNT]):
        spread = float(fit.sizes[other] * (rows - fit.sizes[other]))
        if other != feature and spread > 0.0:
            both = 0
            for row in range(rows):
                both += fit.has[row, feature] * fit.has[row, other]
            covariance = float(rows * both - size * fit.sizes[other])
            if covariance * covariance > closest * spread:
                partner, closest = other, covariance * covariance / spread
    if partner < 0:
        return False
    for row in range(rows):
        if fit.has[row, partner]:
            toggle(fit, row, feature)
    measure(problem, fit, work)
    return True
