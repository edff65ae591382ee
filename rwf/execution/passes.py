"""Passes over a table in parts. A part is one task, on the threads or the Dask workers that also make the draws."""

import hashlib
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from rwf.data.parquet import Parts
from rwf.data.parts.batches import BatchReader, sampled_cells
from rwf.execution.batches import Batch, Draws, Halted, Sampler
from rwf.execution.blas import serial_blas
from rwf.execution.progress import Progress
from rwf.execution.runner import Workers, run_batches
from rwf.plugin import Array

Totals: TypeAlias = dict[str, Array]
"""Those of several batches are joined: numbers are added, bytes laid end to end, and of texts some are kept."""
Work: TypeAlias = Callable[[int], Iterable[Totals]]
"""From a part's number to the totals of each of its batches. It can be pickled, and may be run twice."""
_MOST_TEXTS = 200


def joined(totals: Totals, more: Mapping[str, Any]) -> Totals:
    for name, values in more.items():
        if (values := np.asarray(values)).dtype.kind == "U":
            totals[name] = np.union1d(totals.get(name, values), values)[:_MOST_TEXTS]
        elif name not in totals:
            totals[name] = values
        else:
            totals[name] = np.append(totals[name], values) if values.dtype == np.uint8 else totals[name] + values
    return totals


@dataclass(frozen=True)
class Passes:
    parts: Parts
    workers: Workers
    progress: Progress
    journal: Path | None = None
    """A folder for the totals of finished passes, so that a run that was killed need not make them again."""

    def run(self, title: str, work: Work, key: Iterable[Any] | None = None) -> Totals:
        """Joined in the parts' order, so that no sum depends on the workers. `key` is all else that sums do."""
        record = None
        if self.journal and key is not None:
            digest = hashlib.sha256(repr((title, self.parts.fingerprint)).encode())
            for own in key:
                digest.update(own.tobytes() if isinstance(own, np.ndarray) else repr(own).encode())
            record = self.journal / f"{digest.hexdigest()}.npz"
            with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), record.open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        sink, count = _Joining(), len(self.parts.parts)
        run_batches(_PartTasks(work), False, count, 1, self.workers, sink, _InRows(title, self.parts, self.progress))
        if record:
            with suppress(OSError):  # one that is cut short fails its checksum, and the pass is made again
                record.parent.mkdir(parents=True, exist_ok=True)
                np.savez(record, **sink.totals)  # type: ignore[arg-type]
        return sink.totals

    def sample(self, places: Array) -> pa.Table:
        """The rows at these places, which rise."""
        totals = self.run("Sampling the rows", partial(_sampled, self.parts, places), [places])
        stream = pa.BufferReader(totals["cells"].tobytes())
        tables = []
        while stream.tell() < stream.size():
            tables.append(pa.ipc.open_stream(stream).read_all())
        return pa.concat_tables(tables)


@dataclass(frozen=True)
class LongTable:
    """All the rows of a table, of which a job holds a sample."""

    passes: Passes
    reader: BatchReader
    key: str = ""
    """It differs wherever the same parts would be read otherwise."""


def _sampled(parts: Parts, places: Array, number: int) -> Iterable[Totals]:
    for cells in sampled_cells(parts, number, places):
        with pa.ipc.new_stream(stream := pa.BufferOutputStream(), cells.schema) as writer:
            writer.write_table(cells)
        yield {"cells": np.frombuffer(stream.getvalue() if len(cells) else b"", np.uint8)}


@dataclass
class _PartTasks(Sampler):
    """To the runner, a part's totals are one draw."""

    work: Work

    def draw(self, batch: Batch, stop: Array) -> Draws:
        totals: Totals = {"parts": np.ones((), int)}
        with serial_blas():
            for more in self.work(batch.first):
                if stop[0]:
                    raise Halted
                joined(totals, more)
        pa.default_memory_pool().release_unused()  # or each thread would keep the most that it ever used
        return {name: np.asarray(values)[None] for name, values in totals.items()}


@dataclass
class _Joining:
    totals: Totals = field(default_factory=dict)
    done: list[int] = field(default_factory=lambda: [0])

    def append(self, chain: int, draws: Draws) -> None:
        joined(self.totals, {name: values[0] for name, values in draws.items()})

    def read(self, chain: int, draw: int) -> Mapping[str, Any]:
        return self.totals

    def flush_if_due(self) -> None:
        """Nothing waits."""


@dataclass
class _InRows(Progress):
    title: str
    parts: Parts
    shown: Progress

    def advance(self, done: int, total: int, text: str = "") -> None:
        self.shown.advance(
            self.parts.parts[done].first if done < total else self.parts.rows, self.parts.rows, self.title
        )
