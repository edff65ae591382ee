"""The view of draws of a partition."""

from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.errors import InputError
from rwf.summary.labels import Labels
from rwf.summary.partition.estimate import estimate_of
from rwf.summary.partition.prediction import allocation_of
from rwf.summary.partition.prediction import log_density as log_predictive_density
from rwf.summary.partition.tables import full_summary, glance_summary

__all__ = ["glance", "log_predictive_density", "predict", "prediction_columns", "row_columns", "summarize"]


def summarize(fit: xr.DataTree, **options: Any) -> xr.Dataset:
    return full_summary(estimate_of(fit, **options))


def glance(fit: xr.DataTree, **options: Any) -> xr.Dataset:
    return glance_summary(estimate_of(fit, **options))


def summary_to_show(fit: xr.DataTree, summary: xr.Dataset | None) -> xr.Dataset:
    """The caller's, if it is of this fit's rows; without one, a quick one."""
    if summary is None:
        return glance(fit)
    if not isinstance(summary, xr.Dataset) or "labels" not in summary or summary.sizes["row"] != Labels(fit).rows:
        raise InputError("The summary is not of this fit. Give what rwf.summarize returned for it, or none.")
    return summary


def predict(fit: xr.DataTree, new_rows: Table, **options: Any) -> xr.DataArray:
    return allocation_of(estimate_of(fit, **options))(new_rows)


def row_columns(fit: xr.DataTree, summary: xr.Dataset) -> dict[str, Any]:
    return {"cluster": summary["labels"].values, "uncertainty": np.round(summary["uncertainty"].values, 10)}


def prediction_columns(prediction: xr.DataArray) -> dict[str, Any]:
    shares = prediction.values
    columns = {"cluster": shares.argmax(axis=1), "uncertainty": np.round(1 - shares.max(axis=1), 10)}
    columns |= {f"probability_{cluster}": np.round(share, 10) for cluster, share in enumerate(shares.T)}
    return columns | {"elsewhere": np.round(prediction["elsewhere"].values, 10)}
