"""log f(x) = −|x − median| / scale − log(2·scale), column by column, with a scale that the clusters share."""

import numpy as np

from rwf.plugin import Array, Column, Family


class Laplace(Family):
    """Numbers with a sharp peak and long tails."""

    name = "laplace"

    @classmethod
    def takes(cls, column: Column) -> bool:
        return not column.category

    def __init__(self, x: Array) -> None:
        self.least_scale = 1e-3 * np.nanstd(x, axis=0)

    def fit(self, rows: Array, weights: Array, previous: Array | None) -> Array:
        medians = np.empty((*weights.shape[:2], rows.shape[1]))
        for column, values in enumerate(rows.T):
            order = np.argsort(values)[: np.isfinite(values).sum()]
            below = np.cumsum(weights[:, :, order], axis=2)
            medians[:, :, column] = values[order][(below < below[:, :, -1:] / 2).sum(axis=2)]
        distances = np.nansum(weights[..., None] * np.abs(rows - medians[:, :, None]), axis=(1, 2))
        scales = np.maximum(distances / (weights.sum(axis=1) @ np.isfinite(rows)), self.least_scale)
        return np.concatenate([medians, np.broadcast_to(scales[:, None], medians.shape)], axis=2)

    def log_density(self, rows: Array, parameters: Array) -> Array:
        medians, scales = np.split(parameters[:, :, None], 2, axis=3)
        return np.asarray(-np.nansum(np.abs(rows - medians) / scales + np.log(2 * scales), axis=3))

    def n_parameters(self, clusters: int) -> float:
        return (clusters + 1) * len(self.least_scale)
