"""`rwf.Stream`: rows → state → checkpoints."""

import os
import time
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import xarray as xr

from rwf.api.stream.checkpoint import as_tree
from rwf.data.streaming import Arrivals, read_rows, rows_of
from rwf.engines.config import Layer, RunSettings, assignments, read_config
from rwf.engines.conjugate.stream.replay import Trail, unread
from rwf.engines.conjugate.stream.settings import new_config, resumed_config
from rwf.engines.conjugate.stream.state import Assignments, StreamState
from rwf.engines.conjugate.stream.tables import begun, state_of
from rwf.errors import InputError, RwfWarning, counted, unknown
from rwf.store import reader
from rwf.store.destination import Destination

_PATIENCE = 25
"""The next checkpoint waits for a second, or for this multiple of the time that the last one took."""


class Stream:
    """Clusters rows as they arrive, in one pass and in memory that does not grow with them.

    The keywords are those of `rwf.run`, and `config` is the path of a TOML file. The method is `asugs` unless another
    is named. With `out`, the state is saved about once a second and on `close`; use the stream in a `with` block.
    With `resume`, the settings that are left out are those of the store.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | None = None,
        *,
        method: str | None = None,
        loss: Any = None,
        prior: Any = None,
        engine: Any = None,
        clusters: int | None = None,
        columns: Sequence[str] | str | None = None,
        exclude: Sequence[str] | str | None = None,
        missing: str | None = None,
        standardize: bool | None = None,
        seed: int | None = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool | None = None,
        overwrite: bool | None = None,
        set: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> None:
        for name in others:
            raise unknown("keyword", name, Stream.__init__.__kwdefaults__ or ())
        data = _given(columns=columns, exclude=exclude, missing=missing, standardize=standardize)
        run = _given(method=method, clusters=clusters, seed=seed, out=out, resume=resume, overwrite=overwrite)
        keywords = {"data": data, "loss": loss, "prior": prior, "engine": engine, "run": run}
        layers = [read_config(Path(config)) if config else {}, keywords, assignments(set or {})]
        self.latest = Assignments()
        """What the last call did with its rows."""
        self._state: StreamState | None = None
        self._saved: StreamState | None = None
        self._destination: Destination | None = None
        self._due = 0.0
        with ExitStack() as stack:
            self._open(layers, stack)
            self._release = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            self._save(tables=kind is None)
        finally:
            self._release()

    def close(self) -> None:
        """Save the state, and let go of the store."""
        self.__exit__(None)

    def partial_fit(self, rows: Any) -> Self:
        """Take an array, a data frame or lists of rows. `latest` then says what became of them.

        A malformed row is skipped, with a warning. How rows are split over calls changes nothing.
        """
        if isinstance(rows, str | os.PathLike):
            raise InputError("partial_fit takes rows, not a path. Use the stream's method read for a file.")
        self.latest = Assignments()
        if getattr(rows, "shape", (None,))[:1] == (0,) or (isinstance(rows, list | tuple) and not rows):
            return self
        self._take(rows_of(rows, self._asked.data, self._state), lambda _: None)
        if skipped := self.latest.skipped:
            row, reason = next(iter(skipped.items()))
            which = f"{counted(len(skipped), 'row')}, first row {row + 1:,} of the stream"
            warnings.warn(f"Skipped {which}: {reason}.", RwfWarning, stacklevel=2)
        return self

    def read(
        self,
        path: str | os.PathLike[str] | None = None,
        report: Callable[[Assignments], object] | None = None,
        *,
        new_rows: bool = False,
    ) -> Self:
        """Take the rows of a file, or of standard input for "-", to its end. Each block's answers go to `report`.

        If the input begins by repeating all that the stream has had, or its last input, those rows are passed
        over, unless they are `new_rows`. By default, the path is the config's.
        """
        if (path := path or self._asked.data.path) is None:
            raise InputError('There is no data. Give a path, or add path = "your.csv" under [data].')
        report = report or (lambda _: None)
        with closing(read_rows(os.fsdecode(path), self._asked.data, self._state)) as arriving:  # type: ignore[type-var]
            trails = (self._state.whole, self._state.latest) if self._state and not new_rows else ()
            repeated, blocks = unread(arriving, trails)
            if repeated.rows:
                report(Assignments(notes=(f"Passed over {counted(repeated.rows, 'row')} that the stream has had.",)))
            latest: Trail | None = repeated
            for block in blocks:
                if self._state and latest is not None and len(block.values):
                    self._state = replace(self._state, latest=latest)
                latest = None if len(block.values) else latest
                self._take(block, report)
        return self

    def provisional(self) -> Assignments:
        """Answers for the rows that are still held back, as if no more were to come. The stream stays as it is."""
        return self._state.provisional[1] if self._state else Assignments()

    @property
    def rows(self) -> int:
        """How many it has had, the skipped ones included."""
        return self._state.whole.rows if self._state else 0

    @property
    def is_saved(self) -> bool:
        """Whether its store holds any rows to resume from."""
        return self._saved is not None

    @property
    def n_clusters(self) -> int:
        fitted = self._state.provisional[0].fitted if self._state else None
        return fitted.one_pass.count if fitted else 0

    def tree(self) -> xr.DataTree:
        """The stream as its store would hold it, for `rwf.predict` and `rwf.summarize`."""
        begun(self._state)
        assert self._state is not None
        return as_tree(self._state)

    def _open(self, layers: Sequence[Layer], stack: ExitStack) -> None:
        run = RunSettings(**{key: value for layer in layers for key, value in layer.get("run", {}).items()})
        if (run.resume or run.overwrite) and run.out is None:
            raise InputError("There is no store to resume or overwrite. Name it with --out.")
        if run.resume and run.overwrite:
            raise InputError("--resume keeps a store and --overwrite replaces it. Give only one of them.")
        if run.out is not None:
            self._destination = stack.enter_context(Destination(run.out, run.resume, run.overwrite))
        destination = self._destination
        stored = destination.stored if destination else None
        # A stream that was killed within its first checkpoint has nothing to resume.
        if not (destination and stored) or (stored["data_hash"].startswith("stream:") and not stored["complete"]):
            self._asked = new_config(layers)
            return
        tree = reader.tree_of(destination.files, destination.location) if stored["complete"] else xr.DataTree()
        state = state_of(tree)
        resolved = state.fitted.config if state.fitted else state.asked
        self._asked = resumed_config(state.asked, resolved, layers, destination.location)
        self._state = self._saved = replace(state, asked=self._asked)

    def _take(self, rows: Arrivals, report: Callable[[Assignments], object]) -> None:
        """Answers are reported before they count as given, so that a resumed stream may repeat one but loses none."""
        if not self._release.alive:
            raise InputError("This stream is closed. Make another, with resume=True to go on from its store.")
        if len(rows.values) or rows.notes:
            state, self.latest = (self._state or StreamState.begin(self._asked, rows)).taking(rows)
            report(self.latest)
            self._state = state
        if self._state is not self._saved and time.monotonic() >= self._due:
            start = time.monotonic()
            self._save(tables=False)
            self._due = time.monotonic() + max(1.0, _PATIENCE * (time.monotonic() - start))

    def _save(self, tables: bool) -> None:
        state = self._state
        if self._destination is None or not self._release.alive or state is None or state.whole.rows == state.skipped:
            return
        self._destination.checkpoint(as_tree(state, tables))
        self._saved = state


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
