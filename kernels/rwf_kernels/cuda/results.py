"""The draws of a launch, in the CPU's `Results`.

Here covariances are flat, and `n_clusters` is 0 for a draw that was not made, for want of room. The scratch `numbers`
is (block, 2, slot): each slot's first row, and the label that it gets.
"""

import math
from typing import Any

from rwf_kernels.cpu.results import Results
from rwf_kernels.cuda.block import block, cuda, natural, thread, threads
from rwf_kernels.cuda.partition import CLUSTERS, PRESENT, SLOTS, Partition
from rwf_kernels.marks import Array, as_index, slot

shape = slot("shape")


def record(model: Any, part: Partition, centers: Array, join: Array, out: Results, place: int) -> None:
    """Collective: write the partition, its clusters numbered by their first rows, and its parameters."""
    me, rows = block(), part.labels.shape[1]
    slots, firsts, numbers = part.tally[me, SLOTS], out.numbers[me, 0], out.numbers[me, 1]
    for cluster in range(thread(), slots, threads()):
        firsts[cluster] = rows
    cuda.syncthreads()
    for row in range(thread(), rows, threads()):
        if part.tally[me, PRESENT] < rows and part.weights[me, row] == 0.0:
            part.labels[me, row] = _nearest(model, part, centers, join, row)
        cuda.atomic.min(firsts, natural(part.labels[me, row]), row)
    cuda.syncthreads()
    for cluster in range(thread(), slots, threads()):
        if part.sizes[me, cluster] > 0:
            number = 0
            for other in range(slots):
                if firsts[other] < firsts[cluster]:
                    number += 1
            numbers[cluster] = number
            matrix = out.covariances[place, min(number, out.covariances.shape[1] - 1)]
            shape.describe(model, part, centers, cluster, out.centers[place, number], matrix)
    shape.describe_shared(model, part, centers, out.covariances[place, 0])
    cuda.syncthreads()
    for row in range(thread(), rows, threads()):
        out.labels[place, row] = numbers[part.labels[me, row]]
    if thread() == 0:
        out.n_clusters[place] = part.tally[me, CLUSTERS]
    cuda.syncthreads()


def _nearest(model: Any, part: Partition, centers: Array, join: Array, row: int) -> Any:
    """The cluster that a row which took no part would join at a weight of 1."""
    me, choice, least = block(), as_index(0), math.inf
    shape.visit(model, part, centers, row)
    for cluster in range(part.tally[me, SLOTS]):
        size = part.sizes[me, cluster]
        if size > 0:
            cost = shape.price(model, part, centers, row, 1.0, cluster, False) + join[size]
            if cost < least:
                choice, least = cluster, cost
    return choice
