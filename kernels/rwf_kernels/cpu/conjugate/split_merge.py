"""Sequentially allocated split-merge moves (Dahl and Newcomb 2022).

Two rows are picked. If they share a cluster, its other rows join one or the other in a random order, each by its
predictive so far. Otherwise their clusters are merged, and the same allocation gives the chance of the way back.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import copy
from rwf_kernels.cpu.conjugate.clusters import Clusters, absorb, change, density, free_slot
from rwf_kernels.cpu.partition import PriorCosts
from rwf_kernels.marks import Array
from rwf_kernels.random import ORDER, SEEDS, Substream, fill_uniform, shuffle, stream_of, uniforms

FIRST, SECOND, BOTH = range(3)
"""The clusters of a proposal."""


class SplitMerge(NamedTuple):
    members: Array
    """The rows that are to be allocated."""
    sides: Array
    """Where each of them went."""
    sizes: Array
    statistics: Array
    evidence: Array
    uniforms: Array


def new_proposal(rows: int, width: int) -> SplitMerge:
    members, sides = np.zeros((2, rows), np.int64)
    return SplitMerge(members, sides, np.zeros(3, np.int64), np.zeros((3, width)), np.zeros(3), np.zeros(rows))


def list_members(clusters: Clusters, proposal: SplitMerge, first: int, second: int, key: Substream, move: int) -> int:
    """The other rows of the two rows' clusters, in a random order."""
    labels, count = clusters.labels, 0
    for row in range(len(labels)):
        if (labels[row] == labels[first] or labels[row] == labels[second]) and row != first and row != second:
            proposal.members[count] = row
            count += 1
    shuffle(stream_of(key.seed, key.chain, key.step, ORDER, 2 * move), proposal.members[:count], proposal.uniforms)
    fill_uniform(stream_of(key.seed, key.chain, key.step, ORDER, 2 * move + 1), proposal.uniforms[:count])
    return count


def allocate(
    x: Array, clusters: Clusters, prior: PriorCosts, proposal: SplitMerge, first: int, second: int, count: int
) -> float:
    """Share the members out, at random or, between two clusters, as they are. Returns the log chance of that."""
    labels, sizes, statistics = clusters.labels, proposal.sizes, proposal.statistics
    for side in range(2):
        copy(clusters.empty, statistics[side])
        sizes[side] = 1
        proposal.evidence[side] = absorb(statistics[side], x[second if side else first], clusters.parameters)
    log_chance = 0.0
    for place in range(count):
        if clusters.stop[0]:
            break
        row = proposal.members[place]
        in_first = density(statistics[FIRST], x[row], clusters.parameters)
        in_second = density(statistics[SECOND], x[row], clusters.parameters)
        log_odds = in_second - prior.join[sizes[SECOND]] - in_first + prior.join[sizes[FIRST]]
        log_total = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
        if labels[first] == labels[second]:
            side = int(math.log(proposal.uniforms[place]) > -log_total)
        else:
            side = int(labels[row] == labels[second])
        log_chance += (log_odds if side else 0.0) - log_total
        proposal.sides[place] = side
        proposal.evidence[side] += in_second if side else in_first
        sizes[side] += 1
        change(statistics[side], x[row], 1.0, clusters.parameters)
    return log_chance


def cost_of_split(prior: PriorCosts, before: int, size: int, other_size: int) -> float:
    """What the prior charges to split one of `before` clusters."""
    cost = prior.count_cost[before + 1] - prior.count_cost[before]
    return float(cost + prior.size_cost[size] + prior.size_cost[other_size] - prior.size_cost[size + other_size])


def adopt(clusters: Clusters, place: int, proposal: SplitMerge, side: int) -> None:
    clusters.sizes[place], clusters.evidence[place] = proposal.sizes[side], proposal.evidence[side]
    copy(proposal.statistics[side], clusters.statistics[place])


def unite(x: Array, clusters: Clusters, proposal: SplitMerge, large: int, small: int) -> float:
    """Propose two clusters as one, and return the gain in evidence."""
    copy(clusters.statistics[large], proposal.statistics[BOTH])
    gain = 0.0
    for row in range(len(x)):
        if clusters.labels[row] == small and not clusters.stop[0]:
            gain += absorb(proposal.statistics[BOTH], x[row], clusters.parameters)
    proposal.sizes[BOTH] = clusters.sizes[large] + clusters.sizes[small]
    proposal.evidence[BOTH] = clusters.evidence[large] + gain
    return float(gain - clusters.evidence[small])


def split_or_merge(
    x: Array, clusters: Clusters, prior: PriorCosts, proposal: SplitMerge, key: Substream, move: int, greedy: bool
) -> None:
    """One move, which needs a free slot. If `greedy`, it is made only if it raises the posterior."""
    labels, sizes, count = clusters.labels, clusters.sizes, 0
    for size in sizes:
        count += size > 0
    pick, other_pick, accept, _ = uniforms(stream_of(key.seed, key.chain, key.step, SEEDS, 0), move)
    first = int(pick * len(x))
    second = (first + 1 + int(other_pick * (len(x) - 1))) % len(x)
    large, small, bar = labels[first], labels[second], 1e-9 if greedy else math.log(accept)
    if large == small:
        if prior.count_cost[count + 1] == np.inf:
            return
        members = list_members(clusters, proposal, first, second, key, move)
        log_chance = allocate(x, clusters, prior, proposal, first, second, members)
        gain = proposal.evidence[FIRST] + proposal.evidence[SECOND] - clusters.evidence[large]
        gain -= cost_of_split(prior, count, proposal.sizes[FIRST], proposal.sizes[SECOND])
        if gain - (0.0 if greedy else log_chance) > bar:
            small = labels[second] = free_slot(sizes)
            for place in range(members):
                labels[proposal.members[place]] = small if proposal.sides[place] else large
            adopt(clusters, large, proposal, FIRST)
            adopt(clusters, small, proposal, SECOND)
    elif prior.count_cost[count - 1] < np.inf:
        if sizes[large] < sizes[small]:
            large, small = small, large
        gain = unite(x, clusters, proposal, large, small) + cost_of_split(prior, count - 1, sizes[large], sizes[small])
        if gain > bar and not greedy:  # the way back can only lower the gain, so most merges end before it
            members = list_members(clusters, proposal, first, second, key, move)
            gain += allocate(x, clusters, prior, proposal, first, second, members)
        if gain > bar:
            for row in range(len(x)):
                labels[row] = large if labels[row] == small else labels[row]
            adopt(clusters, large, proposal, BOTH)
            sizes[small] = 0
