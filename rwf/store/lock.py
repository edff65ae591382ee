"""One writer at a time. The lock is a file beside the store, so the store itself is not touched."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from rwf.errors import StoreError
from rwf.store.files import Remote, is_url

LEASE_SECONDS = 60.0
"""At a URL, a lock that has not been renewed for so long is taken to be a dead run's."""


@contextlib.contextmanager
def locked(location: str) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_lease(location) if is_url(location) else _file_lock(location))
        except (Timeout, FileExistsError) as error:
            if is_url(location) or isinstance(error, Timeout):
                late = f" A killed run's lock lapses after {LEASE_SECONDS:.0f} seconds." * is_url(location)
                raise StoreError(
                    f"Another run is writing to {location}. Wait for it, or choose another --out.{late}"
                ) from None
            raise StoreError(f"Cannot write to {location}: its folder is a file. Choose another --out.") from None
        except OSError as error:
            raise StoreError(f"Cannot write to {location}: {error.strerror or error}. Choose another --out.") from None
        yield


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
def _lease(url: str) -> Iterator[None]:
    folder, _, name = url.rpartition("/")
    if folder.endswith("/"):
        raise StoreError(f"{url} is the top of a bucket or server. Name a folder in it, such as {url}/draws.zarr.")
    files, key, released = Remote(folder), f".{name}.lock", threading.Event()
    holder = {"host": socket.gethostname(), "process": os.getpid(), "run": uuid.uuid4().hex}

    def write(exclusive: bool) -> None:
        files.write(key, json.dumps(holder | {"time": time.time()}).encode(), exclusive)

    def renew() -> None:
        while not released.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(OSError):
                write(exclusive=False)

    if (found := files.read(key)) is not None:
        if _is_live(found):
            raise FileExistsError(key)
        files.remove(key)
    write(exclusive=True)
    renewer = threading.Thread(target=renew, name="rwf-lease", daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            files.remove(key)


def _is_live(content: bytes) -> bool:
    import psutil

    try:
        lease = json.loads(content)
        dead = lease["host"] == socket.gethostname() and not psutil.pid_exists(lease["process"])
        return bool(not dead and time.time() - lease["time"] < LEASE_SECONDS)
    except (ValueError, TypeError, KeyError):
        return False
