"""What runs on a Dask scheduler and its workers.

This module is pickled by value and imports rwf only by name, so a process that lacks rwf, or has another, can load it
and say so. Otherwise such a worker would fail to start while a run is on the scheduler.
"""

import asyncio
import pickle
import sys
import threading
import time
from importlib import import_module
from typing import Any

import cloudpickle
import distributed

cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Shipment(distributed.WorkerPlugin):  # type: ignore[misc]
    """A pickled sampler, data included. The scheduler hands it to each worker once, also to one that joins later.

    The first batch unpacks it, so that a failure reaches the caller and not just a worker's log.
    """

    def __init__(self, pickled: bytes, needs: dict[str, str]) -> None:
        self._pickled, self._needs = pickled, needs
        self._sampler: Any = None
        self._stop = bytearray(1)

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def teardown(self, worker: Any) -> None:
        self._stop[0] = 1

    def unpack(self) -> list[str]:
        """What keeps this worker from drawing, if anything does."""
        with self._lock:
            if self._sampler is None:
                if faults := faults_here(self._needs):
                    return faults
                try:
                    self._sampler, self._pickled = pickle.loads(self._pickled), b""
                except (ImportError, AttributeError) as error:
                    return [f"cannot import the model's code ({error})"]
            return []

    def draw(self, batch: bytes) -> tuple[dict[str, Any], dict[str, Any], float]:
        """The draws in the narrowest types that hold them, their own types, and the seconds that they took."""
        import numpy as np

        start = time.perf_counter()
        draws = self._sampler.draw(pickle.loads(batch), np.frombuffer(self._stop, np.uint8))
        seconds, narrowed = time.perf_counter() - start, dict(draws)
        for name, values in draws.items():  # labels are most of the traffic, and usually fit in a byte
            if values.dtype.kind == "i" and values.min(initial=0) >= 0:
                narrowed[name] = values.astype(np.min_scalar_type(values.max(initial=0)))
        return narrowed, {name: values.dtype for name, values in draws.items()}, seconds


class Cleaner(distributed.SchedulerPlugin):  # type: ignore[misc]
    """Takes a run's shipment off the cluster when its client goes, as a killed one cannot."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._cleaning = asyncio.ensure_future(clear_away(self.name, scheduler))


async def clear_away(name: str, dask_scheduler: Any) -> None:
    if name in dask_scheduler.plugins:
        dask_scheduler.remove_plugin(name)
    if name in dask_scheduler.worker_plugins:
        await dask_scheduler.unregister_worker_plugin(None, name)


def draw_batch(name: str, batch: bytes) -> tuple[str, list[str], Any]:
    """The task that a worker runs. It gives the worker's address, its faults, and if it has none the draws."""
    worker = distributed.get_worker()
    shipment = worker.plugins.get(name)
    faults = ["could not load this run; its log says why"] if shipment is None else shipment.unpack()
    return worker.address, faults, None if faults else shipment.draw(batch)


def rwf_backlog(number: int) -> None:
    """Stands for work that is still to be submitted. It is meant for a worker that does not exist, so it never runs."""


def faults_here(needs: dict[str, str]) -> list[str]:
    try:
        if (version := import_module("rwf").__version__) != needs["rwf"]:
            return [f"has rwf {version}, not {needs['rwf']}"]
        return list(import_module("rwf.execution.fitness").shortfalls(needs))
    except Exception as error:
        return [f"cannot import rwf ({error})"]
