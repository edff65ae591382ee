"""Draws on their way into a Zarr store.

Chunks are replaced atomically, and only ever by ones that hold the same draws and more. The root's `draws_done` is
written after them, so it never counts a draw that is not there.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

from rwf.engines.base import Draws
from rwf.errors import StoreError
from rwf.store import arrays, reader
from rwf.store.schema import RAGGED, VARIABLES, dimensions_of, padded, padding_of, unwritten
from rwf.store.tree import Header, coordinates

_BUFFER_BYTES = 2**25
_CHUNK_BYTES = 2**22
_PATIENCE = 25
"""Draws wait to be written for a second, or for this multiple of the time that the last writing took."""


class StoreSink:
    def __init__(self, location: str, header: Header, chunk_size: int, done: list[int] | None) -> None:
        """With `done`, go on from the store that is there. Otherwise the location must be empty."""
        self._location, self._header, self._chunk_size = location, header, chunk_size
        self._store = arrays.store_at(location, read_only=False)
        self.done = list(done or [0] * header.shape[0])
        self._waiting: list[list[Draws]] = [[] for _ in self.done]
        self._arrays: dict[str, Any] = {}
        self._coordinates: dict[tuple[str, str], int] = {}
        self._reshaped = True
        with self._writing():
            if any(self.done):
                self._reopen()
            else:
                self._create()
            self._commit()
        self._due = time.monotonic() + 1.0

    def read(self, chain: int, draw: int) -> dict[str, Any]:
        return {name: array[chain, draw] for name, array in self._arrays.items()}

    def append(self, chain: int, draws: Draws) -> None:
        self._waiting[chain].append(draws)
        batches = [batch for waiting in self._waiting for batch in waiting]
        size = sum(values.nbytes for batch in batches for values in batch.values())
        if size > _BUFFER_BYTES or time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        if not any(self._waiting):
            return
        start = time.monotonic()
        with self._writing():
            for chain, batches in enumerate(self._waiting):
                if batches:
                    self.done[chain] += self._write(chain, batches)
                    batches.clear()
            self._commit()
        self._due = time.monotonic() + max(1.0, _PATIENCE * (time.monotonic() - start))

    def tree(self) -> xr.DataTree:
        return reader.open(self._location)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._waiting = [[] for _ in self.done]
            raise StoreError(
                f"Cannot write to {self._location}: {error.strerror or error}. The draws that it holds are safe. "
                "Make room or mend the permissions, then run again with --resume."
            ) from None

    def _create(self) -> None:
        # The root comes first, so that whatever a kill leaves behind is known as a store.
        attributes: dict[str, Any] = self._header.attributes() | {"complete": False, "draws_done": self.done}
        self._root = zarr.open_group(self._store, mode="a", attributes=attributes, use_consolidated=False)
        self._root.attrs.update(attributes)
        for name, dataset in self._header.groups().items():
            arrays.write_dataset(self._root, name, dataset)
        for name in ("posterior", "sample_stats"):
            self._root.create_group(name, overwrite=True)

    def _reopen(self) -> None:
        self._root = zarr.open_group(self._store, mode="r+", use_consolidated=False)
        committed = zarr.open_group(self._store, mode="r+", use_consolidated=True)
        for name, variable in VARIABLES.items():
            array: Any = committed.get(f"{variable.group}/{name}")
            if array is not None:
                self._arrays[name] = array.with_config({"write_empty_chunks": True})
                self._arrays[name].resize((*self._header.shape, *array.shape[2:]))

    def _write(self, chain: int, batches: list[Draws]) -> int:
        count = 0
        for name in (name for name in VARIABLES if name in batches[0]):
            shape = tuple(map(int, np.max([batch[name].shape for batch in batches], axis=0)[1:]))
            array = self._room_for(name, shape, batches[0][name].dtype)
            values = np.concatenate([padded(name, batch[name], array.shape[2:]) for batch in batches])
            count = len(values)
            array[chain, self.done[chain] : self.done[chain] + count] = values
        return count

    def _room_for(self, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
        dimensions = dimensions_of(name, self._header.forms)
        if name not in self._arrays:
            # A chunk leaves room along ragged dimensions, so that growth seldom has to touch earlier draws.
            roomy = [2 * size + 4 if axis in RAGGED else size for axis, size in zip(dimensions[2:], shape, strict=True)]
            draws = max(1, min(self._chunk_size, _CHUNK_BYTES // (dtype.itemsize * math.prod(roomy))))
            self._arrays[name] = arrays.create_array(
                self._root.require_group(VARIABLES[name].group),
                name,
                dimensions,
                dtype,
                shape=(*self._header.shape, *shape),
                chunks=(1, draws, *roomy),
                fill_value=unwritten(dtype),
            )
            self._reshaped = True
        array = self._arrays[name]
        for axis, size in enumerate(shape, start=2):
            if size > array.shape[axis]:
                self._widen(name, axis, size)
        return array

    def _widen(self, name: str, axis: int, size: int) -> None:
        array, self._reshaped = self._arrays[name], True
        old = array.shape[axis]
        array.resize((*array.shape[:axis], size, *array.shape[axis + 1 :]))
        if VARIABLES[name].padding is None:  # the fill value is the padding, but new chunks must exist
            old = math.ceil(old / array.chunks[axis]) * array.chunks[axis]
        for chain, done in enumerate(self.done):
            if done and old < size:
                array[(chain, slice(done), *[slice(None)] * (axis - 2), slice(old, size))] = padding_of(
                    name, array.dtype
                )

    def _commit(self) -> None:
        if self._reshaped:
            self._write_coordinates()
            self._committed = arrays.consolidate(self._store)
            self._reshaped = False
        complete = all(done == self._header.shape[1] for done in self.done)
        progress = {"complete": complete, "draws_done": list(self.done), "config": self._header.config.as_json()}
        self._committed = self._committed.update_attributes(progress)

    def _write_coordinates(self) -> None:
        for name, array in self._arrays.items():
            group = VARIABLES[name].group
            sizes = dict(zip(array.metadata.dimension_names, array.shape, strict=True))
            stale = {axis: size for axis, size in sizes.items() if self._coordinates.get((group, axis)) != size}
            for axis, values in coordinates(self._header.table, stale).items():
                arrays.extend_coordinate(self._root.require_group(group), axis, values)
                self._coordinates[group, axis] = len(values)
