"""The view of a stream, which keeps its clusters and none of its rows."""

from typing import Any, NoReturn

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.conjugate.predictive import log_sum
from rwf.engines.conjugate.stream.state import Fitted
from rwf.engines.conjugate.stream.tables import begun, cluster_tables, state_of
from rwf.errors import InputError, listed
from rwf.plugin import Array
from rwf.summary.novelty import Extent, warn_of_novel_rows
from rwf.summary.partition import prediction_columns as prediction_columns


def summarize(fit: xr.DataTree, **options: Any) -> xr.Dataset:
    """Each cluster's size, centre and covariance; and the latest merges and prunings, where `into` is −1."""
    _refuse(options)
    state = begun(state_of(fit))
    summary = cluster_tables(state)
    changes = np.array([(row, cluster, -1 if into is None else into) for row, cluster, into in state.changes], np.int64)
    for name, values in zip(("change_row", "change_cluster", "change_into"), changes.reshape(-1, 3).T, strict=True):
        summary[name] = ("change", values)
    return summary.assign_attrs(rows=state.whole.rows, skipped=state.skipped, n_clusters=summary.sizes["cluster"])


def predict(fit: xr.DataTree, new_rows: Table, **options: Any) -> xr.DataArray:
    """Given that the row belongs to one of the clusters that there are. `elsewhere` is the chance of a new one."""
    _refuse(options)
    fitted, log_joint = _log_joint(fit, new_rows)
    numbers = fitted.one_pass.ledger.numbers[: fitted.one_pass.count]
    order = np.argsort(numbers)
    probabilities = np.exp(log_joint[:, order] - log_sum(log_joint[:, order])[:, None])
    elsewhere = np.exp(log_joint[:, -1] - log_sum(log_joint))
    _check_units(summarize(fit), new_rows, elsewhere)
    places = {"cluster": numbers[order], "elsewhere": ("row", elsewhere)}
    return xr.DataArray(probabilities, places, ("row", "cluster"), name="probability")


def log_predictive_density(fit: xr.DataTree, new_rows: Table) -> Array:
    fitted, log_joint = _log_joint(fit, new_rows)
    return np.asarray(log_sum(log_joint) - np.log(fitted.scaling.scale).sum())


def row_columns(fit: xr.DataTree, summary: xr.Dataset) -> NoReturn:
    raise InputError(
        "A stream keeps no rows to export. Keep what `rwf stream` prints, or use `rwf predict` on the table."
    )


def _check_units(summary: xr.Dataset, new_rows: Table, elsewhere: Array) -> None:
    suspect, centers = None, summary["centers"].values
    if "covariance" in summary:
        stored = summary["covariance"].values
        spreads = np.sqrt(np.median(stored if stored.ndim == 2 else np.diagonal(stored, 0, 1, 2), axis=0))
        suspect = Extent(centers, spreads, np.inf).suspect(new_rows.values, elsewhere)
    warn_of_novel_rows(new_rows, elsewhere, suspect, None if suspect is None else float(np.median(centers[:, suspect])))


def _log_joint(fit: xr.DataTree, new_rows: Table) -> tuple[Fitted, Array]:
    fitted = begun(state_of(fit)).fitted
    assert fitted is not None
    x, usable = fitted.see(new_rows.values)
    log_joint = fitted.one_pass.log_joint(x)
    usable &= fitted.config.loss.domain.contains(new_rows.values).all(axis=1) & np.isfinite(log_joint[:, :-1]).any(
        axis=1
    )
    if not usable.all():
        row = new_rows.describe_row(int(np.argmin(usable)))
        raise InputError(f"The stream's clusters give {row} no density that a number can hold. Correct or remove it.")
    return fitted, log_joint


def _refuse(options: dict[str, Any]) -> None:
    if options:
        raise InputError(f"A stream has no draws to search, so it takes no {listed(options)}. Leave that out.")
