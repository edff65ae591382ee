"""The view of draws of a partition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.errors import InputError
from rwf.plugin import Array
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


def named(summary: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    return summary.assign(name=("cluster", np.array(names, object)))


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
    doubts = {name: np.round(summary[name].values, 10) for name in ("uncertainty", "elsewhere") if name in summary}
    return _placing(summary["labels"].values, summary.get("name")) | doubts


def prediction_columns(prediction: xr.DataArray) -> dict[str, Any]:
    """A row is wrongly placed if it belongs to another cluster, or to none."""
    clusters, shares, elsewhere = prediction["cluster"].values, prediction.values, prediction["elsewhere"].values
    doubts = {"uncertainty": 1 - shares.max(axis=1) * (1 - elsewhere)}
    doubts |= {f"probability_{cluster}": share for cluster, share in zip(clusters, shares.T, strict=True)}
    rounded = {name: np.round(values, 10) for name, values in (doubts | {"elsewhere": elsewhere}).items()}
    return _placing(clusters[shares.argmax(axis=1)], prediction.coords.get("name")) | rounded


def _placing(labels: Array, names: xr.DataArray | None) -> dict[str, Any]:
    return {"cluster": labels} | ({} if names is None else {"cluster_name": names.values[labels]})
