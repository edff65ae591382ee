"""The view of draws of a feature allocation."""

from typing import Any

import numpy as np
import xarray as xr

from rwf.plugin import Array
from rwf.summary.features.estimate import doubt, summarize
from rwf.summary.features.prediction import predict

__all__ = ["predict", "prediction_columns", "row_columns", "summarize"]


def row_columns(fit: xr.DataTree, summary: xr.Dataset) -> dict[str, Any]:
    return _columns(summary["features"].values, summary["probability"].values)


def prediction_columns(prediction: xr.DataArray) -> dict[str, Any]:
    """As in the estimate, a row has a feature if it does in most of the draws that have that feature."""
    return _columns((prediction.values > prediction["matched"].values / 2).astype(np.int8), prediction.values)


def _columns(has: Array, probability: Array) -> dict[str, Any]:
    columns = {f"feature_{feature}": values for feature, values in enumerate(has.T)}
    columns["uncertainty"] = np.round(doubt(has, probability), 10)
    return columns | {f"probability_{feature}": np.round(values, 10) for feature, values in enumerate(probability.T)}
