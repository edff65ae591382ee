"""The numbers of clusters that a pilot tries."""

from collections.abc import Callable

from rwf.engines.partition.solutions import Solution, distinct
from rwf.execution.threads import Threads

Found = dict[int, list[Solution]]
"""For each number of clusters, its solutions, best first. Their objectives are scores: they compare across K."""

_ALWAYS = 10
_RATIO = 1.5
_KEPT = 12


def search(solve: Callable[[int], list[Solution]], most: int, affordable: int, threads: Threads) -> Found:
    """Try every K up to 10, then geometrically more: up to `affordable`, and on while the best is near the top.

    No score below the true K need hint at it, so a run of bad scores is no reason to stop.
    """
    counts = list(range(1, min(most, _ALWAYS) + 1))
    while counts[-1] < most:
        counts.append(min(most, round(counts[-1] * _RATIO)))
    found: Found = {}
    reach = max(_ALWAYS, affordable)
    while untried := [count for count in reversed(counts) if count <= reach and count not in found]:
        for solutions in threads.map(solve, untried):
            add(found, solutions)
        reach = max(reach, int(_RATIO**2 * best_of(found).clusters) + 1)
    return found


def add(found: Found, solutions: list[Solution]) -> None:
    for solution in solutions:
        found[solution.clusters] = distinct([*found.get(solution.clusters, ()), solution])[:_KEPT]


def best_of(found: Found) -> Solution:
    return min((solutions[0] for solutions in found.values()), key=lambda best: (best.objective, best.clusters))


def most_clusters(rows: int) -> int:
    """A cluster needs a few rows to be told from noise."""
    return max(1, rows // 4, min(rows // 2, 4))
