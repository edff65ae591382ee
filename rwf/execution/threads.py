"""The threads of one run. Kernels run on them, so that the main thread stays free to hear Ctrl-C."""

import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

import numpy as np

from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.progress import Progress
from rwf.plugin import Array

Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    def __init__(self, count: int | None = None, progress: Progress | None = None) -> None:
        self.slots = count or core_count()
        self.progress = progress or Progress()
        self.stop = np.zeros(1, np.uint8)
        """Kernels poll this."""
        self._pool = ThreadPoolExecutor(self.slots, thread_name_prefix="rwf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop[0] = 1
        self._pool.shutdown(wait=kind is None, cancel_futures=True)

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """Only the thread that made this object may call it."""
        futures = [self._pool.submit(function, item) for item in items]
        for future in futures:
            while not wait([future], timeout=0.2).done:  # on Windows, Ctrl-C does not end a wait
                pass
            future.result()
        return [future.result() for future in futures]

    def call(self, function: Callable[[], Result]) -> Result:
        return self.map(lambda _: function(), [None])[0]

    def submit(self, sampler: Sampler, batch: Batch) -> Future[tuple[Draws, float]]:
        return self._pool.submit(timed_draw, sampler, batch, self.stop)

    def expect(self, seconds: float, threads: float) -> None:
        """Their number is fixed."""


def timed_draw(sampler: Sampler, batch: Batch, stop: Array) -> tuple[Draws, float]:
    start = time.perf_counter()
    return sampler.draw(batch, stop), time.perf_counter() - start
