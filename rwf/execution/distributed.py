"""Batches of draws on Dask workers. They only compute: the pilot and the store stay with the caller.

The sampler, data included, travels as a worker plugin. The scheduler hands it to each worker once, and also to one
that joins or restarts later, whereas scattered data would be lost with the workers that held it.
"""

import asyncio
import hashlib
import inspect
import io
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

import rwf
from rwf.engines.config import Config
from rwf.errors import InputError, PluginError, RwfWarning, counted
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.threads import core_count, timed_draw
from rwf.plugin import Array
from rwf.plugin.registry import registry

try:
    import cloudpickle
    import dask
    import distributed
except ImportError:
    raise InputError('--scheduler needs Dask. Install the extra, in a clone of rwf: pip install ".[dask]"') from None

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 60
_RECOUNT_SECONDS = 2.0
_LOOPBACK = "127.0.0.1"

Needs = dict[str, str]
"""What a run needs of a worker: for `rwf`, and for a plugin as `loss name` or `prior name`, its version."""
_Parcel = tuple[Draws, dict[str, np.dtype[Any]], float]
"""A batch in transit: its draws in the narrowest types that hold them, their own types, and the seconds they took."""


@contextmanager
def connect(scheduler: Any, config: Config) -> Iterator["DaskWorkers"]:
    """`scheduler` is an address, `local`, or a client, which is left open."""
    with ExitStack() as stack:
        client = _client(scheduler, config, stack)
        workers = DaskWorkers(client, needs_of(config))
        stack.callback(workers.close)
        try:
            workers.check(need_worker=isinstance(scheduler, str))
            yield workers
        except distributed.KilledWorker as error:
            raise InputError(
                f"Workers keep dying on one batch, the last at {error.last_worker.address}. "
                "Look in their logs, give them more memory, then run again with --resume."
            ) from None
        except (CancelledError, OSError, RuntimeError) as error:
            cut_off = isinstance(error, CancelledError | TimeoutError | distributed.comm.CommClosedError)
            if client.status == "running" and not cut_off:
                raise
            raise InputError(
                "The Dask scheduler went away, or cancelled the work. A store keeps its finished draws: "
                "run again with --resume."
            ) from None


class DaskWorkers:
    def __init__(self, client: Any, needs: Needs) -> None:
        self._client, self._needs = client, needs
        self._name = f"rwf-{uuid.uuid4().hex}"
        self._sampler: Sampler | None = None
        self._pending: set[Future[tuple[Draws, float]]] = set()
        self._threads, self._counted_at = -1, -_RECOUNT_SECONDS

    @property
    def slots(self) -> int:
        """Counted afresh now and then, since workers come and go."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            threads = sum(self._ask("ncores").values())
            if threads == 0 and self._threads != 0:
                warnings.warn("The Dask scheduler has no workers. Waiting for one.", RwfWarning, stacklevel=2)
            self._threads, self._counted_at = threads, time.monotonic()
        return max(1, self._threads)

    def check(self, need_worker: bool) -> None:
        """Name the workers that cannot make this run's draws. A caller's own cluster may start them on demand."""
        if self.slots and self._threads == 0 and need_worker:
            try:
                self._client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"No worker joined the Dask scheduler within {FIRST_WORKER_SECONDS} seconds. "
                    f"Start some with: dask worker {self._client.scheduler.address}"
                ) from None
        answers = self._client.run(_inspector(self._needs), on_error="ignore")
        if unfit := {address: faults for address, faults in answers.items() if faults}:
            address, faults = min(unfit.items())
            others = f" {counted(len(unfit) - 1, 'other worker')} cannot run it either." if len(unfit) > 1 else ""
            raise _unfit(address, faults, others)

    def submit(self, sampler: Sampler, batch: Batch) -> Future[tuple[Draws, float]]:
        if sampler is not self._sampler:
            shipment, self._sampler = _Shipment(_pickled(sampler), self._needs), sampler
            self._client.register_plugin(shipment, name=self._name)
        sent = self._client.submit(draw_batch, self._name, batch, pure=False)
        received = asyncio.run_coroutine_threadsafe(_receive(sent), self._client.loop.asyncio_loop)
        self._pending.add(received)
        received.add_done_callback(self._pending.discard)
        return received

    def close(self) -> None:
        """Stop the draws that are under way, and take the data off the workers."""
        if self._sampler is not None and self._client.status == "running":
            with suppress(OSError, ValueError, CancelledError):
                for future in list(self._pending):
                    future.cancel()
                self._ask("unregister_worker_plugin", timeout=1.0, name=self._name)

    def _ask(self, question: str, timeout: float = 120.0, **details: Any) -> Any:
        """The client's own methods would wait without end for a scheduler that has gone."""
        if self._client.status != "running":
            raise CancelledError
        return self._client.sync(getattr(self._client.scheduler, question), callback_timeout=timeout, **details)


class _Shipment(distributed.WorkerPlugin):  # type: ignore[misc]
    """Unpacked by the first batch, so that a failure reaches the caller and not just a worker's log."""

    def __init__(self, pickled: bytes, needs: Needs) -> None:
        self._pickled, self._needs = pickled, needs
        self._sampler: Sampler | None = None

    def setup(self, worker: Any) -> None:
        self._address, self._lock, self.stop = worker.address, threading.Lock(), np.zeros(1, np.uint8)

    def teardown(self, worker: Any) -> None:
        self.stop[0] = 1

    def sampler(self) -> Sampler:
        with self._lock:
            if self._sampler is None:
                if faults := shortfalls(self._needs):  # this worker joined after the check
                    raise _unfit(self._address, faults)
                try:
                    self._sampler, self._pickled = pickle.loads(self._pickled), b""
                except (ImportError, AttributeError) as error:
                    raise _unfit(self._address, [f"cannot import the model's code ({error})"]) from None
            return self._sampler


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # pydantic keeps the locals of the function that defines a class, such as the client, to resolve annotations.
        if isinstance(value, type) and vars(value).get("__pydantic_parent_namespace__"):
            setattr(value, "__pydantic_parent_namespace__", None)  # noqa: B010
        return super().reducer_override(value)


def _pickled(sampler: Sampler) -> bytes:
    try:
        _Pickler(buffer := io.BytesIO()).dump(sampler)
    except (TypeError, pickle.PicklingError) as error:
        raise PluginError(
            f"The model cannot be sent to Dask workers: {error}. Install its plugin as a package, here and there."
        ) from None
    return buffer.getvalue()


def draw_batch(name: str, batch: Batch) -> _Parcel:
    """The task that a worker runs."""
    worker = distributed.get_worker()
    if (shipment := worker.plugins.get(name)) is None:
        raise _unfit(worker.address, ["could not load this run; its log says why"])
    draws, seconds = timed_draw(shipment.sampler(), batch, shipment.stop)
    return {key: _narrowed(draws[key]) for key in draws}, {key: draws[key].dtype for key in draws}, seconds


def _narrowed(values: Array) -> Array:
    """Labels are most of the traffic, and usually fit in a byte."""
    if values.dtype.kind != "i" or values.min(initial=0) < 0:
        return values
    return values.astype(np.min_scalar_type(values.max(initial=0)))


async def _receive(sent: Any) -> tuple[Draws, float]:
    """Dask's own executor fails if a worker dies just after a fetch, and waits for ever if the fetch fails."""
    try:
        draws, dtypes, seconds = await sent.client.gather(sent, asynchronous=True)
    finally:
        sent.release()
    return {key: draws[key].astype(dtypes[key], copy=False) for key in draws}, seconds


def needs_of(config: Config) -> Needs:
    """A class that was passed as an object and is not installed travels with the sampler."""
    needs = {"rwf": rwf.__version__}
    for plugin in (config.loss, config.prior):
        entry = registry().entries[plugin.section].get(plugin.name)
        if entry is not None and entry.item is type(plugin):
            needs[f"{plugin.section} {plugin.name}"] = _version_of(entry)
    return needs


def shortfalls(needs: Needs) -> list[str]:
    """How this process differs from the caller's."""
    faults = []
    for what, wanted in needs.items():
        section, _, name = what.partition(" ")
        entry = registry().entries[section].get(name) if name else None
        if name and entry is None:
            faults.append(f"lacks the {section} {name!r}, of {wanted}")
        elif (found := _version_of(entry) if name else rwf.__version__) != wanted:
            faults.append(f"has {f'the {section} {name!r} of' if name else 'rwf'} {found}, not {wanted}")
    return faults


def _version_of(entry: Any) -> str:
    """With a fingerprint of the source, because a plugin under development changes without a new number."""
    try:
        source = inspect.getsource(inspect.getmodule(entry.item) or entry.item)
    except (OSError, TypeError):
        return str(entry.source)
    return f"{entry.source} (source {hashlib.sha256(source.encode()).hexdigest()[:8]})"


def _inspector(needs: Needs) -> Callable[[], list[str]]:
    def inspect_worker() -> list[str]:
        # A local function is pickled whole, so this runs even where rwf is missing or different.
        from importlib import import_module

        try:
            if (version := import_module("rwf").__version__) != needs["rwf"]:
                return [f"has rwf {version}, not {needs['rwf']}"]
            return list(import_module("rwf.execution.distributed").shortfalls(needs))
        except Exception as error:
            return [f"cannot import rwf ({error})"]

    return inspect_worker


def _unfit(address: str, faults: list[str], others: str = "") -> PluginError:
    return PluginError(
        f"The Dask worker {address} {' and '.join(faults)}.{others} "
        "Install the same rwf and plugins there as here, and restart the workers."
    )


def _client(scheduler: Any, config: Config, stack: ExitStack) -> Any:
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Give an ordinary one that is running.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address, 'local' or a distributed.Client, not {scheduler!r}.")
    target = _local_cluster(config.run.threads or core_count(), stack) if scheduler == "local" else scheduler
    try:
        client = _connected(target) if scheduler != "local" else distributed.Client(target, set_as_default=False)
    except (OSError, ValueError, TypeError, distributed.comm.CommClosedError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {str(error).rstrip('.') or type(error).__name__}. "
            "Check the address, such as tcp://HOST:8786, or use --scheduler local."
        ) from None
    stack.callback(_close, client)
    return client


def _connected(address: str) -> Any:
    """Dask's own timeout does not cover a port that accepts the connection and then says nothing."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="rwf-connect", daemon=True).start()
    if not wait([outcome], CONNECT_SECONDS + 3).done:
        outcome.add_done_callback(lambda late: None if late.exception() else _close(late.result()))
        raise TimeoutError("it does not answer")
    return outcome.result()


def _local_cluster(processes: int, stack: ExitStack) -> Any:
    with dask.config.set({"distributed.worker.profile.enabled": False}):  # it only feeds the dashboard
        cluster = distributed.LocalCluster(
            host=_LOOPBACK,
            n_workers=processes,
            threads_per_worker=1,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],  # a terminal signals them too
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},  # its health checks would take port 8787
        )

    async def dismiss_workers() -> None:
        # They hold nothing, so one that is busy compiling is not waited for.
        await asyncio.gather(*(nanny.close(timeout=1) for nanny in cluster.workers.values()), return_exceptions=True)

    stack.callback(_close, cluster)
    stack.callback(cluster.sync, dismiss_workers)
    return cluster


def _close(client_or_cluster: Any) -> None:
    with suppress(OSError):
        client_or_cluster.close(timeout=CONNECT_SECONDS)
