"""The pairwise loss of dissimilarities that the user has computed."""

from typing import ClassVar

from rwf.plugin import Domain, PairwiseLoss


class Precomputed(PairwiseLoss):
    """The table is a matrix of dissimilarities: square, or condensed as by scipy's `pdist`."""

    name = "precomputed"
    domain = Domain(low=0)
    takes_matrix = True
    compiled: ClassVar[dict[str, int]] = {}
