"""The partition with the least expected loss against the draws.

The losses are those of Wade and Ghahramani (2018). Sequential allocation, sweeps and the rebuilding of whole
clusters follow Dahl, Johnson and Müller (2022); mergers and the start from the best draw are added to them.
"""

import math
from collections.abc import Callable

import numpy as np

from rwf.limits import require_memory
from rwf.plugin import Array
from rwf.summary.alignment import align
from rwf.summary.labels import Labels, by_falling_size, members, sorted_by, x_log_x
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import consensus
from rwf_kernels.cpu.consensus import CHEAPEST, OUT

CRITERIA: dict[str, Callable[[Array], Array]] = {"vi": x_log_x, "binder": lambda counts: counts * (counts - 1) / 2}
MEMORY_BUDGET = 500_000_000
"""Bytes for the tables, at 12 a label."""
WORK_BUDGET = 10**9
"""Rows visited in setting each searched draw against each other one."""
_FEWEST_DRAWS = 10
_MOST_STARTS, _LABELS_FOR_STARTS = 48, 2**20
_LABELS_FOR_REBUILDING = 2**23
_MOST_ROUNDS = 30


def affordable_draws(rows: int) -> int:
    by_work = math.isqrt(2 * WORK_BUDGET // (rows + 100))  # a pair of draws has the overhead of some 100 rows
    return max(_FEWEST_DRAWS, min(MEMORY_BUDGET // (12 * rows), by_work))


def best_partition(labels: Labels, searched: Array, criterion: str, clusters: int | None = None) -> Array:
    """Never worse, over the `searched` draws, than the best of them. Clusters are numbered by falling size.

    With `clusters`, which all draws have, the answer has that many too.
    """
    if len(searched) == 1:
        return by_falling_size(next(labels.batches(searched))[0])
    search = _Search(labels, searched, criterion)
    ranking = np.argsort(search.totals_of_draws(), kind="stable")
    best, lowest = np.zeros(labels.rows, np.int64), search.total_of_one_cluster()
    for attempt in range(min(_MOST_STARTS, max(1, _LABELS_FOR_STARTS // search.tables.blocks.size))):
        if attempt % 2:
            search.start_at_random()
        else:
            search.start_from(ranking[attempt * len(ranking) // _MOST_STARTS])
        search.improve()
        if search.total < lowest:
            best, lowest = search.tables.labels.copy(), search.total
    if clusters is not None and len(np.unique(best)) != clusters:
        best = _by_vote(labels, searched, int(searched[ranking[0]]), criterion)
    return by_falling_size(best)


def _by_vote(labels: Labels, searched: Array, start: int, criterion: str) -> Array:
    """From the best draw, each row goes where most draws put it.

    A search that was merely held to K would empty the cluster that it wants to merge, all but for one row.
    """
    best = voted = by_falling_size(labels.read("labels", np.array([start]))[0])
    lowest = math.inf
    for _ in range(_MOST_ROUNDS):
        alignment = align(labels, voted, searched, membership=True)
        if (loss := alignment.distances[criterion].mean()) >= lowest:
            break
        assert alignment.membership is not None
        best, lowest, voted = voted, loss, alignment.membership.argmax(axis=1)
        if len(np.unique(voted)) <= best.max():
            break
    return best


class _Search:
    def __init__(self, labels: Labels, searched: Array, criterion: str) -> None:
        require_memory(12 * labels.rows * len(searched), f"Searching {len(searched):,} draws", "Lower `searched`.")
        blocks, self._firsts, block_sizes = _numbered_blocks(labels, searched)
        # A cap that few answers come near keeps the tables short on draws that agree on nothing.
        cap = min(labels.rows, max(256, 2 * int(np.diff(self._firsts).max())))
        starts = np.concatenate([[0], np.cumsum(np.minimum(block_sizes, cap))])
        values = CRITERIA[criterion](np.arange(labels.rows + 2.0))
        scale = 2.0 ** math.floor(math.log2(2.0**60 / (len(searched) * values[-1])))
        value = np.round(values * scale).astype(np.int64)
        self.tables = consensus.Tables(
            blocks=blocks,
            block_sizes=block_sizes,
            starts=starts[:-1],
            ends=starts[:-1].copy(),
            cell_clusters=np.empty(starts[-1], np.int32),
            cell_counts=np.empty(starts[-1], np.int32),
            labels=np.full(labels.rows, OUT),
            sizes=np.zeros(cap, np.int64),
            value=value,
            step=np.diff(value),
            gains=np.zeros(cap, np.int64),
        )
        self.total = 0
        self._rows, self._random = np.arange(labels.rows), np.random.default_rng(0)
        self._move_rows, self._best_merger = compile_kernel(consensus.move_rows), compile_kernel(consensus.best_merger)

    def totals_of_draws(self) -> Array:
        blocks, value = self.tables.blocks, self.tables.value
        own = np.add.reduceat(value[self.tables.block_sizes], self._firsts[:-1])
        shared, tally = own.copy(), np.zeros(self._firsts[-1], np.uint32)
        share = compile_kernel(consensus.share_with_later_draws)
        for draw in range(len(own) - 1):
            share(blocks, self._firsts, draw, sorted_by(self._draw(draw)), value, tally, shared)
        totals: Array = len(own) * own - 2 * shared
        return totals

    def total_of_one_cluster(self) -> int:
        rows, draws = self.tables.blocks.shape
        return int(draws * self.tables.value[rows] - 2 * self.tables.value[self.tables.block_sizes].sum())

    def start_from(self, draw: int) -> None:
        self._empty()
        for cluster, rows in enumerate(members(by_falling_size(self._draw(draw)))):
            self._move(rows, cluster)

    def start_at_random(self) -> None:
        self._empty()
        self._move(self._random.permutation(self._rows), CHEAPEST)

    def improve(self) -> None:
        """Each kind of move is tried once the cheaper ones are spent."""
        thorough = self.tables.blocks.size <= _LABELS_FOR_REBUILDING
        for _ in range(_MOST_ROUNDS):
            if not (self._move(self._rows, CHEAPEST) or self._merge() or (thorough and self._rebuild())):
                return

    def _merge(self) -> bool:
        before, visits = self.total, np.full(self._firsts[-1], -1, np.int32)
        for cluster in np.argsort(self.tables.sizes, kind="stable"):
            if self.tables.sizes[cluster]:
                rows = np.flatnonzero(self.tables.labels == cluster)
                self._move(rows, self._best_merger(self.tables, rows, visits, int(cluster)))
        return self.total < before

    def _rebuild(self) -> bool:
        """Dissolve each cluster and place its rows afresh, which can split it or share it out."""
        start = self.total
        for cluster in self._random.permutation(np.flatnonzero(self.tables.sizes > 1)):
            before, rows = self.total, self._random.permutation(np.flatnonzero(self.tables.labels == cluster))
            self._move(rows, OUT)
            self._move(rows, CHEAPEST)
            self._move(rows, CHEAPEST)
            if self.total >= before:
                self._move(rows, cluster)
        return self.total < start

    def _move(self, rows: Array, destination: int) -> int:
        change = self._move_rows(self.tables, rows, int(destination))
        self.total += change
        return change

    def _draw(self, draw: int) -> Array:
        labels: Array = self.tables.blocks[:, draw] - self._firsts[draw]
        return labels

    def _empty(self) -> None:
        self.tables.ends[:], self.tables.labels[:], self.tables.sizes[:], self.total = self.tables.starts, OUT, 0, 0


def _numbered_blocks(labels: Labels, searched: Array) -> tuple[Array, Array, Array]:
    """Each row's block in each draw, each draw's first block and then their number, and the blocks' sizes."""
    blocks, firsts, sizes = np.empty((labels.rows, len(searched)), np.uint32), [0], list[Array]()
    for batch in labels.batches(searched):
        done = len(sizes)
        for draw in batch:
            sizes.append(np.bincount(draw))
            firsts.append(firsts[-1] + len(sizes[-1]))
        offsets = np.array(firsts[done:-1], np.uint32)
        for first in range(0, labels.rows, 2048):  # a transposition in tiles stays in the cache
            rows = slice(first, first + 2048)
            blocks[rows, done : len(sizes)] = batch[:, rows].T + offsets
    return blocks, np.array(firsts), np.concatenate(sizes)
