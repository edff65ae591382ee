"""Arrays laid down through zarr itself, for results other than a run's draws."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ZarrUserWarning
from zarr.storage import LocalStore

from rwf.errors import StoreError
from rwf.store.files import is_url

_CHUNK_BYTES = 2**23


def store_at(location: str | os.PathLike[str], read_only: bool) -> Store:
    if not is_url(location := os.fsdecode(location)):
        return LocalStore(Path(location).expanduser(), read_only=read_only)
    try:
        return zarr.storage.FsspecStore.from_url(location, read_only=read_only)
    except (ImportError, ValueError) as error:
        raise StoreError(
            f"Cannot reach {location}: {error}. Install fsspec and its driver for this kind of URL."
        ) from None


def create_array(group: zarr.Group, name: str, dimensions: Any, dtype: Any, **layout: Any) -> Any:
    """Each chunk ends in a checksum, and is written even if it holds only the fill value: so a lost one shows."""
    return group.create_array(
        name,
        dtype=str if np.dtype(dtype).kind in "OUT" else dtype,
        dimension_names=tuple(dimensions),
        compressors=[BloscCodec(cname="zstd", clevel=1), Crc32cCodec()],
        config={"write_empty_chunks": True},
        overwrite=True,
        **layout,
    )


def write_variable(group: zarr.Group, name: str, dimensions: Any, values: Any) -> None:
    values = np.asarray(values)
    row_bytes = max(1, values.itemsize * math.prod(values.shape[1:]))
    chunks = (min(len(values), _CHUNK_BYTES // row_bytes), *values.shape[1:]) if values.ndim else ()
    chunks = tuple(max(1, length) for length in chunks)
    create_array(group, name, dimensions, values.dtype, shape=values.shape, chunks=chunks)[...] = values


def write_dataset(root: zarr.Group, name: str, dataset: xr.Dataset) -> None:
    group = root.create_group(name, attributes=dict(dataset.attrs), overwrite=True)
    for key, variable in dataset.variables.items():
        write_variable(group, str(key), variable.dims, variable.values)


def consolidate(store: Store) -> zarr.Group:
    """Gather all metadata into the root's one file, which readers go by."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata", ZarrUserWarning)
        return zarr.consolidate_metadata(store)
