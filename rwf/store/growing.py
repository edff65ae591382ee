"""One variable of a store, which grows by draws and along its ragged dimensions."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from rwf.store.encoding import DRAW_CHUNK_BYTES, ArrayLayout, Seal, fitted, span
from rwf.store.files import Files
from rwf.store.reader import read_chunk
from rwf.store.schema import RAGGED, declared, padding_of, unwritten

_DRAW_BYTES = 2**27
"""A larger draw is split over chunks."""


def layout_to_grow(
    name: str, axes: dict[str, int], dtype: np.dtype[Any], chunk_size: int, run_id: str | None
) -> ArrayLayout:
    """A chunk leaves room along ragged dimensions, so that growth seldom needs more chunks."""
    roomy = tuple(2 * size + 4 if axis in RAGGED else size for axis, size in axes.items())[2:]
    within = fitted(roomy, _DRAW_BYTES // dtype.itemsize)
    draws = max(1, min(chunk_size, DRAW_CHUNK_BYTES // (dtype.itemsize * math.prod(within))))
    path = f"{declared(name).group}/{name}"
    return ArrayLayout(path, tuple(axes), dtype, tuple(axes.values()), (1, draws, *within), run_id)


class GrowingArray:
    def __init__(self, files: Files, location: str, layout: ArrayLayout) -> None:
        self._files, self._location, self.layout = files, location, layout
        self._padding = padding_of(layout.path.rpartition("/")[2], layout.dtype)

    def read(self, chain: int, draw: int) -> Any:
        layout = self.layout
        number, offset = divmod(draw, layout.chunks[1])
        values: Any = np.empty(layout.shape[2:], layout.dtype)
        for place in itertools.product(*layout.grid()[2:]):
            part = values[(*span(place, layout.chunks[2:]), ...)]
            part[...] = self._load((chain, number, *place), draw + 1)[(0, offset, *map(slice, part.shape))]
        return values[()]

    def widen(self, shape: tuple[int, ...], done: list[int]) -> None:
        """Make room for draws of this shape. The draws that are `done` get their padding in any new chunks."""
        old = self.layout
        wide = replace(old, shape=(*old.shape[:2], *map(max, shape, old.shape[2:])))
        nothing = np.empty((0,) * (1 + len(shape)), old.dtype)
        for place in set(itertools.product(*wide.grid()[2:])) - set(itertools.product(*old.grid()[2:])):
            for chain, count in enumerate(done):
                self._write_at(chain, place, 0, count, nothing)
        self.layout = wide

    def write(self, chain: int, first: int, values: Any) -> None:
        for place in itertools.product(*self.layout.grid()[2:]):
            part = values[(slice(None), *span(place, self.layout.chunks[2:]))]
            self._write_at(chain, place, first, first + len(values), part)

    def _write_at(self, chain: int, place: tuple[int, ...], first: int, end: int, values: Any) -> None:
        """Draws `first` up to `end`, at one place along the other axes: `values`, and padding around them."""
        layout, size = self.layout, self.layout.chunks[1]
        for number in range(first // size, -(-end // size)):
            low, high = max(first - number * size, 0), min(end - number * size, size)
            chunk = self._load((chain, number, *place), first) if low else np.empty(layout.chunks, layout.dtype)
            part = values[number * size + low - first : number * size + high - first]
            if part.shape != chunk[0, low:high].shape:
                chunk[0, low:high] = self._padding
            chunk[0, low:][tuple(map(slice, part.shape))] = part
            chunk[0, high:] = unwritten(layout.dtype)
            self._files.write(layout.key((chain, number, *place)), layout.encode(chunk, number * size + high))

    def _load(self, place: tuple[int, ...], draws: int) -> Any:
        seal = Seal(self.layout.run_id, draws) if self.layout.run_id else None
        return self.layout.decode(read_chunk(self._files, self.layout.key(place), self._location, seal))
