"""Which feature of a draw is which feature of a reference.

Order means nothing. Nor, where every row has a base, does a feature differ from its complement: the base takes in
its mean, and the rows that lacked it get the negative.
"""

from dataclasses import dataclass

import numpy as np

from rwf.numerics.partitions import matching
from rwf.plugin import Array
from rwf.summary.features.draws import Draw

_ALIKE = 0.25
"""The least likeness of a match."""
_NEARLY_ALL = 0.9
"""A feature of this share of the rows may stand for a base."""


@dataclass(frozen=True)
class Match:
    """For each feature of the reference."""

    sources: Array
    """The draw's feature, or −1."""
    complemented: Array

    @property
    def found(self) -> Array:
        return self.sources >= 0

    def memberships(self, has: Array) -> Array:
        """Rows' memberships or probabilities in the reference's terms; 0 for a feature that the draw lacks."""
        aligned = np.zeros((len(has), len(self.sources)), has.dtype)
        aligned[:, self.found] = has[:, self.sources[self.found]]
        aligned[:, self.complemented] = 1 - aligned[:, self.complemented]
        return aligned

    def means(self, draw: Draw) -> Array:
        """NaN for a feature that the draw lacks."""
        means, turned = draw.means.copy(), self.sources[self.complemented]
        if len(turned):
            means[draw.base] += means[turned].sum(axis=0)
            means[turned] *= -1
        aligned = np.full((len(self.sources), means.shape[1]), np.nan)
        aligned[self.found] = means[self.sources[self.found]]
        return aligned


class Reference:
    """Two features are as alike as the correlation of their rows times the cosine of their means.

    A complement turns the sign of both, and so leaves the product as it is.
    """

    def __init__(self, draw: Draw, column_scales: Array) -> None:
        self.draw, self._scales = draw, column_scales
        self._centred, self._directions = _unit((draw.has - draw.shares).T), _unit(draw.means / column_scales)

    def match(self, draw: Draw) -> Match:
        correlation = self._centred @ _unit((draw.has - draw.shares).T).T
        if draw.base is None:
            correlation = np.maximum(correlation, 0.0)
        likeness = correlation * (self._directions @ _unit(draw.means / self._scales).T)
        # A base has no variance, and its mean depends on the complements, so it is known by its size alone.
        ours, theirs = self.draw.shares[:, None], draw.shares[None, :]
        bases = (np.maximum(ours, theirs) == 1) & (np.minimum(ours, theirs) >= _NEARLY_ALL)
        likeness = np.where(bases, np.where(ours == theirs, 2.0, _ALIKE), np.where(likeness >= _ALIKE, likeness, 0.0))
        own, other = matching(likeness)
        own, other = own[kept := likeness[own, other] > 0], other[kept]
        sources, complemented = np.full(len(likeness), -1), np.zeros(len(likeness), bool)
        sources[own], complemented[own] = other, correlation[own, other] < 0
        return Match(sources, complemented)


def _unit(vectors: Array) -> Array:
    """Each row over its length, without overflow. A row of zeros stays one."""
    largest = np.abs(vectors).max(axis=1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1.0)
    unit: Array = scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1.0)
    return unit
