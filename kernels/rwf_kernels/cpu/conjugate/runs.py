"""The cheapest way to cut sorted rows into runs, by dynamic programming."""

from typing import Any

from rwf_kernels.cpu.arrays import copy
from rwf_kernels.cpu.conjugate.clusters import absorb
from rwf_kernels.marks import Array


def best_runs(
    x: Array,
    empty: Array,
    parameters: Any,
    statistics: Array,
    run_cost: Array,
    counted: int,
    costs: Array,
    starts: Array,
    stop: Array,
) -> None:
    """`costs[end, k]` becomes the least cost of the first `end` rows in k runs, and `starts` where the last begins.

    If `counted` is 0 rather than 1, any number of runs has k = 0. `costs` starts as infinity, but for 0 at [0, 0].
    """
    for start in range(len(x)):
        if stop[0]:
            return
        copy(empty, statistics)
        evidence = 0.0
        for end in range(start + 1, len(x) + 1):
            evidence += absorb(statistics, x[end - 1], parameters)
            cost = run_cost[end - start] - evidence
            for before in range(min(start + 1, costs.shape[1] - counted)):
                if costs[start, before] + cost < costs[end, before + counted]:
                    costs[end, before + counted], starts[end, before + counted] = costs[start, before] + cost, start
