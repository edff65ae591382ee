"""The collapsed Gibbs sampler (Neal 2000, algorithm 3). Made greedy, it climbs to a mode of the posterior."""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import copy
from rwf_kernels.cpu.conjugate.clusters import (
    Clusters,
    change,
    choose,
    density,
    free_slot,
    log_predictive,
    settle,
)
from rwf_kernels.cpu.conjugate.split_merge import BOTH, SplitMerge, split_or_merge
from rwf_kernels.cpu.partition import PriorCosts
from rwf_kernels.marks import Array
from rwf_kernels.random import MOVES, Substream, fill_uniform, stream_of

CROWDED = -1
"""In place of a number of clusters: they outgrew their slots."""


class Moves(NamedTuple):
    split_merge: int
    single_site: bool
    greedy: bool


def recount_without(x: Array, clusters: Clusters, left_out: int) -> None:
    own = clusters.labels[left_out]
    copy(clusters.empty, clusters.statistics[own])
    for row in range(len(x)):
        if clusters.labels[row] == own and row != left_out:
            change(clusters.statistics[own], x[row], 1.0, clusters.parameters)


def move_rows(
    x: Array, clusters: Clusters, prior: PriorCosts, scratch: SplitMerge, scores: Array, greedy: bool
) -> bool:
    """Give each row in turn a cluster, given all the others. False if the slots ran out."""
    sizes, statistics, with_row = clusters.sizes, clusters.statistics, scratch.statistics[BOTH]
    count = used = 0
    for place in range(len(sizes)):
        if sizes[place]:
            count, used = count + 1, place + 1
    for row in range(len(x)):
        if clusters.stop[0]:
            break
        own, values = clusters.labels[row], x[row]
        others = count - (sizes[own] == 1)
        if prior.open[others] == -np.inf:
            continue
        copy(statistics[own], with_row)
        sizes[own] -= 1
        if sizes[own]:
            change(statistics[own], values, -1.0, clusters.parameters)
        for place in range(used):
            scores[place] = log_predictive(statistics[place], values, clusters.parameters) if sizes[place] else -np.inf
            scores[place] -= prior.join[sizes[place]]
        if math.isnan(scores[own]):
            recount_without(x, clusters, row)
            scores[own] = density(statistics[own], values, clusters.parameters) - prior.join[sizes[own]]
        scores[used] = density(clusters.empty, values, clusters.parameters) - prior.open[others]
        stay = own if sizes[own] else used
        scores[stay] += 1e-9 if greedy else 0.0  # so that rounding cannot make a row dither
        chosen = choose(scores[: used + 1], scratch.uniforms[row], greedy)
        if chosen == stay:
            copy(with_row, statistics[own])
            sizes[own] += 1
            continue
        count = others
        if chosen == used:
            chosen = free_slot(sizes)
            if chosen < 0:
                return False
            copy(clusters.empty, statistics[chosen])
            count, used = count + 1, max(used, chosen + 1)
        change(statistics[chosen], values, 1.0, clusters.parameters)
        clusters.labels[row] = chosen
        sizes[chosen] += 1
    return True


def sweep(
    x: Array, clusters: Clusters, prior: PriorCosts, proposal: SplitMerge, scores: Array, moves: Moves, key: Substream
) -> int:
    """From one settled partition to the next. Returns the number of clusters, or `CROWDED`."""
    for move in range(moves.split_merge if len(x) > 1 else 0):
        if free_slot(clusters.sizes) < 0:
            return CROWDED
        if not clusters.stop[0]:
            split_or_merge(x, clusters, prior, proposal, key, move, moves.greedy)
    if moves.single_site:
        fill_uniform(stream_of(key.seed, key.chain, key.step, MOVES, 0), proposal.uniforms)
        if not move_rows(x, clusters, prior, proposal, scores, moves.greedy):
            return CROWDED
    return settle(x, clusters)
