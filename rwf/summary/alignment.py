"""The draws, each matched to the estimate's clusters, in one pass."""

from dataclasses import dataclass

import numpy as np

from rwf.plugin import Array
from rwf.summary.labels import Labels, sorted_by, x_log_x
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import matching


@dataclass(frozen=True)
class Alignment:
    matches: Array
    """(draw, cluster): the draw's label for each cluster of the estimate, or −1."""
    clusters: Array
    """Each draw's K."""
    distances: dict[str, Array]
    """Each draw's loss against the estimate, by criterion: in bits, and as the share of pairs in dispute."""
    stability: Array
    uncertainty: Array
    medoid_uncertainty: Array
    membership: Array | None


def align(
    labels: Labels,
    estimate: Array,
    picked: Array,
    medoids: Array | None = None,
    membership: bool = False,
    compiled: bool = True,
) -> Alignment:
    """Without `medoids`, each cluster's first row stands in. Where nothing else is `compiled`, NumPy is the sooner."""
    match_draws = compile_kernel(matching.match_draws) if compiled else _match_draws
    rows, sizes, order = labels.rows, np.bincount(estimate), sorted_by(estimate)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    anchors = order[starts[:-1]] if medoids is None else medoids
    own, order, anchors = (part.astype(np.uint32) for part in (estimate, order, anchors))
    target = matching.BestPartition(own, order, starts, anchors, x_log_x(np.arange(rows + 1)))
    visits = np.zeros((rows if membership else 0, len(sizes)), np.uint32)
    tallies = matching.Tallies(np.zeros(len(sizes)), np.zeros(rows, np.uint32), visits, np.zeros(rows, np.uint32))
    matches, sums, done = np.empty((len(picked), len(sizes)), np.int32), np.zeros((len(picked), 3)), 0
    for batch in labels.batches(picked):
        kinds = (np.int64, np.int64, np.int64, np.float64, np.int64)
        blocks = int(batch.max()) + 1
        scratch = matching.Scratch(*(np.zeros(blocks, kind) for kind in kinds))
        these = slice(done, done := done + len(batch))
        match_draws(batch, target, scratch, tallies, matches[these], sums[these])
    if membership:
        visits[np.arange(rows), estimate] = done - tallies.away
    disputed = sums[:, 2] + (sizes**2).sum()
    distances = {
        "vi": np.where(disputed > 0, sums[:, 1] + x_log_x(sizes).sum(), 0.0) / rows,
        "binder": disputed / max(1, rows * (rows - 1)),
    }
    shares = (tallies.jaccard / done, tallies.away / done, tallies.apart / done)
    return Alignment(matches, sums[:, 0].astype(int), distances, *shares, visits / done if membership else None)


def _match_draws(
    draws: Array,
    estimate: matching.BestPartition,
    scratch: matching.Scratch,
    tallies: matching.Tallies,
    matches: Array,
    sums: Array,
) -> None:
    """The kernel of that name, from whole contingency tables. A tie goes to the lower label."""
    own, clusters, blocks = estimate.labels.astype(np.intp), np.arange(matches.shape[1]), len(scratch.sizes)
    offsets, own_sizes, medoids = own * blocks, np.diff(estimate.starts)[:, None], estimate.medoids[own]
    for draw, match, total in zip(draws, matches, sums, strict=True):
        cells = np.bincount(offsets + draw, minlength=len(clusters) * blocks).reshape(-1, blocks)
        sizes = cells.sum(axis=0)
        jaccard = cells / (own_sizes + sizes - cells)
        best = jaccard.argmax(axis=1)
        mutual = jaccard.argmax(axis=0)[best] == clusters
        match[:], homes = np.where(mutual, best, -1), np.full(blocks, -1)
        homes[best[mutual]] = clusters[mutual]
        total[0] = np.count_nonzero(sizes)
        total[1] = estimate.x_log_x[sizes].sum() - 2 * estimate.x_log_x[cells].sum()
        total[2] = sizes @ sizes - 2 * (cells**2).sum()
        away = (home := homes[draw]) != own
        tallies.jaccard[:] += jaccard[clusters, best]
        tallies.away[:] += away
        tallies.apart[:] += draw != draw[medoids]
        if len(tallies.visits):
            visitors = np.flatnonzero(away & (home >= 0))
            tallies.visits[visitors, home[visitors]] += 1
