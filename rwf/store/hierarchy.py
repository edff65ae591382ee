"""The one way in which rwf writes Zarr: groups and arrays file by file, and last the root, which lists them."""

import math
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rwf.store.encoding import METADATA, ArrayLayout, Document, as_bytes, group_document
from rwf.store.files import Files
from rwf.store.schema import RAGGED

COUNTED = {"chain": 2**10, "draw": 2**16} | dict.fromkeys(RAGGED, 2**10)
"""The chunk lengths of coordinates that count from 0. Their chunks are full, so they stay right at any length."""


class Hierarchy:
    def __init__(self, files: Files, run_id: str | None, members: Mapping[str, Document] | None = None) -> None:
        """With a `run_id`, every chunk is sealed with it."""
        self.files, self.run_id = files, run_id
        self.members = dict(members or {})
        """The documents of all groups and arrays, by path."""
        self.reshaped = False
        """Whether they have changed since the root was written."""

    @classmethod
    def new(cls, files: Files) -> "Hierarchy":
        return cls(files, uuid.uuid4().hex if files.leased else None)

    def write_group(self, name: str, dataset: xr.Dataset, appendable: bool = False) -> None:
        """In a group that is `appendable`, coordinates that count from 0 can be lengthened later."""
        self.describe(name, document_of(dataset))
        for key, variable in dataset.variables.items():
            if appendable and key in COUNTED and np.array_equal(variable.values, np.arange(variable.size)):
                self.write_count(f"{name}/{key}", str(key), variable.size)
            else:
                self.write_array(f"{name}/{key}", variable.dims, variable)

    def write_array(self, path: str, dimensions: Any, values: Any, chunks: tuple[int, ...] | None = None) -> None:
        """`values` are sliced a chunk at a time, so they may be lazy."""
        layout = ArrayLayout.of_values(path, dimensions, values, self.run_id, chunks)
        for key, content in layout.encode_all(values):
            self.files.write(key, content)
        self.describe(path, layout.document())

    def write_count(self, path: str, axis: str, size: int) -> None:
        """Write or lengthen the coordinate 0, 1, 2 and so on."""
        length, had = COUNTED[axis], self.members[path]["shape"][0] if path in self.members else 0
        layout = ArrayLayout(path, (axis,), np.dtype(np.int64), (size,), (length,), self.run_id)
        for number in layout.grid()[0][math.ceil(had / length) :]:
            self.files.write(layout.key((number,)), layout.encode(np.arange(number * length, (number + 1) * length)))
        self.describe(path, layout.document())

    def describe(self, path: str, document: Document) -> None:
        if self.members.get(path) != document:
            self.files.write(f"{path}/{METADATA}", as_bytes(document))
            self.members[path], self.reshaped = document, True

    def commit(self, attributes: Mapping[Any, Any]) -> None:
        own = {key: value for key, value in attributes.items() if key != "run_id"}
        own |= {"run_id": self.run_id} if self.run_id else {}
        self.files.write(METADATA, as_bytes(group_document(own, self.members)))
        self.reshaped = False

    def replace(self, tree: xr.DataTree) -> None:
        """Make the store hold this small tree in place of an earlier one with the same groups.

        At every moment the root has the attributes of one tree or the other, and lists only arrays that agree.
        """
        if not self.members:  # the root comes first, so that whatever a kill leaves behind is known as a store
            self.commit(tree.attrs | {"complete": False})
        groups = {name: group.to_dataset() for name, group in tree.children.items()}
        arrays = {f"{name}/{key}": array for name, group in groups.items() for key, array in group.variables.items()}
        outdated = list(self._differing(arrays))
        for name, group in groups.items():
            self.describe(name, document_of(group))
        if outdated:
            self.members = {path: document for path, document in self.members.items() if path not in outdated}
            self.commit(tree.attrs)
        for path in outdated:
            self.files.remove(path)
        for path, array in arrays.items():
            if path not in self.members:
                self.write_array(path, array.dims, array)
        self.commit(tree.attrs)

    def _differing(self, arrays: Mapping[str, xr.Variable]) -> Iterator[str]:
        """The paths of the store's arrays that are not among these, or have other values."""
        for path, document in self.members.items():
            if (array := arrays.get(path)) is not None:
                layout = ArrayLayout.of_values(path, array.dims, array, self.run_id)
                chunks = layout.encode_all(array)
                if document != layout.document() or any(self.files.read(key) != new for key, new in chunks):
                    yield path
            elif document["node_type"] == "array":
                yield path


def document_of(dataset: xr.Dataset) -> Document:
    further = " ".join(str(key) for key in dataset.coords if key not in dataset.dims)
    return group_document(dataset.attrs | ({"coordinates": further} if further else {}))
