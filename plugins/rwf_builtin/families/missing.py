"""Missing cells in NumPy, for a table that is done before a kernel would compile."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array, Gaps
from rwf_builtin.families.covariances import inverses


class _Alike(NamedTuple):
    """Rows that lack equally many cells, m."""

    rows: Array
    columns: Array
    """(m, row), as are the `cells`."""
    cells: Array


class FewMissing(Gaps):
    """Cells are listed column by column, and the Gaussians run along the last axis."""

    def __init__(self, missing: Array, terms: Array, features: Array) -> None:
        self.features = features
        ends, lacking = np.cumsum(missing.sum(axis=1)).tolist(), missing.sum(axis=0)
        self.spans = [slice(*pair) for pair in pairwise([0, *ends])]
        self.terms, self.groups = [np.ascontiguousarray(terms[:, rows]) for rows in missing], list[_Alike]()
        places = np.cumsum(missing).reshape(missing.shape) - 1
        for count in np.unique(lacking[lacking > 0]):
            rows = np.flatnonzero(lacking == count)
            columns = np.nonzero(missing[:, rows].T)[1].reshape(-1, count).T
            self.groups.append(_Alike(rows, columns, places[columns, rows]))

    def condition(self, coefficients: Array, distances: Array, spreads: Array) -> list[tuple[Array, Array]]:
        slopes = coefficients.T[self.features] * -0.5
        np.einsum("aal->al", slopes[:, 1:])[...] *= 2
        pulls = np.concatenate([terms.T @ slope for terms, slope in zip(self.terms, slopes, strict=True)])
        conditionals = []
        for rows, columns, cells in self.groups:
            covariance, log_determinant = inverses(-slopes[columns[:, None], 1 + columns])
            means = (covariance * pulls[cells]).sum(axis=1)
            distances[:, rows] -= (means * pulls[cells]).sum(axis=0).T
            spreads[:, rows] += log_determinant.T - len(columns) * math.log(math.tau)
            conditionals.append((means, covariance))
        return conditionals

    def add_moments(self, weights: Array, scaled: Array, conditionals: list[tuple[Array, Array]], sums: Array) -> None:
        cells = np.empty((self.spans[-1].stop, len(weights)), weights.dtype)
        added = np.zeros((*self.features.shape, len(weights)), cells.dtype)
        for (rows, columns, places), own in zip(self.groups, conditionals, strict=True):
            means, covariance = (np.tile(part, len(weights) // part.shape[-1]) for part in own)
            cells[places] = weighted = means * scaled[:, rows].T
            pairs = weighted[:, None] * means + covariance * weights[:, rows].T
            np.add.at(added, (columns[:, None], 1 + columns), pairs)
        mixed = np.stack([terms @ cells[span] for terms, span in zip(self.terms, self.spans, strict=True)])
        added += mixed
        added[:, 1:] += mixed[:, 1:].transpose(1, 0, 2)  # now both orders of two columns have their whole sum
        first, second = np.tril_indices(len(self.features), 1, self.features.shape[1])
        sums[:, self.features[first, second]] += added[first, second].T
