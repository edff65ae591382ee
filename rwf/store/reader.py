"""`rwf.open`: a store as a lazy tree of its finished draws. Nothing in a store is ever run."""

import asyncio
import itertools
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, cast

import pandas as pd
import xarray as xr
from zarr.abc.store import Store

from rwf.errors import StoreError
from rwf.store.encoding import METADATA, ArrayLayout, Document, Seal, as_bytes, intact, seal_of
from rwf.store.files import Files, files_at, is_url, normalized
from rwf.store.schema import SAMPLED_FORMAT_VERSION as NEWEST_VERSION

Location = str | os.PathLike[str]
_MEND = "Restore the store from a copy, or run again with --overwrite."
_CODECS = {"bytes", "vlen-utf8", "blosc", "zstd", "gzip", "crc32c"}
"""Those of rwf and of xarray's `to_zarr`. Others could unpickle a chunk, or import a module that the store names."""
_WRITTEN_ONCE = f"observed_data/{METADATA}"
"""Its time tells a store from one that replaced it."""


def open(path: Location) -> xr.DataTree:
    """The tree that `rwf.run` returned, read lazily. A partial store gives the draws that all its chains have."""
    return tree_of(files_at(path), path)


def tree_of(files: Files, path: Location, without_draws: bool = False) -> xr.DataTree:
    """Here and below, `files` may be the draft that is to become the store at `path`.

    A partial store with no finished draw is refused, unless it may be read `without_draws`.
    """
    root = read_root(path, files=files)
    done = min(root["attributes"]["draws_done"])
    if done == 0 and not (without_draws or root["attributes"]["complete"]):
        raise StoreError(f"The store {path} is partial, and has no finished draw yet. Run again with --resume.")
    with _reading(path), warnings.catch_warnings():  # xarray adds a filter of its own
        present, store = files.listing(), _Snapshot(files, path, root)
        for key in _chunks_due(root, path):
            if key not in present or "/draw/c/" in key:
                store.chunk(key)
        # The draws' numbers become a range, which takes no memory however many they are.
        groups = xr.open_groups(
            cast(Any, store), engine="zarr", consolidated=True, zarr_format=3, cache=False, drop_variables="draw"
        )
        for name, group in groups.items():
            if "draw" in group.dims:
                finished = group.isel(draw=slice(done))
                groups[name] = finished.assign_coords(draw=pd.RangeIndex(finished.sizes["draw"]))
        tree = xr.DataTree.from_dict(groups)
    tree.encoding = {"source": identity(path), "sizes": sizes_of(tree)}
    return tree


def identity(path: Location) -> str:
    """The same for all names of one store."""
    place = normalized(path)
    return place if is_url(place) else os.path.realpath(place)


def sizes_of(tree: xr.DataTree) -> dict[str, Any]:
    return {name: dict(group.sizes) for name, group in tree.children.items()}


def verify(path: Location, files: Files | None = None) -> None:
    """Read every chunk that the store should have, and report the first that is missing or damaged."""
    files = files or files_at(path)
    root = read_root(path, files=files)
    with _reading(path):
        store = _Snapshot(files, path, root)
        for key in _chunks_due(root, path):
            store.chunk(key)


def read_root(path: Location, any_version: bool = False, files: Files | None = None) -> Document:
    """The root's document, once it is sure that this is a store which this release can read."""
    with _reading(path):
        content = (files or files_at(path)).read(METADATA)
    if content is None:
        raise StoreError(f"There is no rwf store at {path}. Give the folder that rwf run wrote.")
    damaged = StoreError(f"The file {METADATA} of {path} is damaged. Restore it from a copy, or remove the store.")
    try:
        root: Document = json.loads(content)
        attributes = dict(root.get("attributes", {}))
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise damaged from None
    version = attributes.get("format_version")
    if isinstance(version, int) and version > NEWEST_VERSION and not any_version:
        raise StoreError(f"{path} has format_version {version}, newer than this rwf's {NEWEST_VERSION}. Upgrade rwf.")
    if not isinstance(version, int) or not {"config", "complete", "data_hash"} <= attributes.keys():
        raise StoreError(f"{path} is a Zarr store, but not one of rwf's. Give the folder that rwf run wrote.")
    if not any_version and not _well_formed(attributes):
        raise damaged
    return root


def members_of(root: Document, path: Location) -> dict[str, Document]:
    """The documents of all groups and arrays, by path."""
    members: dict[str, Document] = root["consolidated_metadata"]["metadata"]
    for name, member in members.items():
        codecs = {codec["name"] for codec in member.get("codecs", ())}
        nested = (member.get("consolidated_metadata") or {}).get("metadata")
        if member["zarr_format"] != 3 or not codecs <= _CODECS or nested or {"", ".."} & set(name.split("/")):
            raise StoreError(f"In {path}, {name} is encoded in a way that rwf neither writes nor reads. {_MEND}")
    return members


def read_chunk(files: Files, key: str, path: Location, seal: Seal | None) -> bytes:
    """Names a chunk that is lost or damaged, where Zarr would give fill values or a bare checksum error."""
    with _reading(path):
        content = files.read(key)
    if content is None:
        raise StoreError(f"The chunk {key} is missing from {path}. {_MEND}")
    if not intact(content):
        raise StoreError(f"The chunk {key} of {path} is damaged. {_MEND}")
    found = seal_of(content)
    if found != seal and not (found and seal and found.run_id == seal.run_id and found.draws >= seal.draws):
        raise StoreError(f"The chunk {key} of {path} is damaged: a run that had lost its lock wrote over it. {_MEND}")
    return content


@contextmanager
def _reading(path: Location) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror or error}. Check the path and your access.") from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise StoreError(f"The metadata of {path} is damaged: {error!r}. {_MEND}") from None


def _well_formed(attributes: dict[str, Any]) -> bool:
    try:
        config, done = json.loads(attributes["config"]), attributes["draws_done"]
        sections = config == {} or all(
            isinstance(config[name], dict) for name in ("data", "loss", "prior", "engine", "run")
        )
        return sections and len(done) > 0 and all(type(count) is int and count >= 0 for count in done)
    except (ValueError, TypeError, KeyError, RecursionError):
        return False


def _checksummed(root: Document, path: Location) -> dict[str, ArrayLayout]:
    """All arrays that rwf wrote. A copy by xarray, which marks its floats, leaves out the chunks of fill values."""
    arrays = {name: member for name, member in members_of(root, path).items() if member["node_type"] == "array"}
    if any("_FillValue" in array.get("attributes", ()) for array in arrays.values()):
        return {}
    run_id = root["attributes"].get("run_id")
    checked = (name for name, array in arrays.items() if array["codecs"][-1]["name"] == "crc32c")
    return {name: ArrayLayout.of_document(name, arrays[name], run_id) for name in checked}


def _chunks_due(root: Document, path: Location) -> Iterator[str]:
    for name, layout in _checksummed(root, path).items():
        grid = layout.grid()
        if not layout.holds_draws:
            yield from map(layout.key, itertools.product(*grid))
            continue
        for chain, count in zip(grid[0], root["attributes"]["draws_done"], strict=True):
            if count > layout.shape[1]:
                raise ValueError(f"draws_done counts {count:,} draws, but {name} has {layout.shape[1]:,}")
            written = grid[1][: -(-count // layout.chunks[1])]
            yield from map(layout.key, itertools.product([chain], written, *grid[2:]))


class _Snapshot(Store):
    """A store as one reading of its root describes it, whatever a writer adds later."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, files: Files, path: Location, root: Document) -> None:
        super().__init__(read_only=True)
        self._files, self._path, self._root = files, path, as_bytes(root)
        self._layouts, self._done = _checksummed(root, path), root["attributes"]["draws_done"]
        self._run_id = root["attributes"].get("run_id") if self._layouts else None
        self._stamp = None if self._run_id else files.stamp(_WRITTEN_ONCE)

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = self._root if key == METADATA else await asyncio.to_thread(self.chunk, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def exists(self, key: str) -> bool:
        return key == METADATA or await asyncio.to_thread(self._files.read, key) is not None

    def chunk(self, key: str) -> bytes | None:
        """Sealed chunks show that the store was replaced. Without seals, only the time of a file does."""
        try:
            content = self._read(key)
        except StoreError:
            self._require_same_run()
            raise
        if not self._run_id:
            self._require_same_run()
        return content

    def _read(self, key: str) -> bytes | None:
        name, _, place = key.rpartition("/c")
        if (layout := self._layouts.get(name)) is None:
            with _reading(self._path):
                return self._files.read(key)
        draws = 0
        if layout.holds_draws:
            chain, number = map(int, place.split("/")[1:3])
            draws = min(self._done[chain], (number + 1) * layout.chunks[1])
        return read_chunk(self._files, key, self._path, Seal(self._run_id, draws) if self._run_id else None)

    def _require_same_run(self) -> None:
        with _reading(self._path):
            if self._run_id:
                same = self._run_id.encode() in (self._files.read(METADATA) or b"")
            else:
                same = self._files.stamp(_WRITTEN_ONCE) == self._stamp
        if not same:
            raise StoreError(f"The store {self._path} was replaced or removed after it was opened. Open it again.")

    def _unused(self, *_: Any, **__: Any) -> NoReturn:
        """The root lists every member, and none of the codecs reads part of a chunk."""
        raise NotImplementedError

    get_partial_values = set_partial_values = set = delete = list = list_prefix = list_dir = _unused
