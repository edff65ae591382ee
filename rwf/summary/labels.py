"""A fit's labels, read a batch at a time, and the small operations on one partition."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import InputError, StoreError
from rwf.plugin import Array

_BATCH_LABELS = 2**23


class Labels:
    """Draws are numbered through all the chains, one chain after another."""

    def __init__(self, fit: xr.DataTree) -> None:
        if "posterior" not in fit.children or "labels" not in fit["posterior"]:
            raise InputError("This fit holds no draws of a partition. Use one that a clustering method made.")
        self.posterior = fit["posterior"].to_dataset()
        labels = self.posterior["labels"]
        if labels.dims != ("chain", "draw", "row") or not labels.size:
            raise InputError(
                f"The labels have the sizes {dict(labels.sizes)}, but need a chain, a draw and a row. "
                "To select from a fit, use slices or lists."
            )
        self.draws, self.rows = labels.sizes["chain"] * labels.sizes["draw"], labels.sizes["row"]
        self.row_names: Array = labels["row"].values

    def batches(self, picked: Array | None = None) -> Iterator[Array]:
        """(draw, row), of all the draws or of those `picked`, which rise."""
        picked, size = np.arange(self.draws) if picked is None else picked, max(1, _BATCH_LABELS // self.rows)
        for first in range(0, len(picked), size):
            batch = self.read("labels", picked[first : first + size])
            if batch.min() < 0:  # kernels do not check their indices
                raise StoreError("Some draws of this fit are not written. Open a partial store with rwf.open.")
            yield np.require(batch, np.int32, ["C", "W"]).view(np.uint32)

    def counts(self) -> Array:
        """Each draw's number of clusters."""
        if "n_clusters" in self.posterior:
            return self.posterior["n_clusters"].values.ravel()
        return np.concatenate([batch.max(axis=1).astype(int) + 1 for batch in self.batches()])

    def read(self, name: str, picked: Array) -> Array:
        """Any variable of the posterior, for draws that rise."""
        variable = self.posterior[name].variable
        chains, draws = np.divmod(picked, variable.shape[1])
        parts = [variable[int(chain), _as_index(draws[chains == chain])].values for chain in np.unique(chains)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _as_index(places: Array) -> Any:
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] + 1 == len(places) else places


def evenly_spaced(total: int, most: int) -> Array:
    """Up to `most` of the numbers below `total`, and at least one."""
    count = max(1, min(total, most))
    return (2 * np.arange(count) + 1) * total // (2 * count)


def by_falling_size(labels: Array) -> Array:
    """Renumbered from 0 with none left out. Of two clusters of one size, that with the earlier row comes first."""
    sizes = np.bincount(labels)
    firsts = np.full(len(sizes), len(labels))
    np.minimum.at(firsts, labels, np.arange(len(labels)))
    numbers = np.empty(len(sizes), np.int64)
    numbers[np.lexsort((firsts, -sizes))] = np.arange(len(sizes))
    return numbers[labels]


def sorted_by(labels: Array) -> Array:
    """The rows, cluster by cluster. Narrow integers get a radix sort."""
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")


def members(labels: Array) -> list[Array]:
    """The rows of each cluster."""
    return np.split(sorted_by(labels), np.cumsum(np.bincount(labels))[:-1])


def x_log_x(counts: Array) -> Array:
    """In bits."""
    values: Array = counts * np.log2(np.maximum(counts, 1))
    return values
