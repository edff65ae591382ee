"""How likely each component is before a row's cells are seen.

A cluster is one component or several: f_k = Σ_j π_kj·f_kj. A row of known cluster has no share in the others.
"""

from dataclasses import dataclass

import numpy as np

from rwf.mixture.rows import EncodedRows
from rwf.plugin import Array

_RULED_OUT = np.float32(-1e30)
"""Finite, since the kernels' arithmetic assumes that."""


@dataclass(frozen=True)
class Shares:
    """One share for each component, under a symmetric Dirichlet prior."""

    prior_rows: float = 0.5
    owners: Array | None = None
    """Each component's cluster, in rising order; None if each is a cluster."""

    def maximize(self, sizes: Array) -> Array:
        """The logarithms of the shares, from the components' weights: (fit, component)."""
        sizes = sizes + (self.prior_rows or 1e-300)
        return np.asarray(np.log(sizes / sizes.sum(axis=1, keepdims=True)))

    def log_prior(self, log_shares: Array) -> Array:
        return np.asarray(self.prior_rows * log_shares.sum(axis=1))

    def n_parameters(self, components: int) -> float:
        return components - 1

    def row_offsets(self, rows: EncodedRows, components: int) -> Array | None:
        """(component, row): what is added to the log shares in each row, if they differ from row to row."""
        if rows.known is None or components == 1:
            return None
        others = rows.known != self.clusters_of(np.arange(components))[:, None]
        return np.asarray(_RULED_OUT * (others & (rows.known >= 0)))

    def clusters_of(self, components: Array) -> Array:
        return components if self.owners is None else np.asarray(self.owners[components])

    def by_cluster(self, values: Array, axis: int = 1) -> Array:
        """Summed over each cluster's components, which run along `axis`."""
        if self.owners is None:
            return values
        return np.add.reduceat(values, np.unique(self.owners, return_index=True)[1], axis=axis)
