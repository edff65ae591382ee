"""A resumed stream may be given new rows, or its old input over again. Checksums of the rows tell which."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from rwf.data.streaming import Arrivals
from rwf.errors import InputError
from rwf.plugin import Array

_OPENING_ROWS = 32


class Trail(NamedTuple):
    """What is remembered of some input."""

    rows: int = 0
    checksum: int = 0
    opening: tuple[int, ...] = ()
    """The checksum of each of its first rows."""

    @classmethod
    def of(cls, rows: int, checksum: int, opening: Sequence[int]) -> Self:
        return cls(rows, checksum, tuple(opening))

    def extended(self, values: Array) -> "Trail":
        if not len(values):
            return self
        values = np.ascontiguousarray(values, "<f8")
        opening = (zlib.crc32(row.data) for row in values[: _OPENING_ROWS - len(self.opening)])
        return Trail(self.rows + len(values), zlib.crc32(values.data, self.checksum), (*self.opening, *opening))


def unread(blocks: Iterator[Arrivals], trails: Sequence[Trail]) -> tuple[Trail, Iterator[Arrivals]]:
    """The trail that the input begins by repeating, or an empty one, and the rows that follow it."""
    trails, seen, peeked = [trail for trail in trails if trail.rows], Trail(), []
    while trails and (block := next(blocks, None)) is not None:
        if len(block.values) or block.notes:
            peeked.append(block)
        seen = seen.extended(block.values)
        trails = [trail for trail in trails if trail.opening[: seen.rows] == seen.opening[: trail.rows]]
        if trails and len(seen.opening) >= len(trails[0].opening):
            break
    rest = chain(peeked, blocks)
    repeated = next((trail for trail in trails if len(seen.opening) >= len(trail.opening)), None)
    return (Trail(), rest) if repeated is None else (repeated, _after(repeated, rest))


def _after(trail: Trail, blocks: Iterator[Arrivals]) -> Iterator[Arrivals]:
    seen = Trail()
    for block in blocks:
        count = trail.rows - seen.rows
        seen = seen.extended(block.values[:count])
        if seen.rows == trail.rows:
            if seen != trail:
                break
            return chain([block.after(count)], blocks)
    raise InputError(
        f"The input begins like the {trail.rows:,} rows that the stream has had, but does not repeat them all. "
        "Give them unchanged, or only what follows them. If these rows are all new, add --new-rows."
    )
