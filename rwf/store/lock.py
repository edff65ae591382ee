"""One writer at a time. The lock is a file beside the store, so the store itself is not touched."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from rwf.errors import StoreError
from rwf.store.files import Remote, is_url

LEASE_SECONDS = 60.0
"""At a URL, a lock that has not been renewed for so long is taken to be a dead run's."""
_RENEWALS = 6
"""How often a lease is renewed within that time."""


@contextlib.contextmanager
def locked(location: str) -> Iterator[Callable[[], None] | None]:
    """Gives, where the lock can be lost, what raises `StoreError` if it has been."""
    with contextlib.ExitStack() as stack:
        try:
            guard = stack.enter_context(_leased(location) if is_url(location) else _file_lock(location))
        except (Timeout, FileExistsError) as error:
            if is_url(location) or isinstance(error, Timeout):
                late = f" A killed run's lock lapses after {LEASE_SECONDS:.0f} seconds." * is_url(location)
                raise StoreError(
                    f"Another run is writing to {location}. Wait for it, or choose another --out.{late}"
                ) from None
            raise StoreError(f"Cannot write to {location}: its folder is a file. Choose another --out.") from None
        except OSError as error:
            raise StoreError(f"Cannot write to {location}: {error.strerror or error}. Choose another --out.") from None
        yield guard


@contextlib.contextmanager
def _file_lock(location: str) -> Iterator[None]:
    """The system lets go of it when the process dies."""
    folder, name = os.path.split(os.path.realpath(location))
    path = Path(folder, f".{name}.lock")
    with FileLock(path, timeout=0, thread_local=False):
        try:
            yield
        finally:
            if os.name == "posix":  # filelock refuses a lock on a file that has been unlinked meanwhile
                path.unlink(missing_ok=True)


@contextlib.contextmanager
def _leased(url: str) -> Iterator[Callable[[], None]]:
    lease, released = _Lease(url), threading.Event()

    def keep() -> None:
        while not released.wait(LEASE_SECONDS / _RENEWALS):
            with contextlib.suppress(OSError, StoreError):
                lease.renew()

    renewer = threading.Thread(target=keep, name="rwf-lease", daemon=True)
    renewer.start()
    try:
        yield lease.check
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            lease.release()


class _Lease:
    def __init__(self, url: str) -> None:
        folder, _, name = url.rpartition("/")
        if folder.endswith("/"):
            raise StoreError(f"{url} is the top of a bucket or server. Name a folder in it, such as {url}/draws.zarr.")
        self._url, self._files, self._key = url, Remote(folder), f".{name}.lock"
        self._run, self._lost, self._turn = uuid.uuid4().hex, False, threading.RLock()
        if (found := self._files.read(self._key)) is not None:
            if _is_live(found):
                raise FileExistsError(self._key)
            self._files.remove(self._key)
        self._write(exclusive=True)

    def check(self) -> None:
        with self._turn:
            self._lost = self._lost or not self._is_ours()
        if self._lost:
            raise StoreError(
                f"This run has stopped, because it lost its lock on {self._url}: it was paused or cut off for over "
                f"{LEASE_SECONDS:.0f} seconds, or another run took the store. See what the store holds now, then "
                "run again with --resume or another --out."
            )

    def renew(self) -> None:
        with self._turn:
            start, lapses = time.time(), self._renewed + LEASE_SECONDS
            self.check()
            try:
                self._write(exclusive=False)
            finally:
                # After a pause between the reading and the writing, this may have replaced a successor's lock.
                self._lost = time.time() > max(lapses, start + LEASE_SECONDS / _RENEWALS)

    def release(self) -> None:
        if self._is_ours():
            self._files.remove(self._key)

    def _is_ours(self) -> bool:
        return self._run.encode() in (self._files.read(self._key) or b"")

    def _write(self, exclusive: bool) -> None:
        holder = {"host": socket.gethostname(), "process": os.getpid(), "run": self._run, "time": (now := time.time())}
        self._files.write(self._key, json.dumps(holder).encode(), exclusive)
        self._renewed = now


def _is_live(content: bytes) -> bool:
    import psutil

    try:
        lease = json.loads(content)
        dead = lease["host"] == socket.gethostname() and not psutil.pid_exists(lease["process"])
        return bool(not dead and time.time() - lease["time"] < LEASE_SECONDS)
    except (ValueError, TypeError, KeyError):
        return False
