"""Batches of draws on Dask workers. They only compute: the pilot and the store stay with the caller.

The sampler travels as a worker plugin, because scattered data would be lost with the workers that held it.
"""

import asyncio
import io
import logging
import math
import os
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rwf.errors import InputError, PluginError, RwfWarning, counted
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.fitness import Needs, needs_of
from rwf.execution.threads import core_count

try:
    import cloudpickle
    import dask
    import distributed
    from dask.utils import parse_timedelta

    from rwf.execution.shipment import Cleaner, Shipment, clear_away, draw_batch, faults_here, rwf_backlog
except ImportError:
    raise InputError('--scheduler needs Dask. Install the extra, in a clone of rwf: pip install ".[dask]"') from None

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 60
_RECOUNT_SECONDS = 2.0
_SHIPPING_TRIES = 5
_LOOPBACK = "127.0.0.1"


@contextmanager
def connect(scheduler: Any, threads: int | None, parts: Iterable[object] = ()) -> Iterator["DaskWorkers"]:
    """`scheduler` is an address, a client, which is left open, or `local` for so many `threads` on this machine.

    Workers are checked at once for the plugins among `parts`, and for any others at their first batch.
    """
    with ExitStack() as stack:
        client = _client(scheduler, threads, stack)
        workers = DaskWorkers(client, needs_of(map(type, parts)))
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
        self.client, self._needs = client, needs
        self._name = f"rwf-{uuid.uuid4().hex}"
        self._sampler: Sampler | None = None
        self._pending: set[Future[tuple[Draws, float]]] = set()
        self._threads, self._counted_at = -1, -_RECOUNT_SECONDS
        self._backlog: list[Any] = []
        self._expected_at = -_RECOUNT_SECONDS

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
                self.client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"No worker joined the Dask scheduler within {FIRST_WORKER_SECONDS} seconds. "
                    f"Start some with: dask worker {self.client.scheduler.address}"
                ) from None
        answers = self.client.run(faults_here, self._needs, on_error="ignore")
        if unfit := {address: faults for address, faults in answers.items() if faults}:
            address, faults = min(unfit.items())
            others = f" {counted(len(unfit) - 1, 'other worker')} cannot run it either." if len(unfit) > 1 else ""
            raise _unfit(address, faults, others)

    def submit(self, sampler: Sampler, batch: Batch) -> Future[tuple[Draws, float]]:
        if sampler is not self._sampler:
            self._ship(sampler)
        sent = self.client.submit(draw_batch, self._name, pickle.dumps(batch), pure=False)
        received = asyncio.run_coroutine_threadsafe(_receive(sent), self.client.loop.asyncio_loop)
        self._pending.add(received)
        received.add_done_callback(self._pending.discard)
        return received

    def _ship(self, sampler: Sampler) -> None:
        """Under a name of its own, so that a worker which is just joining cannot run the last one in its place."""
        pickled, classes = _pickled(sampler)
        self.close()
        self._name, self._sampler = f"rwf-{uuid.uuid4().hex}", sampler
        self.client.register_plugin(Cleaner(self._name, self.client.id), name=self._name)
        for tries_left in reversed(range(_SHIPPING_TRIES)):
            try:
                self.client.register_plugin(Shipment(pickled, self._needs | needs_of(classes)), name=self._name)
                return
            except OSError:  # a worker died, and the scheduler has yet to notice
                if not tries_left or self.client.status != "running":
                    raise
                time.sleep(_RECOUNT_SECONDS / 4)

    def expect(self, seconds: float, threads: float) -> None:
        """An adaptive cluster is sized by the work on its scheduler, where batches are kept few to bound memory.

        So placeholders stand there for the rest: enough to double the cluster, if the run can keep that busy.
        """
        if time.monotonic() - self._expected_at < _RECOUNT_SECONDS:
            return
        self._expected_at = time.monotonic()
        horizon = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        each = parse_timedelta(dask.config.get("distributed.scheduler.unknown-task-duration"))
        useful = min(seconds / horizon, threads, 2 * self.slots)
        # The batches that are there make up the last half of a thread's share.
        wanted = math.ceil((useful - 0.5) * horizon / each) if useful > 1 else 0
        more = range(len(self._backlog), wanted)
        self._backlog += self.client.map(rwf_backlog, more, workers=[self._name], pure=False)
        self._release_backlog(wanted)

    def _release_backlog(self, keep: int) -> None:
        while len(self._backlog) > keep:
            self._backlog.pop().release()

    def close(self) -> None:
        """Stop the draws that are under way, and take the data off the workers."""
        if self._sampler is not None and self.client.status == "running":
            with suppress(OSError, ValueError, CancelledError):
                for future in list(self._pending):
                    future.cancel()
                self._release_backlog(0)
                self.client.sync(self.client.run_on_scheduler, clear_away, self._name, callback_timeout=1.0)

    def _ask(self, question: str, timeout: float = 120.0, **details: Any) -> Any:
        """The client's own methods would wait without end for a scheduler that has gone."""
        if self.client.status != "running":
            raise CancelledError
        return self.client.sync(getattr(self.client.scheduler, question), callback_timeout=timeout, **details)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.classes: set[type] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type):
            self.classes.add(value)
        # pydantic keeps the locals of the function that defines a class, such as the client, to resolve annotations.
        if isinstance(value, type) and vars(value).get("__pydantic_parent_namespace__"):
            setattr(value, "__pydantic_parent_namespace__", None)  # noqa: B010
        return super().reducer_override(value)


def _pickled(sampler: Sampler) -> tuple[bytes, set[type]]:
    """With the classes that it holds."""
    pickler = _Pickler(buffer := io.BytesIO())
    try:
        pickler.dump(sampler)
    except (TypeError, pickle.PicklingError) as error:
        raise PluginError(
            f"The model cannot be sent to Dask workers: {error}. Install its plugin as a package, here and there."
        ) from None
    return buffer.getvalue(), pickler.classes


async def _receive(sent: Any) -> tuple[Draws, float]:
    """Dask's own executor fails if a worker dies just after a fetch, and waits for ever if the fetch fails."""
    try:
        address, faults, parcel = await sent.client.gather(sent, asynchronous=True)
    finally:
        sent.release()
    if faults:
        raise _unfit(address, faults)
    draws, dtypes, seconds = parcel
    return {key: draws[key].astype(dtypes[key], copy=False) for key in draws}, seconds


def _unfit(address: str, faults: list[str], others: str = "") -> PluginError:
    return PluginError(
        f"The Dask worker {address} {' and '.join(faults)}.{others} "
        "Install the same rwf and plugins there as here, and restart the workers."
    )


def _client(scheduler: Any, threads: int | None, stack: ExitStack) -> Any:
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Give an ordinary one that is running.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address, 'local' or a distributed.Client, not {scheduler!r}.")
    target = _local_cluster(threads or core_count(), stack) if scheduler == "local" else scheduler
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


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask passes settings to its workers by setting them here, where they would limit the user's later programs."""
    names = {*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED", "__DASK_PARENT_PID"}
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names - before.keys():
            os.environ.pop(name, None)
        os.environ.update(before)


def _local_cluster(processes: int, stack: ExitStack) -> Any:
    stack.enter_context(_environment_restored())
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
