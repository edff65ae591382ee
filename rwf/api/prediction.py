"""`rwf.predict`, which can also label a table that is too long for memory."""

import os
from pathlib import Path
from typing import Any, overload

import xarray as xr

from rwf.api.long_tables import LongInput, Scratch
from rwf.data import DataSettings
from rwf.data.parts.batches import sample_places
from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.execution.progress import Progress, shown
from rwf.store.fits import Fit
from rwf.summary import answers
from rwf.summary.answers import as_warned_tree, loss_class
from rwf.summary.files import checked_output, write_table
from rwf.summary.labelling import prediction_answer, reader_for, warn_of, write_labelled, write_parts
from rwf.summary.rows import predicted_rows, source_of

Place = str | os.PathLike[str]


@overload
def predict(fit: Fit, new_rows: Any, *, out: Place, **options: Any) -> Path: ...
@overload
def predict(fit: Fit, new_rows: Any, *, out: None = None, **options: Any) -> xr.DataArray: ...
def predict(
    fit: Fit,
    new_rows: Any,
    *,
    out: Place | None = None,
    in_memory: bool | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.DataArray | Path:
    """For partitions, the probability of each cluster of `summarize(fit, **options)` for each new row.

    `new_rows` is a path, an array or a data frame. A row that the model cannot use keeps its place, with NaN.
    With `out`, the rows are written there with their answers, and that path is returned. A long table is then read
    in parts, on Dask if a `scheduler` is given; `in_memory` forces either way.
    """
    if out is None:
        if in_memory is False or scheduler is not None:
            raise InputError("Rows that are read in parts are written to a file. Name it with --out.")
        return answers.predict(fit, new_rows, **options)
    tree = as_warned_tree(fit)
    path = checked_output(out, source_of(tree), new_rows)
    with shown(progress, "Predicting") as display:
        if not predict_in_parts(tree, new_rows, path, in_memory, scheduler, display, **options):
            write_table(predicted_rows(tree, new_rows, **options), path)
    return path


def predict_in_parts(
    fit: xr.DataTree, data: Any, to: Any, in_memory: bool | None, scheduler: Any, progress: Progress, **options: Any
) -> bool:
    """False, with nothing written, if the table is to be read whole. `to` is a path, or takes bytes."""
    settings = DataSettings.for_new_rows(config_of(fit).get("data", {})).replace(in_memory=in_memory)
    data = os.fsdecode(data) if isinstance(data, os.PathLike) else data
    obstacles = ["a workbook for --out"] * (isinstance(to, Path) and to.name.lower().endswith(".xlsx"))
    obstacles += ["a fit of dissimilarities"] * bool((loss := loss_class(fit)) and loss.needs().matrix)
    is_file = isinstance(to, Path) and (to.is_file() or not to.exists())
    scratch = Scratch(to.parent if isinstance(to, Path) and is_file else None)
    try:
        with LongInput(data, scratch.path) as long:
            long.connect(scheduler, None, progress)
            source = long.source(data, settings, obstacles)
            if not source or not (parts := long.parts(source, settings, progress)):
                return False
            passes = long.passes(parts, None, progress)
            cells = passes.sample(places := sample_places(parts, None))
            reader = reader_for(fit, parts).like(cells)
            if not (sample := reader.read(cells, places)).table.rows:
                raise InputError(f"None of {len(places):,} rows from all over the table has the values that it needs.")
            answer = prediction_answer(fit, sample.table, parts.rows, **options)
            notes = write_labelled(passes, reader, answer, sample, scratch.path / "rows", {})
        progress.stage("Writing the rows")
        write_parts(scratch.path / "rows", to)
    finally:
        scratch.remove()
    warn_of([*parts.notes, *notes])
    return True
