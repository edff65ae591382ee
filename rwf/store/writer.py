"""Draws on their way into a Zarr store.

Chunks are replaced atomically, and only ever by ones that hold all their counted draws. The root's `draws_done` is
written after them, so it never counts a draw that is not there. A step that was cut short can be done again.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import StoreError
from rwf.execution.batches import Draws
from rwf.store import reader
from rwf.store.encoding import ArrayLayout, group_document
from rwf.store.files import Files, files_at
from rwf.store.growing import GrowingArray, layout_to_grow
from rwf.store.hierarchy import COUNTED, Hierarchy
from rwf.store.schema import ANNOTATIONS, declared, dimensions_of, in_writing_order, padded
from rwf.store.tree import Header, coordinates

_BUFFER_BYTES = 2**24
_PATIENCE = 25
"""After writing, wait this multiple of the time that it took; and at least a second, unless a chunk is finished."""


class StoreSink:
    def __init__(self, files: Files, location: str, header: Header, chunk_size: int, done: list[int] | None) -> None:
        """With draws `done`, go on from the store that is there. Otherwise the location must hold no group."""
        self._location, self._header, self._chunk_size = location, header, chunk_size
        self._files, self._hierarchy = files, Hierarchy.new(files)
        self.done = list(done or [0] * header.shape[0])
        self._waiting: dict[int, list[Draws]] = {}
        self._waiting_bytes = self._waiting_draws = 0
        self._arrays: dict[str, GrowingArray] = {}
        self._attributes = header.attributes()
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
        with self._writing():
            tree = reader.tree_of(files_at(self._location) if self._files.leased else self._files, self._location)
            self._files.check_lock()  # or these could be a successor's draws
        return tree

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            with suppress(OSError):
                self._files.check_lock()  # a chunk that is missing or another's may be a successor's doing
            raise
        except OSError as error:
            self._waiting = {}
            raise StoreError(
                f"Cannot write to {self._location}: {error.strerror or error}. The draws that it holds are safe. "
                "Make room or mend the permissions, then run again with --resume."
            ) from None

    def _create(self) -> None:
        self._commit(self.done)  # the root comes first, so that whatever a kill leaves behind is known as a store
        for name, dataset in self._header.groups().items():
            self._hierarchy.write_group(name, dataset)
        for name in ("posterior", "sample_stats"):
            self._hierarchy.describe(name, group_document({}))

    def _reopen(self) -> None:
        root = reader.read_root(self._location, files=self._files)
        members, run_id = reader.members_of(root, self._location), root["attributes"].get("run_id")
        self._hierarchy = Hierarchy(self._files, run_id, members)
        self._attributes["notes"] = root["attributes"].get("notes", [])  # they tell how the stored settings were chosen
        self._attributes |= {key: value for key, value in root["attributes"].items() if key in ANNOTATIONS}
        for path, document in members.items():
            group, _, name = path.partition("/")
            if group != declared(name).group or document["node_type"] != "array":
                continue
            layout = ArrayLayout.of_document(path, document, run_id)
            if layout.document() != document or (name in COUNTED and layout.chunks != (COUNTED[name],)):
                raise StoreError(
                    f"Cannot resume {self._location}: another program wrote it, or it holds a choice of a run's draws. "
                    "Use another --out."
                )
            if layout.holds_draws:
                layout = replace(layout, shape=(*self._header.shape, *layout.shape[2:]))
                self._arrays[name] = GrowingArray(self._files, self._location, layout)

    def _make_room(self, batches: list[Draws]) -> None:
        """The new shapes go out before the draws that need them, so that no reader finds a draw cut short."""
        for name, values in batches[0].items():
            shape = tuple(map(max, zip(*(batch[name].shape[1:] for batch in batches), strict=True)))
            if name not in self._arrays:
                dimensions = dimensions_of(name, self._header.forms, values)
                axes = dict(zip(dimensions, (*self._header.shape, *shape), strict=True))
                layout = layout_to_grow(name, axes, values.dtype, self._chunk_size, self._hierarchy.run_id)
                self._arrays[name] = GrowingArray(self._files, self._location, layout)
            self._arrays[name].widen(shape, self.done)
        self._describe_arrays()
        if self._hierarchy.reshaped:
            self._commit(self.done)

    def _describe_arrays(self) -> None:
        hierarchy = self._hierarchy
        for name, array in self._arrays.items():
            for axis, size in zip(array.layout.dimensions, array.layout.shape, strict=True):
                path = f"{declared(name).group}/{axis}"
                if axis in COUNTED:
                    hierarchy.write_count(path, axis, size)
                elif path not in hierarchy.members and (labels := coordinates(self._header.table, {axis: size})):
                    hierarchy.write_array(path, (axis,), labels[axis])
            hierarchy.describe(array.layout.path, array.layout.document())

    def _commit(self, done: list[int]) -> None:
        complete = all(count == self._header.shape[1] for count in done)
        self._hierarchy.commit(self._attributes | {"complete": complete, "draws_done": done})
