"""Weighted k-means++, with the candidates of `rwf_kernels.cpu.seeding`. Threads share the rows."""

import math
from typing import Any

from rwf_kernels.cpu.lanes import WIDTH as CANDIDATES
from rwf_kernels.cpu.seeding import first_past
from rwf_kernels.cuda.block import block, block_sum, cuda, own_stretch, running_sum, thread, threads
from rwf_kernels.cuda.partition import PRESENT, Partition, row_at
from rwf_kernels.marks import Array, as_index, slot
from rwf_kernels.random import Key, uniforms

shape = slot("shape")


def seed(model: Any, part: Partition, centers: Array, closest: Array, stream: Key, clusters: int, greedy: bool) -> None:
    """Collective: label the rows by the nearest of `clusters` seeds. `closest` is scratch, one for each row."""
    me = block()
    present = part.tally[me, PRESENT]
    for step in range(thread(), present, threads()):
        closest[step] = math.inf
        part.labels[me, row_at(part.order, step)] = 0
    cuda.syncthreads()
    for cluster in range(clusters if clusters > 1 else 0):
        chance = _accumulate(part, closest, cluster > 0)
        if chance <= 0.0:
            return
        tries = CANDIDATES if greedy and cluster > 0 else 0
        best, least = as_index(0), math.inf
        for turn in range(tries + 1):  # the last turn plants the best candidate
            candidate = turn if turn < tries else best
            threshold = chance * uniforms(stream, CANDIDATES * cluster + candidate)[0]
            pick = row_at(part.order, first_past(part.chances[me], present, threshold))
            shape.load_seed(model, part, centers, pick)
            total = 0.0
            for step in range(thread(), present, threads()):
                row = row_at(part.order, step)
                loss = shape.seed_loss(model, part, centers, pick, row)
                total += part.weights[me, row] * min(loss, closest[step])
                if turn == tries and loss < closest[step]:
                    closest[step] = loss
                    part.labels[me, row] = cluster
            total = block_sum(part.shares, total)
            if total < least:
                best, least = turn, total


def _accumulate(part: Partition, closest: Array, by_loss: bool) -> float:
    """Collective: put the running sum of the rows' chances to be a candidate in `chances`, and return its end."""
    me, running = block(), 0.0
    low, high = own_stretch(part.tally[me, PRESENT])
    for step in range(low, high):
        running += part.weights[me, row_at(part.order, step)] * (max(closest[step], 0.0) if by_loss else 1.0)
        part.chances[me, step] = running
    before, total = running_sum(part.shares, running)
    for step in range(low, high):
        part.chances[me, step] += before
    cuda.syncthreads()
    return total
