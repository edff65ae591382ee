"""What a run says while it works: a bar in a terminal or a notebook, and in a log a line for each slow stage."""

import html
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

QUIET_SECONDS = 1.0
"""A log or a notebook hears nothing of work that is over sooner than this."""
_TICK_SECONDS = 0.25
_LONGEST_SILENCE = 600.0
_NOT_KEPT = "To keep them for the next run, set RWF_CACHE_DIR to a folder of your own."


class Progress:
    """Says nothing."""

    def stage(self, text: str) -> None:
        """Work of unknown length begins."""

    def advance(self, done: int, total: int, text: str = "Drawing") -> None:
        """So many draws are made, or so many rows of a pass are done."""


class _Bar(Progress):
    def __init__(self, display: Any, first_stage: str) -> None:
        self._display, self._task, self._counting = display, display.add_task(first_stage, total=None), ""

    def stage(self, text: str) -> None:
        self._begin(text)

    def advance(self, done: int, total: int, text: str = "Drawing") -> None:
        if text != self._counting:  # the time left must not count the pilot, or draws that were resumed
            self._begin(text, total, done)
        self._display.update(self._task, completed=done)

    def _begin(self, text: str, total: int | None = None, done: int = 0) -> None:
        self._display.remove_task(self._task)
        self._task, self._counting = self._display.add_task(text, total=total, completed=done), text * bool(total)


@dataclass
class _Stage:
    text: str
    began: float
    total: int = 0
    done: int = 0
    done_before: int = 0

    def __str__(self) -> str:
        if not self.total:
            return f"{self.text}..."
        counts = f"{self.text}: {self.done:,} of {self.total:,}"
        if self.done == self.done_before:
            return counts
        left = (time.monotonic() - self.began) * (self.total - self.done) / (self.done - self.done_before)
        return f"{counts}, about {left:.0f} s left" if left < 120 else f"{counts}, about {left / 60:,.0f} min left"


class _Watched(Progress):
    """Another thread looks at the stage, since the work itself may be one long call."""

    def __init__(self, first_stage: str) -> None:
        self.current = _Stage(first_stage, time.monotonic())

    def stage(self, text: str) -> None:
        if text != self.current.text:
            self.current = _Stage(text, time.monotonic())

    def advance(self, done: int, total: int, text: str = "Drawing") -> None:
        if not self.current.total or text != self.current.text:
            self.current = _Stage(text, time.monotonic(), total, done, done)
        self.current.done = done


@contextmanager
def _watching(first_stage: str, show: Callable[[_Stage], None]) -> Iterator[Progress]:
    progress, over = _Watched(first_stage), threading.Event()

    def watch() -> None:
        over.wait(QUIET_SECONDS)
        while not over.is_set():
            with suppress(OSError, ValueError):  # the stream was closed
                show(progress.current)
            over.wait(_TICK_SECONDS)

    watcher = threading.Thread(target=watch, name="rwf-progress", daemon=True)
    watcher.start()
    try:
        yield progress
    finally:
        over.set()
        watcher.join(1.0)


class _Log:
    """A line for each stage, and for the draws more lines at ever longer intervals."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._due = 0.0

    def show(self, stage: _Stage) -> None:
        now = time.monotonic()
        if stage.text not in self._said or (stage.total and now >= self._due):
            print(stage, file=sys.stderr, flush=True)
            self._said.add(stage.text)
            self._due = now + min(_LONGEST_SILENCE, max(5 * QUIET_SECONDS, now - stage.began))


class _Cell:
    """An HTML bar under a notebook's cell, which needs no widgets and is gone at the end."""

    def __init__(self) -> None:
        self._display = import_module("IPython.display")
        self._handle, self._last = self._display.display(self._display.HTML(""), display_id=True), ""

    def show(self, stage: _Stage | None) -> None:
        share = f' value="{stage.done}" max="{stage.total}"' if stage and stage.total else ""
        content = f"<progress{share}></progress> {html.escape(str(stage))}" if stage else ""
        if content != self._last:
            self._handle.update(self._display.HTML(content))
            self._last = content


@contextmanager
def shown(wanted: bool, first_stage: str = "Reading") -> Iterator[Progress]:
    """On standard error, unless in a notebook. It also says so if a kernel has to be compiled."""
    if not wanted:
        yield Progress()
        return
    with ExitStack() as stack:
        stack.enter_context(_announcing_compilation())
        if _in_notebook():
            stack.callback((cell := _Cell()).show, None)
            yield stack.enter_context(_watching(first_stage, cell.show))
        elif sys.stderr.isatty() or "FORCE_COLOR" in os.environ:
            yield _Bar(stack.enter_context(_display()), first_stage)
        else:
            yield stack.enter_context(_watching(first_stage, _Log().show))


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _announcing_compilation() -> Iterator[None]:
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
        yield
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
        progress.TaskProgressColumn("left"),  # like the count, it is blank while there is no total
    )
    console = Console(stderr=True, markup=False, highlight=False)
    return progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
