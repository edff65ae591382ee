"""A partition with the statistics of its clusters, and the few operations that every mixture kernel is made of."""

import math
from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import argmax, copy, fill
from rwf_kernels.marks import Array, slot

update = slot("update")
log_predictive = slot("log_predictive")

_NEGLIGIBLE = -40.0
"""A log ratio of weights below which the smaller adds nothing to a double."""


class Clusters(NamedTuple):
    """A cluster lives in a slot, and a slot of size 0 is free. No result depends on how many slots there are."""

    labels: Array
    sizes: Array
    statistics: Array
    evidence: Array
    """The log joint density of each cluster's rows."""
    empty: Array
    """The statistics of no rows."""
    parameters: Any
    """What the plugin's functions take last."""
    stop: Array


def new_clusters(rows: int, room: int, empty: Array, parameters: Any, stop: Array) -> Clusters:
    labels, sizes = np.zeros(rows, np.int64), np.zeros(room, np.int64)
    return Clusters(labels, sizes, np.zeros((room, len(empty))), np.zeros(room), empty, parameters, stop)


def change(statistics: Array, row: Array, sign: float, parameters: Any) -> None:
    """The plugin's `update`, compiled once rather than into each caller."""
    update(statistics, row, sign, parameters)


def density(statistics: Array, row: Array, parameters: Any) -> float:
    """Likewise its `log_predictive`."""
    return float(log_predictive(statistics, row, parameters))


def absorb(statistics: Array, row: Array, parameters: Any) -> float:
    """Add a row, and return what that adds to the cluster's evidence."""
    gain = density(statistics, row, parameters)
    change(statistics, row, 1.0, parameters)
    return gain


def densities(statistics: Array, x: Array, parameters: Any, out: Array) -> None:
    """Of each row in each cluster."""
    for row in range(len(x)):
        for cluster in range(len(statistics)):
            out[row, cluster] = log_predictive(statistics[cluster], x[row], parameters)


def tabulate(x: Array, clusters: Clusters) -> None:
    """Count every cluster afresh from the labels."""
    for place in range(len(clusters.sizes)):
        clusters.sizes[place], clusters.evidence[place] = 0, 0.0
        copy(clusters.empty, clusters.statistics[place])
    for row in range(len(x)):
        if clusters.stop[0]:
            return
        place = clusters.labels[row]
        clusters.sizes[place] += 1
        clusters.evidence[place] += absorb(clusters.statistics[place], x[row], clusters.parameters)


def settle(x: Array, clusters: Clusters) -> int:
    """Number the clusters by their first rows and tabulate them, so that all else follows from the partition alone."""
    numbers, found = clusters.sizes, 0
    fill(numbers, -1)
    for row in range(len(x)):
        place = clusters.labels[row]
        if numbers[place] < 0:
            numbers[place] = found
            found += 1
        clusters.labels[row] = numbers[place]
    tabulate(x, clusters)
    return found


def free_slot(sizes: Array) -> int:
    """The first one, or −1."""
    for place in range(len(sizes)):
        if sizes[place] == 0:
            return place
    return -1


def choose(scores: Array, uniform: float, greedy: bool) -> int:
    """Turn log weights into probabilities, in place, and pick the likeliest or one at random."""
    best = argmax(scores)
    top, total = scores[best], 0.0
    for place in range(len(scores)):
        log_odds = scores[place] - top
        scores[place] = 1.0 if place == best else math.exp(log_odds) if log_odds > _NEGLIGIBLE else 0.0
        total += scores[place]
    chosen, unit = best, 1.0 / total
    for place in range(len(scores)):
        scores[place] *= unit
        if 0.0 <= uniform < scores[place] and not greedy:
            chosen = place
        uniform -= scores[place]
    return chosen
