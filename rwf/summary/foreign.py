"""`rwf.from_labels`: another sampler's draws as a fit."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import DataSettings, Table, read_table
from rwf.errors import InputError, RwfWarning, counted
from rwf.execution.batches import label_type
from rwf.plugin import Array
from rwf.store.schema import FORMAT_VERSION
from rwf.store.tree import coordinates, table_groups

_MEANING = "These draws were made elsewhere, so their spread means what their sampler says it does."


def from_labels(draws: Any, data: Any = None, **settings: Any) -> xr.DataTree:
    """`draws` is (draw, row) or (chain, draw, row), of whole numbers or text, numbered in any way.

    `data` is the table that was clustered, for centres, pictures and prediction; `settings` are those of `[data]`.
    """
    labels = _as_codes(draws)
    if data is None and settings:
        raise InputError(f"{next(iter(settings))} is a setting of the data, and there is none. Give `data` as well.")
    table = None if data is None else read_table(data, DataSettings(**settings))
    if table is not None:
        labels = _of_kept_rows(labels, table)
    labels, counts = _renumbered(labels)
    variables = {"labels": (("chain", "draw", "row"), labels), "n_clusters": (("chain", "draw"), counts)}
    places = {name: np.arange(size) for name, size in zip(("chain", "draw", "row"), labels.shape, strict=True)}
    attributes = {
        "format_version": FORMAT_VERSION,
        "complete": True,
        "meaning": _MEANING,
        "notes": list(table.notes) if table else [],
    }
    posterior = xr.Dataset(variables, places | (coordinates(table, {"row": 0}) if table else {}))
    groups = {"/": xr.Dataset(attrs=attributes), "posterior": posterior, **(table_groups(table) if table else {})}
    return xr.DataTree.from_dict(groups)


def _as_codes(draws: Any) -> Array:
    """(chain, draw, row), from 0 to less than the number of labels in all."""
    if isinstance(draws, xr.DataArray):
        draws = draws.transpose("chain", "draw", ..., missing_dims="ignore")
    try:
        labels = np.asarray(draws)
    except ValueError:
        raise InputError("The draws differ in length. Each needs one label for each row.") from None
    if not 1 <= labels.ndim <= 3 or not labels.size:
        raise InputError(f"The labels must be (draw, row) or (chain, draw, row), but their shape is {labels.shape}.")
    labels = labels[(None,) * (3 - labels.ndim)]
    if np.ma.is_masked(draws) or (labels.dtype.kind in "fO" and pd.isna(labels).any()):
        raise InputError("Some labels are missing. Each draw needs one for each row.")
    if labels.dtype.kind == "f" and not (np.isfinite(labels) & (labels == np.round(labels))).all():
        raise InputError("Labels are whole numbers or text, but some of these are fractions or infinite.")
    if labels.dtype.kind in "iuf":
        if (least := labels.min()) == -1:
            message = "The label -1 counts as one cluster. If it marks noise, give each such row a label of its own."
            warnings.warn(message, RwfWarning, stacklevel=3)
        if labels.dtype.kind == "i" and least >= 0 and labels.max() <= 4 * labels.shape[2]:
            return labels
    codes: Array = pd.factorize(labels.ravel(), sort=labels.dtype.kind != "O")[0]
    return codes.reshape(labels.shape)


def _of_kept_rows(labels: Array, table: Table) -> Array:
    if labels.shape[2] == table.rows:
        return labels
    if labels.shape[2] == len(table.kept):
        return labels[:, :, table.kept]
    raise InputError(
        f"Each draw has {counted(labels.shape[2], 'label')}, but the data has {counted(len(table.kept), 'row')}. "
        "The labels must be (draw, row): if they are (row, draw), transpose them."
    )


def _renumbered(labels: Array) -> tuple[Array, Array]:
    """Each draw numbered from 0, in the order of its own labels, and its number of clusters."""
    compact = np.empty(labels.shape, label_type(min(int(labels.max()) + 1, labels.shape[2])))
    counts = np.empty(labels.shape[:2], np.int32)
    for place in np.ndindex(counts.shape):
        draw = labels[place]
        if draw.max() > 4 * len(draw):
            draw = np.unique(draw, return_inverse=True)[1]
        numbers = np.cumsum(np.bincount(draw) > 0)
        counts[place] = numbers[-1]
        compact[place] = draw if numbers[-1] == len(numbers) else numbers[draw] - 1
    return compact, counts
