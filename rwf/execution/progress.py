"""What a run says while it works."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_NOT_KEPT = "To keep them for the next run, set RWF_CACHE_DIR to a folder of your own."


class Progress:
    """Says nothing."""

    def stage(self, text: str) -> None:
        """Work of unknown length begins."""

    def advance(self, done: int, total: int) -> None:
        """So many draws are made."""


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display, self._task, self._drawing = display, display.add_task("Reading", total=None), False

    def stage(self, text: str) -> None:
        self._display.update(self._task, description=text)

    def advance(self, done: int, total: int) -> None:
        if not self._drawing:  # the time left must not count the pilot, or draws that were resumed
            self._display.reset(self._task, description="Drawing", total=total, completed=done)
            self._drawing = True
        self._display.update(self._task, completed=done)


@contextmanager
def shown(wanted: bool) -> Iterator[Progress]:
    """A bar with the time left on standard error, and a line there if a kernel has to be compiled."""
    if not wanted:
        yield Progress()
        return
    from rwf_kernels.cache import cache_folder, compile_listeners

    compiled: list[str] = []

    def announce(kernel: str) -> None:
        if not compiled:
            kept = (folder := cache_folder()) and os.access(folder, os.W_OK)
            outlook = "They are kept, so the next run starts at once." if kept else _NOT_KEPT
            print(f"Compiling kernels for this model. {outlook}", file=sys.stderr, flush=True)
        compiled.append(kernel)

    compile_listeners.append(announce)
    try:
        with ExitStack() as stack:
            watched = sys.stderr.isatty() or "ipykernel" in sys.modules or "FORCE_COLOR" in os.environ
            yield _Bar(stack.enter_context(_display())) if watched else Progress()
    finally:
        compile_listeners.remove(announce)


def _display() -> Any:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:,} of {task.total:,},", markup=False),
        progress.TimeRemainingColumn(),
        "left",
    )
    console = Console(stderr=True, markup=False, highlight=False)
    return progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
