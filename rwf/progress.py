"""What a run says while it works."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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
    from rich import progress
    from rich.console import Console

    from rwf_kernels.cache import compile_listeners

    console = Console(stderr=True, markup=False, highlight=False)
    compiled: list[str] = []

    def announce(kernel: str) -> None:
        if not compiled:
            console.print("Compiling kernels for this model. They are kept, so the next run starts at once.")
        compiled.append(kernel)

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:,} of {task.total:,},", markup=False),
        progress.TimeRemainingColumn(),
        "left",
    )
    live = console.is_terminal or console.is_jupyter
    compile_listeners.append(announce)
    try:
        with progress.Progress(
            *columns, console=console, transient=True, disable=not live, redirect_stdout=False
        ) as bar:
            yield _Bar(bar)
    finally:
        compile_listeners.remove(announce)
