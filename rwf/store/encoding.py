"""The bytes of a Zarr v3 hierarchy: its JSON documents and its chunks.

Runs are read through zarr, but written from here. Durability rests on the order of the files, and zarr writes them
concurrently, on a thread that goes on after Ctrl-C.
"""

import gzip
import io
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from rwf.settings import plain
from rwf.store.schema import unwritten

Document: TypeAlias = dict[str, Any]
METADATA = "zarr.json"
DRAW_CHUNK_BYTES = 2**22
_WHOLE_CHUNK_BYTES = 2**23
_NAMED_GZIP = b"\x1f\x8b\x08\x08"
_GZIP_NAME = 10
"""How a gzip stream with a file name begins, and where that name does (RFC 1952)."""
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE)


class Seal(NamedTuple):
    """Whose a chunk is. A writer that is paused as it loses its lease can still land one file in its successor's store.

    The seal is the file name of an uncompressed gzip stream around the chunk, so any Zarr reader passes over it.
    """

    run_id: str
    draws: int
    """Of a chunk of draws, how many the chain had up to its last."""

    def around(self, content: bytes) -> bytes:
        with gzip.GzipFile(f"{self.run_id}-{self.draws}", "wb", 0, sealed := io.BytesIO(), mtime=0) as stream:
            stream.write(content)
        return sealed.getvalue()


def seal_of(content: bytes) -> Seal | None:
    if not content.startswith(_NAMED_GZIP):
        return None
    run_id, _, draws = content[_GZIP_NAME : content.find(0, _GZIP_NAME)].decode("latin-1").partition("-")
    return Seal(run_id, int(draws)) if draws.isdecimal() else None


@dataclass(frozen=True)
class ArrayLayout:
    """An array, but for its values."""

    path: str
    dimensions: tuple[str, ...]
    dtype: np.dtype[Any]
    """`object` for text."""
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    run_id: str | None = None
    """What its chunks are sealed with, if they are."""

    @classmethod
    def of_values(
        cls, path: str, dimensions: Any, values: Any, run_id: str | None, chunks: tuple[int, ...] | None = None
    ) -> Self:
        """For an array that is written once."""
        dtype, names = np.dtype(object if values.dtype.kind in "OUT" else values.dtype), tuple(map(str, dimensions))
        if chunks is None and names[:2] == ("chain", "draw"):
            chunks = (
                1,
                *fitted(values.shape[1:], max(DRAW_CHUNK_BYTES // dtype.itemsize, math.prod(values.shape[2:]))),
            )
        chunks = chunks or fitted(values.shape, _WHOLE_CHUNK_BYTES // dtype.itemsize)
        return cls(path, names, dtype, values.shape, chunks, run_id)

    @classmethod
    def of_document(cls, path: str, document: Document, run_id: str | None) -> Self:
        dtype = np.dtype(object if document["data_type"] == "string" else document["data_type"])
        chunks = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        return cls(path, tuple(document.get("dimension_names") or ()), dtype, tuple(document["shape"]), chunks, run_id)

    @property
    def holds_draws(self) -> bool:
        return self.dimensions[:2] == ("chain", "draw")

    def document(self) -> Document:
        text = self.dtype.kind == "O"
        size = 1 if text else self.dtype.itemsize
        blosc = {"typesize": size, "cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        serializer = ("vlen-utf8", {}) if text else ("bytes", {"endian": "little"})
        steps = [serializer, ("blosc", blosc), *([("gzip", {"level": 0})] if self.run_id else [])]
        codecs = [{"name": name, "configuration": options} for name, options in steps]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": "string" if text else self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN" if self.dtype.kind == "f" else unwritten(self.dtype),
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": list(self.dimensions),
            "attributes": {},
        }

    def grid(self) -> list[range]:
        """The chunks' numbers along each axis."""
        return [range(-(-size // chunk)) for size, chunk in zip(self.shape, self.chunks, strict=True)]

    def key(self, place: tuple[int, ...]) -> str:
        return "/".join([self.path, "c", *map(str, place)])

    def blank(self) -> Any:
        return np.full(self.chunks, unwritten(self.dtype), self.dtype)

    def encode(self, chunk: Any, draws: int = 0) -> bytes:
        flat = np.ascontiguousarray(chunk, self.dtype.newbyteorder("<")).reshape(-1)
        content = bytes(_BLOSC.encode(VLenUTF8().encode(flat) if self.dtype.kind == "O" else flat))
        content = Seal(self.run_id, draws).around(content) if self.run_id else content
        return content + int(google_crc32c.value(content)).to_bytes(4, "little")

    def decode(self, content: bytes) -> Any:
        """Of numbers, from a chunk that is `intact`."""
        compressed = gzip.decompress(content[:-4]) if self.run_id else content[:-4]
        flat = np.frombuffer(_BLOSC.decode(compressed), self.dtype.newbyteorder("<"))
        return flat.astype(self.dtype).reshape(self.chunks)

    def encode_all(self, values: Any) -> Iterator[tuple[str, bytes]]:
        """Every chunk, even one that holds only the fill value: so a lost one shows."""
        for place in itertools.product(*self.grid()):
            part, chunk = np.asarray(values[(*span(place, self.chunks), ...)]), self.blank()
            chunk[(*map(slice, part.shape), ...)] = part
            yield self.key(place), self.encode(chunk, self.shape[1] if self.holds_draws else 0)


def span(place: tuple[int, ...], chunks: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(number * size, (number + 1) * size) for number, size in zip(place, chunks, strict=True))


def fitted(shape: tuple[int, ...], cells: int) -> tuple[int, ...]:
    """`shape`, cut from its first axis on to at most `cells`."""
    return tuple(max(1, min(size, cells // max(1, math.prod(shape[axis + 1 :])))) for axis, size in enumerate(shape))


def intact(content: bytes) -> bool:
    return len(content) > 4 and google_crc32c.value(content[:-4]) == int.from_bytes(content[-4:], "little")


def group_document(attributes: Mapping[Any, Any], members: Mapping[str, Document] | None = None) -> Document:
    """With `members`, by their paths, a root that tells a reader everything in one file."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": plain(attributes)}
    if members is not None:
        listed = dict(sorted(members.items()))  # zarr expects a group's members side by side
        document["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": listed}
    return document


def as_bytes(document: Document) -> bytes:
    return json.dumps(document).encode()
