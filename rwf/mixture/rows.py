"""Rows as a mixture takes them, and the batches that EM runs over."""

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rwf.plugin import Array

BATCH_ROWS = 4096
"""About so many fit in the processor's cache."""
_BATCH_STORED = 2**21
"""The cells in a batch of a sparse table, which is a copy."""
_KEPT_BYTES = 10**9
Kept = TypeVar("Kept")


class _Budget:
    """The memory that the encodings of all parts of a table may take."""

    def __init__(self) -> None:
        self._left, self._lock = _KEPT_BYTES, threading.Lock()

    def allows(self, value: Any) -> bool:
        with self._lock:
            self._left -= (size := _size(value) if self._left > 0 else 0)
            return self._left + size > 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Budget, ()


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. They keep what is worked out from them, for other steps and forms, if memory allows."""

    table: Any
    """(row, column): an array with NaN in missing cells, or a sparse matrix."""
    table_known: Array | None = None
    """Each row's cluster where that is known, and otherwise −1."""
    table_covariates: Array | None = None
    """(row, covariate): what the model is conditional on."""
    places: Any = None
    """Which rows of the table these are, if not all."""
    _budget: _Budget = field(default_factory=_Budget)
    _kept: dict[Hashable, Any] = field(default_factory=dict)
    _making: dict[Hashable, threading.Lock] = field(default_factory=dict)
    """Threads come to the same rows at once, and only the first need work them out."""

    @property
    def x(self) -> Any:
        return self._own(self.table)

    @property
    def count(self) -> int:
        """Unlike `x`, it copies nothing."""
        return len(self._own(np.broadcast_to(False, self.table.shape[0])))

    @property
    def batch_rows(self) -> int:
        return int(min(BATCH_ROWS, 1 + _BATCH_STORED * self.table.shape[0] // (1 + getattr(self.table, "nnz", 0))))

    @property
    def known(self) -> Any:
        return self._own(self.table_known)

    @property
    def covariates(self) -> Any:
        return self._own(self.table_covariates)

    def part(self, places: Array | slice) -> "Rows":
        """Of the whole table. Nothing is copied until it is wanted."""
        return Rows(self.table, self.table_known, self.table_covariates, places, self._budget)

    def parts(self) -> Iterator[tuple[slice, "Rows"]]:
        """The whole table, a batch at a time. Nothing that is worked out from one outlives it."""
        length = self.batch_rows
        for span in (slice(first, first + length) for first in range(0, self.table.shape[0], length)):
            yield span, Rows(self.table, self.table_known, self.table_covariates, span)

    def kept(self, key: Hashable, make: Callable[[], Kept], shared: bool = False) -> Kept:
        """A `shared` value holds only what is kept already."""
        with self._making.setdefault(key, threading.Lock()):
            if (value := self._kept.get(key)) is None:
                value = make()
                if self._budget.allows(() if shared else value):
                    self._kept[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (self.table, self.table_known, self.table_covariates, self.places, self._budget)

    def _own(self, values: Any) -> Any:
        if values is None or self.places is None:
            return values
        if isinstance(self.places, slice) and not isinstance(values, np.ndarray):
            return values[np.arange(*self.places.indices(values.shape[0]))]  # scipy takes a slice far more slowly
        return values[self.places]


class EncodedRows(NamedTuple):
    """Rows as each block of a form wants them."""

    blocks: tuple[Any, ...]
    background: Array
    """log(ε·g(x))"""
    known: Array | None = None
    covariates: Array | None = None


class RowBatch(NamedTuple):
    rows: Rows
    weights: Array
    """(fit, row)"""
    component: int = -1
    """The one that all the rows count in, so that they need not be measured against the others; or −1."""
    anchors: Array | None = None
    """Labels that hold while the mixture is fitted, in place of the rows' known ones."""


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple | list) else int(getattr(value, "nbytes", 0))
