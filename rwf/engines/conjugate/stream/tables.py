"""A stream's state as the group `stream` of its store, and back."""

import zlib
from typing import Any

import numpy as np
import xarray as xr

from rwf.engines.conjugate.stream.state import StreamState
from rwf.errors import InputError, StoreError


def as_group(state: StreamState, tables: bool) -> xr.Dataset:
    shown = state.provisional[0] if tables else state
    group = cluster_tables(shown) if tables and shown.fitted else xr.Dataset(coords=_names(state, "column"))
    record = state.as_json()
    group.attrs = {"rows": state.whole.rows, "state": record, "checksum": zlib.crc32(record.encode())}
    return group


def cluster_tables(state: StreamState) -> xr.Dataset:
    """In the user's units, in order of the clusters' numbers."""
    assert state.fitted is not None
    one_pass, scaling = state.fitted.one_pass, state.fitted.scaling
    ledger, likelihood = one_pass.ledger, one_pass.likelihood
    order = np.argsort(ledger.numbers[: one_pass.count])
    tables: dict[str, Any] = {"size": ("cluster", ledger.sizes[order])}
    if one_pass.count:
        tables["centers"] = (("cluster", "column"), scaling.backward(likelihood.centers(ledger.statistics[order])))
        if (covariances := likelihood.covariances(ledger.statistics[order], scaling)) is not None:
            tables["covariance"] = (("cluster", "column", "other_column")[: covariances.ndim], covariances)
    dataset = xr.Dataset(tables, {"cluster": ledger.numbers[order], **_names(state, "column")})
    return dataset.assign_coords(_names(state, "other_column")) if "other_column" in dataset.dims else dataset


def state_of(tree: xr.DataTree) -> StreamState:
    if "stream" not in tree.children:
        raise StoreError("This store holds the draws of a run, not a stream. Choose another --out.")
    attributes = tree["stream"].attrs
    record = str(attributes.get("state"))
    if zlib.crc32(record.encode()) != attributes.get("checksum"):
        raise StoreError("The stream's state is damaged. Restore the store from a copy, or start with --overwrite.")
    return StreamState.from_json(record)


def begun(state: StreamState | None) -> StreamState:
    """The state to answer from. Rows that are still held count as if no more were to come."""
    if state is None or (fitted := state.provisional[0].fitted) is None or not fitted.one_pass.count:
        raise InputError("The stream has had no usable row yet. Give it some first.")
    return state.provisional[0]


def _names(state: StreamState, dimension: str) -> dict[str, Any]:
    return {dimension: np.array(state.columns, dtype=object)}
