"""A finite mixture's E step, between its two matrix products. A thread takes one row of one fit at a time."""

import math

from rwf_kernels.cuda.block import block, thread, threads
from rwf_kernels.marks import Array


def add_student(distances: Array, levels: Array, degrees: float, power: float, blocks: int, densities: Array) -> None:
    """A kernel: add `level − power·log(degrees + distance)` to the log densities, both (fit, cluster, row).

    Each squared distance is replaced by the further weight with which its row enters the cluster's sums.
    """
    fits, clusters, rows = distances.shape[0], distances.shape[1], distances.shape[2]
    for item in range(block() * threads() + thread(), fits * rows, blocks * threads()):
        fit, row = item // rows, item % rows
        for cluster in range(clusters):
            stretched = degrees + abs(distances[fit, cluster, row])
            densities[fit, cluster, row] += levels[fit, cluster] - power * math.log(stretched)
            distances[fit, cluster, row] = 2.0 * power / stretched


def share_out(
    densities: Array, log_shares: Array, background: Array, floor: float, blocks: int, weights: Array
) -> None:
    """A kernel: log densities (fit, cluster, row) become each cluster's part of the row's weight.

    Each weight (fit, row) is then multiplied by its row's log density. No log odds count as less than `floor`.
    """
    fits, clusters, rows = densities.shape[0], densities.shape[1], densities.shape[2]
    for item in range(block() * threads() + thread(), fits * rows, blocks * threads()):
        fit, row = item // rows, item % rows
        top = densities[fit, 0, row] + log_shares[fit, 0]
        for cluster in range(1, clusters):
            top = max(top, densities[fit, cluster, row] + log_shares[fit, cluster])
        total = math.exp(_clipped(background[row] - top, floor))
        for cluster in range(clusters):
            odds = math.exp(_clipped(densities[fit, cluster, row] + log_shares[fit, cluster] - top, floor))
            densities[fit, cluster, row] = odds
            total += odds
        for cluster in range(clusters):
            densities[fit, cluster, row] *= weights[fit, row] / total
        log_density = top + math.log(total)
        weights[fit, row] *= background[row] if background[row] > log_density else log_density


def _clipped(value: float, floor: float) -> float:
    """NaN stays NaN, so that the host sees a fit that has failed."""
    return floor if value < floor else -floor if value > -floor else value
