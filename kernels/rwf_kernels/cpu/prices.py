"""What a loss's kernel charges for every possible move, so that it can be checked against the loss itself."""

from typing import Any

import numpy as np

from rwf_kernels.cpu.partition import SLOTS, Partition, PriorCosts, list_present, recount
from rwf_kernels.marks import Array, slot

shape = slot("shape")


def price_all(model: Any, state: Any, part: Partition, prior: PriorCosts, out: Array) -> None:
    """out[row, k]: the change in the loss if the row moves to cluster k; in the last column, to one of its own.

    No row of the partition may be alone.
    """
    list_present(part, prior)
    recount(part)
    shape.reweigh(model, state, part)
    shape.begin(model, state, part, False)
    for row in range(len(out)):
        own, weight = np.int64(part.labels[row]), part.weights[row]
        shape.price(model, state, part, row, weight, own)
        for cluster in range(part.tally[SLOTS]):
            out[row, cluster] = state.menu.losses[cluster] - state.menu.losses[own]
        out[row, part.tally[SLOTS]] = shape.lone_loss(model, state, row, weight) - state.menu.losses[own]
