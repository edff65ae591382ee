"""A partition's expected loss against many draws, kept up to date in sparse contingency tables.

For a convex `value`, the variation of information and Binder's loss both are
Σ value(size of cluster) + Σ value(size of block) − 2·Σ value(rows that a cluster and a block share),
where a block is a cluster of a draw. Totals here are sums over the draws, without the blocks' constant term.
They are integers, so a move is judged exactly and in no particular order.
"""

from typing import NamedTuple

from rwf_kernels.cpu.arrays import fill
from rwf_kernels.marks import Array, inline

OUT, CHEAPEST = -1, -2
"""Destinations beside the clusters' numbers."""


class Tables(NamedTuple):
    blocks: Array
    """(row, draw): each row's block. No two draws share a block's number."""
    block_sizes: Array
    starts: Array
    ends: Array
    """A block's cells run from its start to its end, the larger ones roughly first."""
    cell_clusters: Array
    cell_counts: Array
    labels: Array
    sizes: Array
    value: Array
    step: Array
    """value[count + 1] − value[count], which rises with the count from 0."""
    gains: Array
    """Scratch, one for each cluster."""


def move_rows(tables: Tables, rows: Array, destination: int) -> int:
    """Move each row in turn, and return the change in the total."""
    change = 0
    for row in rows:
        own, target = tables.labels[row], destination
        if destination == CHEAPEST:
            target = own if own != OUT and _surely_stays(tables, row, own) else _cheapest(tables, row, own)
        if target != own:
            if own != OUT:
                change -= _take_out(tables, row, own)
            if target != OUT:
                change += _put_in(tables, row, target)
            tables.labels[row] = target
    return change


def best_merger(tables: Tables, rows: Array, visits: Array, visit: int) -> int:
    """The cluster that all `rows` of one cluster do best to join: their own if no merger lowers the total."""
    own, value, draws = tables.labels[rows[0]], tables.value, tables.blocks.shape[1]
    fill(tables.gains, 0)
    for row in rows:
        for block in tables.blocks[row]:
            if visits[block] != visit:
                visits[block] = visit
                ours = tables.cell_counts[_cell_of(tables, block, own)]
                for cell in range(tables.starts[block], tables.ends[block]):
                    theirs = tables.cell_counts[cell]
                    if tables.cell_clusters[cell] != own:
                        tables.gains[tables.cell_clusters[cell]] += value[ours + theirs] - value[ours] - value[theirs]
    best, lowest = own, 0
    for cluster in range(len(tables.sizes)):
        if cluster != own:
            size = tables.sizes[cluster]
            change = draws * (value[size + len(rows)] - value[size] - value[len(rows)]) - 2 * tables.gains[cluster]
            if change < lowest:
                best, lowest = cluster, change
    return int(best)


def share_with_later_draws(
    blocks: Array, firsts: Array, draw: int, order: Array, value: Array, tally: Array, shared: Array
) -> None:
    """Add Σ value(cell) of the table of `draw` with each later draw to `shared` of both.

    `firsts` is each draw's first block and then their number, `order` sorts the rows by `draw`, and `tally` is 0.
    """
    draws, begin = blocks.shape[1], 0
    for end in range(1, len(order) + 1):
        if end < len(order) and blocks[order[end], draw] == blocks[order[begin], draw]:
            continue
        for row in order[begin:end]:
            for block in blocks[row, draw + 1 :]:
                tally[block] += 1
        for other in range(draw + 1, draws):
            total = 0
            if firsts[other + 1] - firsts[other] <= 2 * (end - begin):
                for block in range(firsts[other], firsts[other + 1]):
                    total += value[tally[block]]
                    tally[block] = 0
            else:
                for row in order[begin:end]:
                    total += value[tally[blocks[row, other]]]
                    tally[blocks[row, other]] = 0
            shared[draw] += total
            shared[other] += total
        begin = end


@inline
def _cell_of(tables: Tables, block: int, cluster: int) -> int:
    """The block's end if it has no such cell."""
    cell: int = tables.starts[block]
    while cell < tables.ends[block] and tables.cell_clusters[cell] != cluster:
        cell += 1
    return cell


def _surely_stays(tables: Tables, row: int, own: int) -> bool:
    """Another cluster is at least as large as its cell, which is at most the rest of the block.

    So joining it costs at least −Σ step(rest), and most rows are settled by a look at their own cells.
    """
    margin = -tables.blocks.shape[1] * tables.step[tables.sizes[own] - 1]
    for block in tables.blocks[row]:
        count = tables.cell_counts[_cell_of(tables, block, own)]
        margin += 2 * tables.step[count - 1] - tables.step[tables.block_sizes[block] - count]
    return bool(margin >= 0)


def _cheapest(tables: Tables, row: int, own: int) -> int:
    """An empty cluster costs 0. A tie keeps the row where it is."""
    fill(tables.gains, 0)
    for block in tables.blocks[row]:
        for cell in range(tables.starts[block], tables.ends[block]):
            cluster = tables.cell_clusters[cell]
            tables.gains[cluster] += tables.step[tables.cell_counts[cell] - (cluster == own)]
    best, lowest = OUT, 0
    for cluster in range(len(tables.sizes)):
        cost = tables.blocks.shape[1] * tables.step[tables.sizes[cluster] - (cluster == own)]
        cost -= 2 * tables.gains[cluster]
        if best == OUT or cost < lowest or (cost == lowest and cluster == own):
            best, lowest = cluster, cost
    return best


def _put_in(tables: Tables, row: int, cluster: int) -> int:
    clusters, counts = tables.cell_clusters, tables.cell_counts
    cost = tables.blocks.shape[1] * tables.step[tables.sizes[cluster]]
    tables.sizes[cluster] += 1
    for block in tables.blocks[row]:
        cell = _cell_of(tables, block, cluster)
        if cell == tables.ends[block]:
            tables.ends[block] += 1
            clusters[cell], counts[cell] = cluster, 0
        cost -= 2 * tables.step[counts[cell]]
        counts[cell] += 1
        if cell > tables.starts[block] and counts[cell] > counts[cell - 1]:
            clusters[cell], clusters[cell - 1] = clusters[cell - 1], clusters[cell]
            counts[cell], counts[cell - 1] = counts[cell - 1], counts[cell]
    return int(cost)


def _take_out(tables: Tables, row: int, cluster: int) -> int:
    clusters, counts = tables.cell_clusters, tables.cell_counts
    tables.sizes[cluster] -= 1
    cost = tables.blocks.shape[1] * tables.step[tables.sizes[cluster]]
    for block in tables.blocks[row]:
        cell = _cell_of(tables, block, cluster)
        counts[cell] -= 1
        cost -= 2 * tables.step[counts[cell]]
        if counts[cell] == 0:
            tables.ends[block] -= 1
            clusters[cell], counts[cell] = clusters[tables.ends[block]], counts[tables.ends[block]]
    return int(cost)
