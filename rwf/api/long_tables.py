"""The way of a table that is too long for memory: whether an input takes it, and what its passes share."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from rwf.api.reading import read_input
from rwf.data import DataSettings, Table
from rwf.data.parquet import Parts
from rwf.data.parts.batches import BatchReader, RowsRead, read_sample, sample_places
from rwf.data.parts.sources import Source
from rwf.engines.base import Config
from rwf.errors import InputError, counted, listed, on_command_line
from rwf.execution.passes import LongTable, Passes
from rwf.execution.progress import Progress
from rwf.execution.runner import Workers
from rwf.execution.threads import Threads
from rwf.plugin import LikelihoodLoss
from rwf.store.replacement import PARTS, PARTS_MARK
from rwf.store.tree import data_hash, versions

_SCRATCH = ".passes"
_OF_A_STUDY = ("groups", "strata", "known", "adjust", "outcomes", "predictors")


class Scratch:
    """A temporary folder that lasts as long as this object."""

    def __init__(self, within: Path | None = None) -> None:
        try:
            self.path = Path(tempfile.mkdtemp(prefix=".rwf-", dir=within)).absolute()
        except OSError as error:
            raise InputError(f"Cannot write to {within or 'a temporary folder'}: {error.strerror or error}.") from None
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class LongInput:
    """An input that is read in parts if it is long. It holds the workers from the first pass to the last.

    A `folder` keeps the finished passes of a run that fails, so that the next one need not make them again.
    """

    may_be_long = True
    """By this, `run` knows one without importing Arrow."""

    def __init__(self, data: Any, folder: Path | None = None) -> None:
        self.data, self._folder, self._stack = data, folder and folder.absolute(), ExitStack()
        self.workers: Workers | None = None
        self.table: LongTable | None = None
        self.sample: RowsRead | None = None
        self.was_read_whole = False
        """Whether release 0.2.0 would have held it in memory, and so have written `rows.csv`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *details: Any) -> None:
        try:
            self._stack.__exit__(kind, *details)
        finally:
            if self._folder and (kind is None or not any((self._folder / _SCRATCH).glob("*.npz"))):
                shutil.rmtree(self._folder / _SCRATCH, ignore_errors=True)

    def connect(self, scheduler: Any, threads: int | None, progress: Progress, plugins: tuple[Any, ...] = ()) -> None:
        if scheduler is not None:
            from rwf.execution.distributed import connect

            progress.stage("Connecting")
            self.workers = self._stack.enter_context(connect(scheduler, threads, plugins))

    def read(self, config: Config, data: Any, row_weights: Any, scheduler: Any, progress: Progress) -> Table | None:
        """The sample to fit, or None if the table is to be read whole."""
        settings, needs = config.data, config.loss.needs()
        obstacles = list(_obstacles(config, row_weights))
        if hasattr(data, "npartitions"):
            self.connect(scheduler, config.run.threads, progress, (config.loss, config.prior, config.engine))
        if not (source := self.source(settings.path if data is None else data, settings, obstacles)):
            return None
        self._require_room(source)
        if not (parts := self.parts(source, settings, progress)):
            return None
        if not self.workers:
            self.connect(scheduler, config.run.threads, progress, (config.loss, config.prior, config.engine))
        passes = self.passes(parts, config.run.threads, progress)
        cells = passes.sample(places := sample_places(parts, settings.sample_rows))
        progress.stage("Reading the sample")
        table = read_input(config, partial(read_sample, parts, cells, places), None, tell=not on_command_line())
        known = table.indicators, table.levels, table.scales
        weights = settings.row_weights and " ".join(settings.row_weights.split())
        reader = BatchReader(parts, table.columns, settings, needs, *known, weights).like(cells)
        key = hashlib.sha256(repr((data_hash(table), settings.model_dump_json(), versions())).encode()).hexdigest()
        self.table, self.sample = LongTable(passes, reader, key), reader.read(cells, places)
        self.was_read_whole = source.is_one_file and source.fits and settings.in_memory is None
        opening = f"The table has {counted(parts.rows, 'row')}, and was read in parts. A sample of {len(places):,} "
        opening += "settled how its columns are read, and a count below is of that sample unless it says otherwise."
        return replace(table, notes=(opening, *table.notes))

    def source(self, data: Any, settings: DataSettings, obstacles: list[str]) -> Source | None:
        """None if it is to be read whole. `obstacles` are the options that need every row in memory."""
        obstacles = [*obstacles, *(f"data.{key}" for key in ("transpose", "wide", "range") if getattr(settings, key))]
        if settings.in_memory:
            return None
        source, is_forced = Source.of(data, settings, self._client), settings.in_memory is False
        if source is None and is_forced:
            raise InputError(
                "Only Parquet, a file of delimited text and a data frame can be read in parts. "
                "Leave out data.in_memory, or save the table as Parquet."
            )
        if source is None or not (is_forced or source.is_long) or (obstacles and source.fits and not is_forced):
            return None
        if obstacles:
            why = "data.in_memory is false" if is_forced else f"its {counted(source.rows, 'row')} do not fit in memory"
            raise InputError(
                f"The table is read in parts, since {why}, and that rules out {listed(obstacles)}. Do without; or "
                "cluster a sample of the rows in memory, and label them all with `rwf predict`."
            )
        return source

    def parts(self, source: Source, settings: DataSettings, progress: Progress) -> Parts | None:
        """None for irregular text that fits in memory, where the reader knows more of layouts."""
        progress.stage("Copying the rows")
        try:
            return source.in_parts(
                settings,
                self.scratch / "copy",
                self._client,
                lambda lines: progress.advance(min(lines, source.rows), source.rows, "Copying the rows"),
            )
        except InputError:
            if source.kind == "text" and source.fits and settings.in_memory is None:
                return None
            raise

    def passes(self, parts: Parts, threads: int | None, progress: Progress) -> Passes:
        workers = self.workers or self._stack.enter_context(Threads(threads))
        return Passes(parts, workers, progress, self._folder and self.scratch)

    @property
    def scratch(self) -> Path:
        if self._folder:
            return self._folder / _SCRATCH
        self._stack.callback((scratch := Scratch()).remove)
        return scratch.path

    @property
    def _client(self) -> Any:
        return getattr(self.workers, "client", None)

    def _require_room(self, source: Source) -> None:
        """Before any work, refuse a folder where the labelled rows would spoil or replace something."""
        if not self._folder:
            return
        rows = (self._folder / PARTS).resolve()
        if isinstance(source.data, Path):
            place = source.data.resolve()
            if rows.is_relative_to(place) or place.is_relative_to(rows):
                raise InputError(f"The labelled rows would land on the input, {source.data}. Give another --out.")
        with suppress(OSError):
            if rows.exists() and not (rows / PARTS_MARK).exists():
                raise InputError(f"{rows} is in the way of the labelled rows. Move it, or give another --out.")


def _obstacles(config: Config, row_weights: Any) -> Iterator[str]:
    if not (isinstance(config.loss, LikelihoodLoss) and config.engine.studies):
        yield "any method but mixture"
    yield from (f"--{key}" for key in _OF_A_STUDY if getattr(config.run, key))
    yield from ["weights that are not a column of the table"] * (row_weights is not None)
    yield from ["engine.weights"] * (getattr(config.engine, "weights", "exponential") != "exponential")
    yield from ["run.coordinates"] * bool(config.run.coordinates)
    yield from ["--standardize, which a mixture does not need"] * config.data.standardize
    yield from ["--device cuda"] * (config.run.device == "cuda")
