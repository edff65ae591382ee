"""Matrix products on one thread each. rwf's own threads fill the cores, and no result may depend on their number.

Some libraries have one limit for the process, which only the thread that set it may lift. A thread of its own holds
that from the first user to the last. Others have a limit for each thread, so each user sets its own as well.
"""

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

_lock, _held, _users = threading.Lock(), ExitStack(), 0
_libraries: Any = None


@lru_cache(maxsize=1)
def _loaded(modules: int) -> Any:
    """Looking takes milliseconds, and only an import can load another library."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _hold() -> None:
    global _libraries
    _libraries, limit = _loaded(len(sys.modules)), ExitStack()
    holder = _held.enter_context(ThreadPoolExecutor(1, thread_name_prefix="rwf-blas"))
    _held.callback(lambda: holder.submit(limit.close).result())
    holder.submit(lambda: limit.enter_context(_libraries.limit(limits=1))).result()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Every thread that computes must enter it. It also serves as a decorator."""
    global _users
    try:
        with _lock:
            _users += 1
            if _users == 1:
                _hold()
        with _libraries.limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _held.close()
