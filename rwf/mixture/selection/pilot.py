"""The search on behalf of the other engines' pilots, whose tables are numbers with no missing cells."""

from typing import NamedTuple

import numpy as np

from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.selection.sample import SearchSample
from rwf.mixture.selection.search import Request, search
from rwf.numerics.partitions import renumbered
from rwf.plugin import Array, LikelihoodLoss, Sample
from rwf.plugin.registry import registry


class PilotChoice(NamedTuple):
    support: dict[int, float]
    labels: list[Array]
    """The best partition at each number of clusters up to the chosen one, which is last. No label is left out."""
    outliers: Array
    """Their places."""
    skewed: bool


@serial_blas()
def choose_clusters(x: Array, weights: Array, threads: Threads) -> PilotChoice:
    loss = next(kind for kind in registry().items("loss") if issubclass(kind, LikelihoodLoss))()
    sample = SearchSample.of(loss, Sample(x, [str(place) for place in range(x.shape[1])]), weights, None)
    answer = search(sample, threads, Request(ellipsoids=True))
    verdicts = [own for count, own in sorted(answer.by_count.items()) if count <= answer.verdict.clusters]
    labels = [renumbered(own).astype(np.int32) for own in answer.labels(verdicts)]
    support = {count: float(np.nan_to_num(own.support, nan=1)) for count, own in answer.by_count.items()}
    skewed = answer.refit.fits[0].mixture.form.scale != sample.design.forms[0].scale
    return PilotChoice(support, labels, sample.outliers, skewed)
