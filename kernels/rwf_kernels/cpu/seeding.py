"""Weighted k-means++ (Arthur and Vassilvitskii 2007): a greedy seed is the best of eight candidates."""

from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import WIDTH, Lanes, lane_numbers, minimum, smallest, splat, store, where_equal
from rwf_kernels.cpu.partition import PRESENT, Partition
from rwf_kernels.cpu.vectors import squared_distances
from rwf_kernels.marks import Array, as_index, inline, slot
from rwf_kernels.random import Substream, uniforms

shape = slot("shape")


class Seeds(NamedTuple):
    picks: Array
    """The candidates' rows."""
    tile: Array
    """(1, columns + 1, lanes): the candidates, as the loss wants them."""
    closest: Array
    """The loss of each row at its nearest seed."""
    trials: Array
    """(rows, lanes): the same, were each candidate added."""
    chances: Array
    """The running sum of the rows' chances to be a candidate."""


def new_seeds(rows: int, columns: int) -> Seeds:
    tile = np.zeros((1, columns + 1, WIDTH))
    return Seeds(np.zeros(WIDTH, np.int64), tile, np.empty(rows), np.empty((rows, WIDTH)), np.empty(rows))


def seed(model: Any, part: Partition, seeds: Seeds, stream: Substream, clusters: int, greedy: bool) -> None:
    """Label the rows that take part by the nearest of `clusters` seeds; of fewer, if every row is on one."""
    present, chance = part.tally[PRESENT], 0.0
    for step in range(present):
        chance += part.weights[part.order[step]]
        seeds.chances[step], seeds.closest[step], part.labels[part.order[step]] = chance, np.inf, 0
    if clusters == 1:
        return
    for cluster in range(clusters):
        if chance <= 0.0 or part.stop[0]:
            return
        for lane in range(WIDTH):
            # The first seed is drawn, not chosen: the best single seed would always be the middle of the data.
            place = WIDTH * cluster + lane if greedy and cluster else WIDTH * cluster
            seeds.picks[lane] = part.order[first_past(seeds.chances, present, chance * uniforms(stream, place)[0])]
        shape.load_seeds(model, seeds)
        losses = splat(0.0)
        for step in range(present):
            row = part.order[step]
            trial = minimum(shape.seed_losses(model, seeds, row), seeds.closest[step])
            store(seeds.trials, (step, 0), trial)
            losses += part.weights[row] * trial
        best = int(smallest(where_equal(losses, smallest(losses), lane_numbers(), WIDTH - 1)))
        chance = 0.0
        for step in range(present):
            row, loss = part.order[step], seeds.trials[step, best]
            part.labels[row] = cluster if loss < seeds.closest[step] else part.labels[row]
            seeds.closest[step] = loss
            chance += part.weights[row] * max(loss, 0.0)
            seeds.chances[step] = chance


def first_past(chances: Array, length: int, threshold: float) -> int:
    """The first place whose running sum passes the threshold."""
    low, left = as_index(0), length
    while left > 1:
        half = left // 2
        low += half if chances[low + half - 1] <= threshold else 0
        left -= half
    return int(low)


def load_points(model: Any, seeds: Seeds) -> None:
    """`load_seeds` for a loss that seeds by squared distance in `model.x`."""
    for lane in range(WIDTH):
        for column in range(model.x.shape[1]):
            seeds.tile[0, column, lane] = model.x[seeds.picks[lane], column]


@inline
def distances_to_points(model: Any, seeds: Seeds, row: int) -> Lanes:
    """The `seed_losses` that go with `load_points`."""
    return squared_distances(model.x, row, model.x.shape[1], seeds.tile, 0)
