"""Allocations whose features span the same space fit alike. This chooses the one that is easiest to read."""

from dataclasses import replace

import numpy as np

from rwf.engines.features.space import FeatureCosts, FeatureFit
from rwf.plugin import Array

_RARE, _COMMON = 0.25, 0.75
_NEARLY_ALL = 0.9
_MOST_EXCHANGES = 64


def oriented(allocation: FeatureFit, costs: FeatureCosts) -> FeatureFit:
    """The same fitted rows, with the commonest feature first. A prior that prefers the given form has the last word."""
    if allocation.count < 2:
        return allocation
    held, means = np.array(allocation.has.T, np.float64, order="C"), allocation.means.copy()
    _reveal_base(held, means, costs.size)
    _complement(held, means, costs.size)
    if _disentangle(held, means, costs.size):
        _complement(held, means, costs.size)
    order = np.argsort(-held.sum(axis=1), kind="stable")
    return replace(allocation, has=np.array(held[order].T, np.int8, order="C"), means=means[order])


def with_hidden_base(allocation: FeatureFit, costs: FeatureCosts) -> FeatureFit | None:
    """Where features add up to a base in nearly all rows, the allocation that has it. Those few rows fit otherwise."""
    held, means = np.array(allocation.has.T, np.float64, order="C"), allocation.means.copy()
    if allocation.count < 2 or not _reveal_base(held, means, costs.size, _NEARLY_ALL):
        return None
    return oriented(FeatureFit(np.array(held.T, np.int8, order="C"), means), costs)


def _reveal_base(held: Array, means: Array, size_cost: Array, share: float = 1.0) -> bool:
    """Where features add up to one that every row has, as a feature and its complement do, the commonest becomes it."""
    sizes, rows = held.sum(axis=1), held.shape[1]
    if sizes.max() == rows:
        return False
    parts = np.linalg.lstsq(held @ held.T, sizes)[0].round()
    base = int(np.argmax(sizes * (parts != 0)))
    if (parts @ held == 1).mean() < share or size_cost[rows] > size_cost[int(sizes[base])]:
        return False
    mean = means[base] / parts[base]
    means -= np.outer(parts, mean)
    held[base], means[base] = 1, mean
    return True


def _complement(held: Array, means: Array, size_cost: Array) -> None:
    """Of a feature and its complement, keep the rarer or, if both are common, the one that leaves less in the base.

    So the base of a picture is its background.
    """
    sizes, rows = held.sum(axis=1).astype(int), held.shape[1]
    if sizes[base := int(sizes.argmax())] < rows:
        return
    for feature in [other for other in range(len(means)) if other != base] * 3:
        size, lightens = sizes[feature], means[feature] @ (2 * means[base] + means[feature]) < 0
        wanted = size > _COMMON * rows or (size >= _RARE * rows and lightens)
        if wanted and size_cost[rows - size] <= size_cost[size]:
            held[feature], sizes[feature] = 1 - held[feature], rows - size
            means[base] += means[feature]
            means[feature] *= -1


def _disentangle(held: Array, means: Array, size_cost: Array) -> bool:
    """Two features that share no row fit as well as either of them does with their union. Keep the shorter means.

    Returns whether anything changed.
    """
    overlap, rows = held @ held.T, held.shape[1]
    for exchanges in range(_MOST_EXCHANGES):
        sizes, products = np.diag(overlap), means @ means.T
        kept, changed, lengths = sizes[:, None], sizes[None, :], np.diag(products)[None, :]
        # The changed feature goes to the rows that have just one of the two.
        apart, nested = overlap == 0, overlap == np.minimum(kept, changed)
        new_sizes = (kept + changed - 2 * overlap).astype(int)
        allowed = (apart | nested) & (new_sizes > 0) & (np.maximum(kept, changed) < _NEARLY_ALL * rows)  # a base stays
        allowed &= changed > 0  # the complement of a second base has no rows
        allowed &= size_cost[np.where(allowed, new_sizes, 0)] <= size_cost[changed.astype(int)]
        # The kept feature's mean makes up for it, by a step along the other's.
        steps = np.where(apart, -1.0, 1.0)
        savings = np.where(allowed, -2 * steps * products - (1 + 1e-9) * lengths, 0.0)
        first, second = np.unravel_index(savings.argmax(), savings.shape)
        if savings[first, second] <= 0:
            return exchanges > 0
        means[first] += steps[first, second] * means[second]
        means[second] *= -1 if overlap[first, second] == sizes[second] else 1
        held[second] = np.abs(held[first] - held[second])
        overlap[second] = overlap[:, second] = held @ held[second]
    return True
