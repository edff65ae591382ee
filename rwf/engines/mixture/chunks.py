"""The table in runs of rows that fit in the processor's cache, with the settled ones apart."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rwf.mixture.rows import BATCH_ROWS, RowBatch, Rows
from rwf.plugin import Array

_MANY_ROWS = 20_000
"""Rows times forms. With fewer, so many fits are under way at once that only half as long a chunk fits in the cache."""


class Chunk(NamedTuple):
    rows: Rows
    span: slice
    """Of `Chunks.order`."""
    component: int
    """The one that all its rows are sure of, or −1."""
    certain: bool
    """Whether they are so far from all other components that a draw need not measure how far."""
    incomplete: bool
    """Whether it is the place of its component's rows that lack a number."""


class Chunks:
    def __init__(
        self,
        table: Rows,
        settled: Array | None = None,
        certain: Array | bool = False,
        incomplete: Array | bool = False,
        forms: int = 1,
        anchors: Array | None = None,
        rivals: Array | None = None,
    ) -> None:
        """`settled` is each row's component where that is sure, and otherwise −1. Two flags tell such rows apart.

        The draws are shared among so many `forms`. `anchors` are those of `RowBatch`, in the table's order.
        `rivals` (component, component) say which others have any chance of the rows that are settled in each.
        """
        settled = np.full(table.x.shape[0], -1) if settled is None else settled
        kinds = 4 * settled + (settled >= 0) * (2 * incomplete + certain)
        self.table, self.forms, self.anchors = Rows(table.x, table.known, table.covariates), forms, anchors
        self.order, self.chunks, self.rivals = np.argsort(kinds, kind="stable"), list[Chunk](), rivals
        found, sizes = np.unique(kinds, return_counts=True)
        length = min(self.table.batch_rows, BATCH_ROWS if len(kinds) * forms >= _MANY_ROWS else BATCH_ROWS // 2)
        for kind, size, end in zip(found.tolist(), sizes.tolist(), np.cumsum(sizes).tolist(), strict=True):
            ends = np.linspace(end - size, end, 2 + (size - 1) // length).astype(int).tolist()
            for span in (slice(*pair) for pair in pairwise(ends)):
                self.chunks.append(Chunk(self.rows(span), span, kind >> 2, bool(kind & 1), bool(kind & 2)))

    def __iter__(self) -> Iterator[Chunk]:
        return iter(self.chunks)

    @property
    def longest(self) -> int:
        return max(int(chunk.span.stop - chunk.span.start) for chunk in self.chunks)

    def rows(self, span: slice) -> Rows:
        return self.table.part(self.order[span])

    def anchors_of(self, chunk: Chunk) -> Array | None:
        """None if none of its rows has one."""
        anchors = None if self.anchors is None else self.anchors[self.order[chunk.span]]
        return anchors if anchors is not None and (anchors >= 0).any() else None

    def near(self, chunk: Chunk) -> Array | None:
        """The components that its rows could belong to, if those are not all."""
        if chunk.certain:
            return np.array([chunk.component])
        # What is known of a row, or conditioned on, refers to all the components.
        if (
            chunk.component < 0
            or self.rivals is None
            or self.rivals[chunk.component].all()
            or self.table.known is not None
            or self.table.covariates is not None
        ):
            return None
        return np.flatnonzero(self.rivals[chunk.component])

    def batches(self, weights: Array, trust_settled: bool) -> list[RowBatch]:
        """`weights` are (fit, row), in the chunks' order."""
        return [
            RowBatch(
                chunk.rows, weights[:, chunk.span], chunk.component if trust_settled else -1, self.anchors_of(chunk)
            )
            for chunk in self.chunks
        ]
