"""A batch of draws of a partition, as the kernels write it."""

from typing import Any, NamedTuple

from rwf_kernels.cpu.partition import CLUSTERS, PRESENT, Partition, PriorCosts, number_clusters
from rwf_kernels.marks import Array, slot

shape = slot("shape")


class Results(NamedTuple):
    """Each has a leading axis of draws. Beyond a draw's clusters, centres and covariances hold rubbish."""

    labels: Array
    n_clusters: Array
    centers: Array
    covariances: Array
    """(draw, none or one or each cluster, one or each column, column)"""
    objective: Array
    sweeps: Array
    converged: Array
    learning_rate: Array
    numbers: Array
    """Scratch, with no axis of draws: the label that each slot gets."""


def record(model: Any, state: Any, part: Partition, prior: PriorCosts, results: Results, place: int) -> None:
    """Write the partition and its parameters. Rows that took no part go to the nearest cluster."""
    if part.tally[PRESENT] < len(part.labels):
        for row in range(len(part.labels)):
            if part.weights[row] == 0.0:
                part.labels[row] = shape.nearest(model, state, part, prior, row)
    number_clusters(part, results.numbers, results.labels[place])
    results.n_clusters[place] = part.tally[CLUSTERS]
    shape.describe(model, state, part, results.numbers, results.centers[place], results.covariances[place])
