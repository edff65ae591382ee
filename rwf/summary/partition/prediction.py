"""New rows: their probability of each cluster of the estimate, and their density."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.errors import InputError, RwfWarning
from rwf.plugin import Array
from rwf.summary.geometry import geometry_class, model_of
from rwf.summary.novelty import Extent, warn_of_novel_rows
from rwf.summary.partition.estimate import Estimate


def allocation_of(estimate: Estimate, quietly: bool = False) -> Callable[[Table], xr.DataArray]:
    """`elsewhere` is the model's own chance of no cluster, or more if a row is far beyond all of the fit's."""
    geometry = estimate.geometry
    if geometry is None:
        raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")
    if estimate.stand_in and not quietly:
        warnings.warn(estimate.stand_in, RwfWarning, stacklevel=4)
    allocate, model = geometry.allocation(estimate.fit), geometry.model
    fitted, names, extent = estimate.table, estimate.names, None
    if fitted and isinstance(model.x, np.ndarray) and not model.loss.needs().matrix:
        extent = Extent.of(model.x, estimate.labels, [name in fitted.levels for name in fitted.columns])

    def predict(table: Table) -> xr.DataArray:
        shares, elsewhere = allocate(table)
        suspect = None
        if extent and isinstance(x := model.see(table), np.ndarray):
            elsewhere = np.maximum(elsewhere, extent.beyond(x))
            suspect = None if quietly else extent.suspect(x, elsewhere)
        if not quietly:
            usual = None if suspect is None or not fitted else float(np.nanmedian(fitted.values[:, suspect]))
            warn_of_novel_rows(table, elsewhere, suspect, usual)
        places = {"cluster": np.arange(shares.shape[1]), "elsewhere": ("row", elsewhere)}
        places |= {"name": ("cluster", np.array(names, object))} if any(names) else {}
        return xr.DataArray(shares, places, ("row", "cluster"), "probability")

    return predict


def log_density(fit: xr.DataTree, table: Table) -> Array:
    model = model_of(fit)
    return geometry_class(model.loss).held_out_density(model, fit, table)
