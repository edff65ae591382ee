"""The table in runs of rows that fit in the processor's cache, each encoded once if memory allows."""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rwf.engines.finite.em import Mixture, Rows
from rwf.plugin import Array

CHUNK_ROWS = 4096
_MANY_ROWS = 20_000
"""Rows times forms. With fewer, so many fits are under way at once that only half as long a chunk fits in the cache."""
_KEPT_BYTES = 10**9


class Chunk(NamedTuple):
    span: slice
    """Of `Chunks.order`."""
    cluster: int
    """The cluster that all its rows are sure of, or −1."""
    certain: bool
    """Whether they are so far from all other clusters that a draw need not measure how far."""
    incomplete: bool
    """Whether it is the place of its cluster's rows that lack a number."""

    @property
    def clusters(self) -> slice:
        """Those that its rows may be in."""
        return slice(0, None) if self.cluster < 0 else slice(self.cluster, self.cluster + 1)


class Chunks:
    def __init__(
        self,
        x: Any,
        settled: Array | None = None,
        certain: Array | bool = False,
        incomplete: Array | bool = False,
        forms: int = 1,
    ) -> None:
        """`settled` is each row's cluster where that is sure, and otherwise −1. Two flags tell such rows apart.

        The draws are shared among so many `forms`.
        """
        settled = np.full(x.shape[0], -1) if settled is None else settled
        kinds = 4 * settled + (settled >= 0) * (2 * incomplete + certain)
        self.x, self.order, self.chunks, self.forms = x, np.argsort(kinds, kind="stable"), list[Chunk](), forms
        found, sizes = np.unique(kinds, return_counts=True)
        length = CHUNK_ROWS if len(kinds) * forms >= _MANY_ROWS else CHUNK_ROWS // 2
        for kind, size, end in zip(found.tolist(), sizes.tolist(), np.cumsum(sizes).tolist(), strict=True):
            ends = np.linspace(end - size, end, 2 + (size - 1) // length).astype(int).tolist()
            self.chunks += [Chunk(slice(*pair), kind >> 2, bool(kind & 1), bool(kind & 2)) for pair in pairwise(ends)]
        self._forget()

    def __iter__(self) -> Iterator[Chunk]:
        return iter(self.chunks)

    def __getstate__(self) -> Sequence[Any]:
        return self.x, self.order, self.chunks, self.forms

    def __setstate__(self, state: Sequence[Any]) -> None:
        self.x, self.order, self.chunks, self.forms = state
        self._forget()

    @property
    def longest(self) -> int:
        return max(int(chunk.span.stop - chunk.span.start) for chunk in self.chunks)

    def values(self, chunk: Chunk) -> Any:
        return self.x[self.order[chunk.span]]

    def rows(self, mixture: Mixture, chunk: Chunk) -> Rows:
        key = mixture.form.name, chunk.span.start
        if (rows := self._rows.get(key)) is None:
            known = dict(self._encodings.get(chunk.span.start, {}))
            before, x = _size(list(known.values())), self.values(chunk)
            rows = mixture.encode(x, known, share=x.shape[0] / len(self.order))
            with self._lock:
                if self._bytes < _KEPT_BYTES:
                    self._bytes += _size(list(known.values())) - before + rows.background.nbytes
                    self._encodings[chunk.span.start], self._rows[key] = known, rows
        return rows

    def _forget(self) -> None:
        self._lock, self._bytes = threading.Lock(), 0
        self._rows: dict[tuple[str, int], Rows] = {}
        self._encodings: dict[int, dict[Any, Any]] = {}


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple | list) else int(getattr(value, "nbytes", 0))
