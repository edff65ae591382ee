"""A fit's feature allocations, read a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from rwf.errors import InputError, StoreError
from rwf.plugin import Array

_BATCH_CELLS = 2**23


@dataclass(frozen=True)
class Draw:
    has: Array
    """(rows, features)"""
    means: Array
    """(features, columns), in the user's units."""

    @cached_property
    def shares(self) -> Array:
        """Of the rows, for each feature."""
        shares: Array = self.has.mean(axis=0)
        return shares

    @property
    def base(self) -> int | None:
        """The feature that every row has."""
        return next(map(int, np.flatnonzero(self.shares == 1)), None)


class FeatureDraws:
    """Draws are numbered through all the chains, one chain after another."""

    def __init__(self, fit: xr.DataTree) -> None:
        self._posterior = fit["posterior"].to_dataset()
        features = self._posterior["features"]
        if features.dims != ("chain", "draw", "row", "feature") or not all(features.shape[:3]):
            raise InputError(
                f"The features have the sizes {dict(features.sizes)}, but need a chain, a draw, a row and a feature. "
                "To select from a fit, use slices or lists."
            )
        self.counts: Array = self._posterior["n_features"].values.ravel()
        if self.counts.min() < 0:
            raise StoreError("Some draws of this fit are not written. Open a partial store with rwf.open.")
        if self.counts.max() > features.sizes["feature"]:
            raise InputError("Some features of this fit are cut off. Select chains or draws, but keep every feature.")
        self.row_names: Array = features["row"].values
        self.columns: Array = self._posterior["column"].values
        self.cells = (len(self.row_names) + len(self.columns)) * max(1, features.sizes["feature"])
        """The values that one draw holds."""

    def __len__(self) -> int:
        return len(self.counts)

    def read(self, picked: Array) -> Iterator[Draw]:
        """`picked` must rise."""
        features, means = self._posterior["features"].variable, self._posterior["feature_means"].variable
        chains, places = np.divmod(picked, features.shape[1])
        size = max(1, _BATCH_CELLS // self.cells)
        for chain in map(int, np.unique(chains)):
            own = places[chains == chain]
            for batch in np.split(own, range(size, len(own), size)):
                index = slice(batch[0], batch[-1] + 1) if np.ptp(batch) + 1 == len(batch) else batch
                counts = self.counts[chain * features.shape[1] + batch]
                parts = zip(features[chain, index].values, means[chain, index].values, counts, strict=True)
                yield from (Draw(has[:, :count], values[:count]) for has, values, count in parts)
