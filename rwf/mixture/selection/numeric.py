"""The search on behalf of the other families' pilots, whose tables are numbers with no gaps."""

from typing import NamedTuple

import numpy as np

from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.fitted import labels_under
from rwf.mixture.rows import Rows
from rwf.mixture.selection.choice import leader
from rwf.mixture.selection.search import Search
from rwf.plugin import Array, LikelihoodLoss, Sample
from rwf.plugin.registry import registry


class Choice(NamedTuple):
    support: dict[int, float]
    labels: list[Array]
    """The best partition at each number of clusters up to the chosen one, which is last. Labels have no gaps."""
    outliers: Array
    """The places of the outliers."""
    skewed: bool


def choose_clusters(x: Array, weights: Array, threads: Threads) -> Choice:
    loss = next(kind for kind in registry().items("loss") if issubclass(kind, LikelihoodLoss))()
    with serial_blas():
        search = Search(loss, Sample(x, [str(place) for place in range(x.shape[1])]), weights, threads)
        found = search.choose()
        fits = [leader(search.fits_at(count)) for count in sorted(found.support) if count <= found.chosen]
        labels = [np.unique(own, return_inverse=True)[1].astype(np.int32) for own in labels_under(fits, Rows(x))]
    return Choice(found.support, labels, search.outliers, fits[-1].form.scale != search.design.forms[0].scale)
