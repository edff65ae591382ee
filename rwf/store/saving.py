"""`rwf.save`: a fit that is in memory, or in another store, as a store or a NetCDF file. Also a large matrix."""

import json
import os
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import InputError, StoreError
from rwf.store import reader, replacement
from rwf.store.annotations import annotate
from rwf.store.destination import Destination
from rwf.store.files import Folder, files_at, is_url, normalized
from rwf.store.fits import Fit, as_tree
from rwf.store.hierarchy import Hierarchy
from rwf.store.lock import locked
from rwf.store.schema import ANNOTATIONS

_DRAW_GROUPS = ("posterior", "sample_stats")


def save(fit: Fit, path: reader.Location, *, overwrite: bool = False) -> None:
    """Write a fit as a store, which `rwf.open` reads; or as NetCDF, for other programs, if `path` ends in `.nc`."""
    save_with_answers(fit, path, overwrite, None)


def save_with_answers(
    fit: Fit, path: reader.Location, overwrite: bool, write_answers: Callable[[Path], None] | None
) -> None:
    tree = as_tree(fit)
    if "format_version" not in tree.attrs:
        raise InputError("Only a fit can be saved. Give what rwf.run, rwf.open or rwf.from_labels returned.")
    location, source = normalized(path), tree.encoding.get("source")
    if source is not None and source == reader.identity(location):
        if tree.encoding.get("sizes") == reader.sizes_of(tree):
            return _update(tree, location, write_answers)
        raise StoreError(f"This fit is read from {location} as it is used, so it cannot replace it. Choose another.")
    attributes = {"config": "{}", "data_hash": ""} | dict(tree.attrs)  # another sampler's draws have neither
    if "posterior" in tree.children:
        sizes = tree.children["posterior"].sizes
        if not {"chain", "draw"} <= sizes.keys():
            raise InputError("A store needs the dimensions chain and draw. Select with slices, such as chain=[0].")
        attributes["draws_done"] = [sizes["draw"]] * sizes["chain"]
    if location.lower().endswith(".nc"):
        return _as_netcdf(tree, attributes, location, overwrite)
    with Destination(location, False, overwrite, resumable=False, answers=bool(write_answers)) as destination:
        destination.clear()
        with destination.reporting():
            hierarchy = Hierarchy.new(destination.files)
            hierarchy.commit(attributes | {"complete": False, "draws_done": [0]})
            for name, group in tree.children.items():
                hierarchy.write_group(name, group.to_dataset(), appendable=name in _DRAW_GROUPS)
            hierarchy.commit(attributes)
        destination.publish(write_answers)


def _update(tree: xr.DataTree, location: str, write_answers: Callable[[Path], None] | None) -> None:
    """The store has these draws already, so only their names and answers can be new."""
    if not (write_answers or tree.attrs.keys() & set(ANNOTATIONS)):
        return
    try:
        with locked(location) as guard, ExitStack() as stack:
            if not is_url(location):
                replacement.finish_move(Path(location))
            stored = reader.read_root(location)["attributes"]
            if any(stored.get(key) != tree.attrs.get(key) for key in ("config", "data_hash", "run_id")):
                raise StoreError(f"The store {location} was replaced after it was opened. Open it again.")
            if write_answers:
                write_answers(stack.enter_context(replacement.rewriting_answers(Path(location))))
            annotate(files_at(location, guard), location, tree.attrs)
    except OSError as error:
        raise StoreError(
            f"Cannot write to {error.filename or location}: {error.strerror or error}. "
            "Close any program that has it open, make room or mend the permissions."
        ) from None


def _as_netcdf(tree: xr.DataTree, attributes: dict[Any, Any], location: str, overwrite: bool) -> None:
    engine = "h5netcdf" if find_spec("h5netcdf") and find_spec("h5py") else "netcdf4" if find_spec("netCDF4") else None
    if engine is None:
        raise InputError('Writing NetCDF needs h5netcdf. Install the extra: pip install "rwf[formats]"')
    if is_url(location):
        raise StoreError(f"NetCDF is written to a local file, not to {location}. For a URL, end the name in .zarr.")
    if os.path.lexists(location) and not overwrite:
        raise StoreError(f"{location} exists. Add --overwrite to replace it.")
    groups = {name: group.to_dataset().drop_encoding() for name, group in tree.children.items()}
    groups["/"] = xr.Dataset(attrs=attributes)
    for group in groups.values():
        group.attrs = {key: _netcdf_attribute(value) for key, value in group.attrs.items()}
    path = Path(location)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine=engine)  # type: ignore[call-overload]
        partial.replace(path)
    except OSError as error:
        raise StoreError(f"Cannot write {location}: {error.strerror or error}. Choose another path.") from None
    finally:
        if partial.exists():
            partial.unlink()


def _netcdf_attribute(value: Any) -> Any:
    """NetCDF has no flags, and reads a list of one text back as a text."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    numbers = isinstance(value, list | tuple) and value and all(type(item) in (int, float) for item in value)
    return json.dumps(value) if isinstance(value, Mapping | list | tuple | None) and not numbers else value


@dataclass(frozen=True)
class _Computed:
    """A matrix whose blocks are made when they are asked for."""

    blocks: Callable[[slice, slice], Any]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, where: tuple[Any, ...]) -> Any:
        return self.blocks(*where[:2])


def save_matrix(
    path: Path, name: str, axes: Mapping[str, Any], blocks: Callable[[slice, slice], Any], block_size: int
) -> xr.DataArray:
    """Write single-precision `blocks(rows, others)` as Zarr, with the two `axes`' labels. The result is unread."""
    hierarchy, shape = Hierarchy.new(Folder(str(path))), tuple(map(len, axes.values()))
    try:
        for dimension, labels in axes.items():
            hierarchy.write_array(dimension, (dimension,), np.asarray(labels))
        chunks = tuple(max(1, min(block_size, length)) for length in shape)
        hierarchy.write_array(name, tuple(axes), _Computed(blocks, shape, np.dtype(np.float32)), chunks)
        hierarchy.commit({})
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from None
    with warnings.catch_warnings():  # xarray adds a filter of its own
        return xr.open_dataset(path, engine="zarr", cache=False)[name]
