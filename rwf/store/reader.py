"""`rwf.open`: a store as a lazy tree of its finished draws. Nothing in a store is ever run."""

import itertools
import json
import math
import os
from typing import Any

import google_crc32c
import xarray as xr
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import WrapperStore

from rwf.errors import StoreError
from rwf.store.arrays import store_at
from rwf.store.schema import FORMAT_VERSION

_MEND = "Restore the store from a copy, or run again with --overwrite."


class _CheckedStore(WrapperStore[Any]):
    """Names a chunk that is lost or damaged, where Zarr would give fill values or a bare checksum error."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        buffer = await self._store.get(key, prototype, byte_range)
        if "/c/" in key and byte_range is None:
            if buffer is None:
                raise StoreError(f"The chunk {key} is missing from {self._store}. {_MEND}")
            content = buffer.to_bytes()
            if len(content) <= 4 or google_crc32c.value(content[:-4]) != int.from_bytes(content[-4:], "little"):
                raise StoreError(f"The chunk {key} of {self._store} is damaged. {_MEND}")
        return buffer


def open(path: str | os.PathLike[str]) -> xr.DataTree:
    """The tree that `rwf.run` returned, read lazily. A partial store gives the draws that all its chains have."""
    attributes, store = read_attributes(path), store_at(path, read_only=True)
    done = min(attributes["draws_done"])
    if done == 0 and not attributes["complete"]:
        raise StoreError(f"The store {path} is partial, and has no finished draw yet. Run again with --resume.")
    try:
        _check_chunks(zarr.open_group(store, mode="r", use_consolidated=True), attributes["draws_done"], path)
        groups = xr.open_groups(_CheckedStore(store), engine="zarr", consolidated=True, zarr_format=3, cache=False)  # type: ignore[arg-type]
        return xr.DataTree.from_dict(
            {name: group.isel(draw=slice(done), missing_dims="ignore") for name, group in groups.items()}
        )
    except StoreError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise StoreError(f"The metadata of {path} is damaged: {error}. {_MEND}") from None


def read_attributes(path: str | os.PathLike[str], any_version: bool = False) -> dict[str, Any]:
    """The root's attributes, once it is sure that this is a store which this release can read."""
    store = store_at(path, read_only=True)
    try:
        buffer = sync(store.get("zarr.json", default_buffer_prototype()))
    except FileNotFoundError:
        buffer = None
    except OSError as error:
        raise StoreError(
            f"Cannot read {path}: {error.strerror or error}. Give the folder that rwf run wrote."
        ) from None
    if buffer is None:
        raise StoreError(f"There is no rwf store at {path}. Give the folder that rwf run wrote.")
    try:
        attributes: dict[str, Any] = dict(json.loads(buffer.to_bytes()).get("attributes", {}))
    except (ValueError, TypeError, AttributeError):
        raise StoreError(
            f"The file zarr.json of {path} is damaged. Restore it from a copy, or remove the store."
        ) from None
    version = attributes.get("format_version")
    if not isinstance(version, int) or "config" not in attributes or "draws_done" not in attributes:
        raise StoreError(f"{path} is a Zarr store, but not one of rwf's. Give the folder that rwf run wrote.")
    if version > FORMAT_VERSION and not any_version:
        raise StoreError(f"{path} has format_version {version}, newer than this rwf's {FORMAT_VERSION}. Upgrade rwf.")
    return attributes


def _check_chunks(root: zarr.Group, done: list[int], path: object) -> None:
    async def listing() -> set[str]:
        return {key async for key in root.store.list()}

    present = sync(listing())
    for name, array in root.members(max_depth=None):
        if not isinstance(array, zarr.Array):
            continue
        grid = [range(math.ceil(size / chunk)) for size, chunk in zip(array.shape, array.chunks, strict=True)]
        places: Any = itertools.product(*grid)
        if (getattr(array.metadata, "dimension_names", None) or ())[:2] == ("chain", "draw"):
            written = [[[chain], range(math.ceil(count / array.chunks[1]))] for chain, count in enumerate(done)]
            places = (place for leading in written for place in itertools.product(*leading, *grid[2:]))
        for place in places:
            if (key := "/".join([name, "c", *map(str, place)])) not in present:
                raise StoreError(f"The chunk {key} is missing from {path}. {_MEND}")
