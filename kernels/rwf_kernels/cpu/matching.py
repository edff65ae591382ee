"""Draws set against one partition, the estimate. A block is a cluster of a draw.

A cluster and a block are matched when each is the other's best by Jaccard's index. Ties go by the order of the
rows, never by a label, so the numbering of a draw's blocks changes nothing.
"""

from typing import NamedTuple

from rwf_kernels.marks import Array


class BestPartition(NamedTuple):
    labels: Array
    order: Array
    """The rows, cluster by cluster."""
    starts: Array
    """Where each cluster begins in `order`, and then the number of rows."""
    medoids: Array
    x_log_x: Array


class Scratch(NamedTuple):
    """One of each for each block."""

    sizes: Array
    tally: Array
    met: Array
    likeness: Array
    homes: Array


class Tallies(NamedTuple):
    jaccard: Array
    """Each cluster's best index, summed over the draws."""
    away: Array
    """For each row, the draws in which its block is not its cluster's match."""
    visits: Array
    """(row, cluster): those draws, by the cluster that the block matches. Skipped if it has no rows."""
    apart: Array
    """For each row, the draws that part it from its cluster's medoid."""


def match_draws(
    draws: Array, estimate: BestPartition, scratch: Scratch, tallies: Tallies, matches: Array, sums: Array
) -> None:
    """`matches` (draw, cluster) gets each cluster's block, or −1.

    `sums` (draw, 3) starts at 0, and gets the number of blocks, and then Σ f(block) − 2·Σ f(cell) for f = x·log x
    and for f = x².
    """
    for draw in range(len(draws)):
        _match(draws[draw], estimate, scratch, tallies.jaccard, matches[draw], sums[draw])
        _count_departures(draws[draw], estimate, scratch.homes, tallies)


def _match(draw: Array, estimate: BestPartition, scratch: Scratch, jaccard: Array, matches: Array, sums: Array) -> None:
    sizes, tally, met, likeness, homes = scratch
    for block in range(len(sizes)):
        sizes[block], likeness[block] = 0, 0.0
    for block in draw:
        sizes[block] += 1
    for cluster in range(len(matches)):
        rows, count, best = estimate.order[estimate.starts[cluster] : estimate.starts[cluster + 1]], 0, 0.0
        for row in rows:
            block = draw[row]
            if tally[block] == 0:
                met[count] = block
                count += 1
            tally[block] += 1
        for block in met[:count]:
            shared, size = tally[block], sizes[block]
            tally[block] = 0
            if likeness[block] == 0:
                sums[0] += 1
                sums[1] += estimate.x_log_x[size]
                sums[2] += size * size
            sums[1] -= 2 * estimate.x_log_x[shared]
            sums[2] -= 2 * shared * shared
            index = shared / (len(rows) + size - shared)
            if index > best:
                best, matches[cluster] = index, block
            if index > likeness[block]:
                likeness[block], homes[block] = index, cluster
        jaccard[cluster] += best
    for cluster in range(len(matches)):
        if homes[matches[cluster]] != cluster:
            matches[cluster] = -1
    for block in range(len(sizes)):
        if sizes[block] > 0 and matches[homes[block]] != block:
            homes[block] = -1


def _count_departures(draw: Array, estimate: BestPartition, homes: Array, tallies: Tallies) -> None:
    for row in range(len(draw)):
        own, home = estimate.labels[row], homes[draw[row]]
        tallies.apart[row] += draw[row] != draw[estimate.medoids[own]]
        if home != own:
            tallies.away[row] += 1
            if home >= 0 and len(tallies.visits) > 0:
                tallies.visits[row, home] += 1
