"""Ctrl-C, or the SIGTERM that ends a cluster's job: stop soon, and leave the command that goes on."""

import os
import shlex
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from rwf.cli.terminal import complain
from rwf.store.files import draws_kept, is_unfinished

_GRACE_SECONDS = 1.6
"""For writing the draws that wait. The store is safe however the process ends."""
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def resumable(begun: bool = False, store: Callable[[], str | None] = lambda: None) -> Iterator[None]:
    """`store` gives the store's place once that is known. Until the run has `begun` its own, `--overwrite` stays."""
    heard = [int(signal.SIGINT)]

    def interrupt(number: int, _: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
            stack.enter_context(_deadline(begun, store))
        try:
            yield
        except KeyboardInterrupt:
            _leave(heard[-1], store(), begun)


@contextmanager
def _deadline(begun: bool, store: Callable[[], str | None]) -> Iterator[None]:
    """Python hears a signal only between calls into libraries, and some of those are long. A thread hears at once."""
    hearing, telling = socket.socketpair()
    over = threading.Event()

    def watch() -> None:
        with hearing:
            while number := hearing.recv(1):
                if number[0] in _SIGNALS and not over.wait(_GRACE_SECONDS):
                    _leave(number[0], store(), begun)

    with telling:
        telling.setblocking(False)
        before = signal.set_wakeup_fd(telling.fileno())
        threading.Thread(target=watch, name="rwf-deadline", daemon=True).start()
        try:
            yield
        finally:
            over.set()
            signal.set_wakeup_fd(before)


def _leave(number: int, store: str | None, begun: bool) -> NoReturn:
    resume = begun or "--overwrite" not in sys.argv or (store is not None and is_unfinished(store))
    words, kept = sys.argv[1:], resume and (store is None or draws_kept(store) > 0)
    if resume:
        words = [*(word for word in words if word not in ("--resume", "--overwrite")), "--resume"]
    with suppress(OSError):
        if sys.stderr.isatty():
            sys.stderr.write("\x1b[?25h\n")  # the bar may not have had time to give the cursor back
        outlook = "finished draws are kept. To go on" if kept else "no draw was finished. To start again"
        complain("Stopped", f"{outlook}: {shlex.join(['rwf', *words])}")
    os._exit(128 + number)  # a thread that is compiling cannot be asked to stop
