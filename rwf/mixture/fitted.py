"""A mixture with its parameters: all that a summary or a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rwf.mixture.model import Expectation, Mixture, Parameters
from rwf.mixture.rows import Rows
from rwf.plugin import Array


@dataclass(frozen=True)
class FittedMixture:
    """One fit of a form, or several."""

    mixture: Mixture
    parameters: Parameters

    @classmethod
    def unpacked(cls, mixture: Mixture, shares: Array, packed: Array) -> "FittedMixture":
        """From the components' shares, and `packed` with any padding."""
        ends = np.cumsum([overall.shape[2] for overall in mixture.overall])
        return cls(mixture, Parameters(np.log(shares), tuple(np.split(packed.astype(float), ends, axis=2)[:-1])))

    @property
    def packed(self) -> Array:
        """(fit, component, parameter)"""
        return np.concatenate(self.parameters.blocks, axis=2)

    @property
    def fits(self) -> int:
        return len(self.parameters.log_shares)

    @property
    def components(self) -> int:
        return int(self.parameters.log_shares.shape[1])

    @property
    def clusters(self) -> int:
        return int(self.mixture.shares.clusters_of(np.arange(self.components))[-1]) + 1

    def take(self, fits: Any) -> "FittedMixture":
        return replace(self, parameters=self.parameters.take(fits))

    def expect(self, rows: Rows, exact: bool = False) -> Expectation:
        """By cluster. Densities are in the form's coordinates; if `exact`, they are not blurred as EM's are."""
        found = self.mixture.expect(self.mixture.encode(rows), self.parameters, exact)
        return found._replace(odds=self.mixture.shares.by_cluster(found.odds))

    def log_density(self, rows: Rows) -> Array:
        """(fit, row), in the user's units. NaN where the form gives no density of those."""
        return np.asarray(self.expect(rows, exact=True).log_density + self.mixture.log_jacobian(rows.x), float)

    def responsibilities(self, rows: Rows) -> Array:
        """(fit, cluster, row), given that the row is no outlier."""
        return self.expect(rows).responsibilities


def labels_under(fitted: Sequence[FittedMixture], table: Rows) -> Array:
    """(mixture, row): each row's likeliest cluster under the first fit of each."""
    labels = np.zeros((len(fitted), table.x.shape[0]), np.min_scalar_type(-max(own.clusters for own in fitted) - 1))
    for span, rows in table.parts():
        for found, own in zip(labels, fitted, strict=True):
            found[span] = own.expect(rows).odds[0].argmax(axis=0) if own.clusters > 1 else 0
    return labels


def fill_empty(labels: Array, membership: Array) -> None:
    """Give each empty cluster its likeliest row among those that are not alone. `membership` is (cluster, row)."""
    sizes = np.bincount(labels, minlength=len(membership))
    for cluster in np.flatnonzero(sizes == 0):
        row = np.argmax(np.where(sizes[labels] > 1, membership[cluster], -1))
        sizes[labels[row]] -= 1
        labels[row], sizes[cluster] = cluster, 1
