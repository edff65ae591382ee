"""Step 1: partitions of the sample, from the mixture's forms and from every proposer that is installed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rwf.errors import PluginError
from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.fitted import labels_under
from rwf.mixture.rows import Rows
from rwf.mixture.selection.fitting import Fit
from rwf.mixture.selection.forms import MOST_FITTED, FormFits, most_clusters
from rwf.mixture.selection.halving import halved
from rwf.mixture.selection.sample import SEARCH_ROWS, SearchSample
from rwf.numerics.partitions import renumbered
from rwf.plugin import Array, Form, PointCloud, Proposer
from rwf.plugin.registry import registry

_USUAL_COUNTS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 16)
_ROWS_A_CLUSTER = 20
"""Where the clusters are many, the sample grows until a row's neighbours can all be of its own."""
_WIDE_ROWS, _WIDE = 4000, 100
"""Points of so many coordinates are embeddings as a rule, and those have dozens of clusters."""
_TYPICAL_COUNT = 4
_CONFIRMING_ROWS = SEARCH_ROWS // 2
"""Where a mixture explains the table, the proposers only confirm it: on so many rows, and at the counts it tried."""


class Proposal(NamedTuple):
    labels: Array
    """Of the points, with no number left out."""
    kind: str
    source: str
    fit: Fit | None = None

    @property
    def clusters(self) -> int:
        return int(self.labels.max()) + 1


def typical_form(fits: FormFits) -> Form:
    """Points are on the scale on which a few clusters fit best."""
    return fits.best(min(_TYPICAL_COUNT, max(fits.at)), "icl").form


def propose(
    sample: SearchSample, fits: FormFits, wanted: Sequence[int], threads: Threads
) -> tuple[PointCloud, list[Proposal]]:
    """The first rows of the sample as points, and their partitions into two clusters or more."""
    threads.progress.stage("Proposing clusters")
    form = typical_form(fits)
    points, found = fits.fitters.points[form.scale], list[Proposal]()
    # Slabs can mimic clusters in few columns, so only in more is a saturated likelihood the end of the matter.
    explained = fits.is_saturated and points.z.shape[1] > _TYPICAL_COUNT + 2
    many = [] if explained else halved(sample.points(form, len(sample.rows)), threads.stop, max(fits.at))
    for labels in (own for own in many if max(fits.at) <= own.max() < MOST_FITTED):
        fits.follow(labels)  # on a lattice, no fit of fewer clusters hints at it
    rows = max([SEARCH_ROWS, _WIDE_ROWS * (points.z.shape[1] > _WIDE), *(_ROWS_A_CLUSTER * count for count in wanted)])
    if confirming := explained and rows == len(points) and _needs_only_confirming(fits):
        points = sample.points(form, _CONFIRMING_ROWS)
    elif len(points) < min(rows := max([rows, *(_ROWS_A_CLUSTER * own.max() for own in many)]), len(sample.rows)):
        points = sample.points(form, rows)
    found += [Proposal(renumbered(labels[: len(points)]), "centres", "halving") for labels in many]
    every = [fit for count, own in fits.at.items() if count > 1 for fit in own]
    each: Sequence[Array] | Array = [fit.labels[: len(points)] for fit in every]
    if every and len(points) > len(every[0].labels):
        each = labels_under(every, Rows(sample.table.x[sample.rows[: len(points)]]))
    found += [Proposal(renumbered(own), "mixture", fit.form.name, fit) for own, fit in zip(each, every, strict=True)]
    _ = points.density_trees  # before the threads would each work them out
    proposers = threads.map(serial_blas()(lambda kind: kind(points)), registry().items("proposer"))
    counts = {*_USUAL_COUNTS, *(count for own in proposers for count in own.counts())}
    counts = {count for count in counts if 1 < count <= (max(fits.at) if confirming else most_clusters(len(points)))}
    asked = sorted((counts | {own.clusters for own in found} | set(wanted)) - {1})
    for own in threads.map(serial_blas()(lambda proposer: list(_asked(proposer, asked))), proposers):
        found += own
    return points, [own for own in found if own.clusters > 1]


def _needs_only_confirming(fits: FormFits) -> bool:
    """Whether fewer rows would still show each cluster of a mixture that explains the table."""
    fit = fits.best(fits.likeliest())
    return bool(np.bincount(fit.labels[:_CONFIRMING_ROWS], minlength=fit.clusters).min() >= 2 * _ROWS_A_CLUSTER)


def _asked(proposer: Proposer, counts: Sequence[int]) -> Iterator[Proposal]:
    for labels in (np.asarray(labels) for count in counts for labels in proposer.partitions(count)):
        if labels.shape != (len(proposer.points),) or labels.dtype.kind not in "iu" or labels.min() < 0:
            raise PluginError(f"The proposer {proposer.name!r} must give each point a whole number from 0 up.")
        yield Proposal(np.unique(labels, return_inverse=True)[1], proposer.kind, proposer.name)
