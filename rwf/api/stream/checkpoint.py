"""A stream's store: the root's attributes, and a group `stream`.

The state is one attribute of that group, so it is in the root's one file, which is replaced atomically. The tables
beside it are for other readers. They are listed there only while they are whole and agree with the state.
"""

import json
import zlib
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from rwf import __version__
from rwf.api.stream.state import State
from rwf.errors import InputError, StoreError
from rwf.store import arrays
from rwf.store.schema import FORMAT_VERSION

MEANING = (
    "Each row was given its cluster once, on arrival. A probability is that of one pass in one order: it leaves out "
    "the doubt about the clusters themselves."
)
_ROOT = "zarr.json"


def as_tree(state: State, tables: bool = True) -> xr.DataTree:
    shown = state.provisional[0] if tables else state
    root = {
        "format_version": FORMAT_VERSION,
        "config": (shown.fitted.config if shown.fitted else shown.asked).as_json(),
        "versions": json.dumps({"rwf": __version__, "numpy": np.__version__}),
        "data_hash": f"stream:{state.whole.checksum:08x}",
        "notes": list(shown.notes),
        "meaning": MEANING,
        "complete": True,
        "draws_done": [0],
    }
    group = cluster_tables(shown) if tables and shown.fitted else xr.Dataset(coords=_names(state, "column"))
    record = state.as_json()
    group.attrs = {"rows": state.whole.rows, "state": record, "checksum": zlib.crc32(record.encode())}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), "stream": group})


def cluster_tables(state: State) -> xr.Dataset:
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


def state_of(tree: xr.DataTree) -> State:
    if "stream" not in tree.children:
        raise StoreError("This store holds the draws of a run, not a stream. Choose another --out.")
    attributes = tree["stream"].attrs
    record = str(attributes.get("state"))
    if zlib.crc32(record.encode()) != attributes.get("checksum"):
        raise StoreError("The stream's state is damaged. Restore the store from a copy, or start with --overwrite.")
    return State.from_json(record)


def begun(state: State | None) -> State:
    """The state to answer from. Rows that are still held count as if no more were to come."""
    if state is None or (fitted := state.provisional[0].fitted) is None or not fitted.one_pass.count:
        raise InputError("The stream has had no usable row yet. Give it some first.")
    return state.provisional[0]


class Checkpoints:
    """Writes one stream's states to a location that is claimed already."""

    def __init__(self, location: str, exists: bool) -> None:
        self._location, self._store = location, arrays.store_at(location, read_only=False)
        self._exists, self._has_tables = exists, exists

    def write(self, state: State, tables: bool) -> None:
        try:
            bare = _encoded(as_tree(state, tables=False))
            if not self._exists:
                # The root comes first, so that whatever a kill leaves behind is known as a store.
                empty = xr.DataTree(xr.Dataset(attrs=as_tree(state, tables=False).attrs | {"complete": False}))
                self._put(_encoded(empty))
                self._put({key: content for key, content in bare.items() if key != _ROOT})
                self._exists = True
            self._put({key: bare[key] for key in ("stream/zarr.json", _ROOT)})
            if self._has_tables:
                for name in ("size", "centers", "covariance", "cluster", "other_column"):
                    sync(self._store.delete_dir(f"stream/{name}"))
            self._has_tables = tables
            if tables:
                self._put(_encoded(as_tree(state)))
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self._location}: {error.strerror or error}. Its last checkpoint is safe. "
                "Make room or mend the permissions, then run again with --resume."
            ) from None

    def _put(self, files: dict[str, Any]) -> None:
        """The root last."""
        for key in sorted(files, key=lambda key: key == _ROOT):
            sync(self._store.set(key, files[key]))


def _encoded(tree: xr.DataTree) -> dict[str, Any]:
    """The files of a store that holds this tree."""
    files: dict[str, Any] = {}
    root = zarr.open_group(
        store := MemoryStore(files), mode="w", attributes={str(key): value for key, value in tree.attrs.items()}
    )
    for name, group in tree.children.items():
        arrays.write_dataset(root, name, group.to_dataset())
    arrays.consolidate(store)
    return files


def _names(state: State, dimension: str) -> dict[str, Any]:
    return {dimension: np.array(state.columns, dtype=object)}
