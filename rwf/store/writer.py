"""Draws on their way into a Zarr store.

Chunks are replaced atomically, and only ever by ones that hold all their counted draws. The root's `draws_done` is
written after them, so it never counts a draw that is not there. A step that was cut short can be done again.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import StoreError
from rwf.execution.batches import Draws
from rwf.store import reader
from rwf.store.encoding import METADATA, Document, Layout, as_bytes, group_document
from rwf.store.files import files_at
from rwf.store.growing import GrowingArray
from rwf.store.schema import RAGGED, declared, dimensions_of, in_writing_order, padded
from rwf.store.tree import Header, coordinates

_BUFFER_BYTES = 2**24
_PATIENCE = 25
"""After writing, wait this multiple of the time that it took; and at least a second, unless a chunk is finished."""
_COUNTED = {"chain": 2**10, "draw": 2**16} | dict.fromkeys(RAGGED, 2**10)
"""The chunk lengths of coordinates that count from 0. Their chunks are full, so they stay right at any length."""


class StoreSink:
    def __init__(self, location: str, header: Header, chunk_size: int, done: list[int] | None) -> None:
        """With draws `done`, go on from the store that is there. Otherwise the location must hold no group."""
        self._location, self._header, self._chunk_size = location, header, chunk_size
        self._files = files_at(location)
        self.done = list(done or [0] * header.shape[0])
        self._waiting: dict[int, list[Draws]] = {}
        self._waiting_bytes = self._waiting_draws = 0
        self._arrays: dict[str, GrowingArray] = {}
        self._members: dict[str, Document] = {}
        self._attributes = header.attributes()
        self._reshaped = False
        with self._writing():
            if any(self.done):
                self._reopen()
            else:
                self._create()
            self._describe_arrays()
            self._commit(self.done)
        self._written_at, self._rest = time.monotonic(), 0.0

    def read(self, chain: int, draw: int) -> dict[str, Any]:
        return {name: array.read(chain, draw) for name, array in self._arrays.items()}

    def append(self, chain: int, draws: Draws) -> None:
        self._waiting.setdefault(chain, []).append(draws)
        self._waiting_draws += len(next(iter(draws.values())))
        self._waiting_bytes += sum(values.nbytes + 200 for values in draws.values())  # an array has a header too
        if self._waiting_bytes > _BUFFER_BYTES:
            self.flush()

    def flush_if_due(self) -> None:
        finished_chunk = self._waiting_draws >= self._chunk_size * len(self.done)
        if time.monotonic() - self._written_at > max(self._rest, 0.0 if finished_chunk else 1.0):
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        start, done = time.monotonic(), list(self.done)
        with self._writing():
            self._make_room([batch for batches in self._waiting.values() for batch in batches])
            for chain, batches in self._waiting.items():
                for name in in_writing_order(batches[0]):
                    array = self._arrays[name]
                    values = np.concatenate([padded(name, batch[name], array.layout.shape[2:]) for batch in batches])
                    array.write(chain, self.done[chain], values)
                    done[chain] = self.done[chain] + len(values)
            self._commit(done)
        self.done, self._waiting, self._waiting_bytes, self._waiting_draws = done, {}, 0, 0
        self._written_at = time.monotonic()
        self._rest = _PATIENCE * (self._written_at - start)

    def tree(self) -> xr.DataTree:
        return reader.open(self._location)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._waiting = {}
            raise StoreError(
                f"Cannot write to {self._location}: {error.strerror or error}. The draws that it holds are safe. "
                "Make room or mend the permissions, then run again with --resume."
            ) from None

    def _create(self) -> None:
        self._commit(self.done)  # the root comes first, so that whatever a kill leaves behind is known as a store
        for name, dataset in self._header.groups().items():
            further = " ".join(str(key) for key in dataset.coords if key not in dataset.dims)
            self._describe(name, group_document(dataset.attrs | ({"coordinates": further} if further else {})))
            for key, variable in dataset.variables.items():
                self._write_whole(f"{name}/{key}", variable.dims, variable.values)
        for name in ("posterior", "sample_stats"):
            self._describe(name, group_document({}))

    def _reopen(self) -> None:
        self._members = reader.members_of(reader.read_root(self._location), self._location)
        for path, document in self._members.items():
            group, _, name = path.partition("/")
            if group == declared(name).group and document.get("dimension_names", [])[:2] == ["chain", "draw"]:
                layout = Layout.of_document(path, document)
                if layout.document() != document:
                    raise StoreError(f"Cannot resume {self._location}: another program wrote it. Use another --out.")
                layout = replace(layout, shape=(*self._header.shape, *layout.shape[2:]))
                self._arrays[name] = GrowingArray(self._files, self._location, layout)

    def _make_room(self, batches: list[Draws]) -> None:
        """The new shapes go out before the draws that need them, so that no reader finds a draw cut short."""
        for name, values in batches[0].items():
            shape = tuple(map(max, zip(*(batch[name].shape[1:] for batch in batches), strict=True)))
            if name not in self._arrays:
                dimensions = dimensions_of(name, self._header.forms, values)
                axes = dict(zip(dimensions, (*self._header.shape, *shape), strict=True))
                self._arrays[name] = GrowingArray.new(
                    self._files, self._location, name, axes, values.dtype, self._chunk_size
                )
            self._arrays[name].widen(shape, self.done)
        self._describe_arrays()
        if self._reshaped:
            self._commit(self.done)

    def _describe_arrays(self) -> None:
        for name, array in self._arrays.items():
            for axis, size in zip(array.layout.dimensions, array.layout.shape, strict=True):
                self._write_coordinate(f"{declared(name).group}/{axis}", axis, size)
            self._describe(array.layout.path, array.layout.document())

    def _write_coordinate(self, path: str, axis: str, size: int) -> None:
        old = Layout.of_document(path, self._members[path]) if path in self._members else None
        if axis in _COUNTED:
            layout = Layout(path, (axis,), np.dtype(np.int64), (size,), (length := _COUNTED[axis],))
            for number in layout.grid()[0][len(old.grid()[0]) if old else 0 :]:
                counts = np.arange(number * length, (number + 1) * length)
                self._files.write(layout.key((number,)), layout.encode(counts))
            self._describe(path, layout.document())
        elif old is None and (names := coordinates(self._header.table, {axis: size})):
            self._write_whole(path, (axis,), names[axis])

    def _write_whole(self, path: str, dimensions: Any, values: Any) -> None:
        layout = Layout.of_values(path, dimensions, values)
        for key, content in layout.encode_all(values):
            self._files.write(key, content)
        self._describe(path, layout.document())

    def _describe(self, path: str, document: Document) -> None:
        if self._members.get(path) != document:
            self._files.write(f"{path}/{METADATA}", as_bytes(document))
            self._members[path], self._reshaped = document, True

    def _commit(self, done: list[int]) -> None:
        progress = {"complete": all(count == self._header.shape[1] for count in done), "draws_done": done}
        self._files.write(METADATA, as_bytes(group_document(self._attributes | progress, self._members)))
        self._reshaped = False
