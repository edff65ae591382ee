"""Every row of a table in parts with its answers: a folder of Parquet files, one a part, in the input's order."""

import gzip
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from pyarrow import csv, parquet

from rwf.data import DataSettings, Table
from rwf.data.parquet import Parts
from rwf.data.parts.batches import BatchReader, RowsRead
from rwf.engines.conditions import Conditions
from rwf.engines.mixture.census import census_notes, reading_totals
from rwf.engines.model import config_of
from rwf.errors import InputError, RwfWarning
from rwf.execution.passes import Passes, Totals
from rwf.mixture.blend import Blend
from rwf.mixture.rows import Rows
from rwf.plugin import Array, Needs
from rwf.store.replacement import PARTS_MARK, move_answer
from rwf.summary.answers import fitted_columns, loss_class
from rwf.summary.census import SureLimit
from rwf.summary.files import FORMULA, SIGNED_NUMBER, replacing
from rwf.summary.findings import Findings
from rwf.summary.geometry.likelihood import MixtureGeometry, drawn_mixtures
from rwf.summary.partition import prediction_columns
from rwf.summary.partition.estimate import estimate_of
from rwf.summary.partition.prediction import allocation_of
from rwf.summary.rows import MOST_PROBABILITIES, free_names
from rwf.summary.views import kind_of, view_of

Answer = Callable[[Table], dict[str, Any]]
"""From some rows to their new columns, with a value for each kept row. It can be pickled."""
_ABOUT = b"rwf"
_WORK, _FEWEST_DRAWS = 10**9, 30
"""Draws times new rows times clusters. Past it, a prediction rests on the first draws alone."""


def reader_for(fit: xr.DataTree, parts: Parts) -> BatchReader:
    """Of new rows, in the fit's columns."""
    layout = json.loads(fit["input"].attrs["layout"]) if "input" in fit.children else {}
    conditions, loss = Conditions.stored_in(fit), loss_class(fit)
    return BatchReader(
        parts,
        fitted_columns(fit),
        DataSettings.for_new_rows(config_of(fit).get("data", {})),
        loss.needs() if loss else Needs(),
        layout.get("indicators", {}),
        layout.get("levels", {}),
        layout.get("scales", {}),
        aside=[*filter(None, [conditions.known]), *(own.name for own in conditions.covariates)],
    )


def cluster_answer(findings: Findings, names: Sequence[str], error_rate: float) -> Answer:
    """The columns of `rows.csv`, for the rows that the fit was made of."""
    geometry = findings.estimate.geometry
    assert isinstance(geometry, MixtureGeometry)
    limit = SureLimit.of(findings.fit, error_rate)
    return partial(_placed, drawn_mixtures(findings.fit), geometry.order, np.array(names, object), limit)


def _placed(blend: Blend, order: Array, names: Array, limit: SureLimit, table: Table) -> dict[str, Any]:
    found = blend.allocate(Rows(table.values))
    labels, uncertainty = np.argsort(order)[found.membership.argmax(axis=1)], found.uncertainty
    answers = {"cluster": labels, "cluster_name": pa.array(names, pa.string()).take(labels)}
    answers |= {"uncertainty": uncertainty.round(10), "elsewhere": found.elsewhere.round(10)}
    answers["sure"] = limit.allows(uncertainty)
    shown = order if len(order) <= MOST_PROBABILITIES else ()
    return answers | {f"probability_{at}": found.membership[:, own].round(10) for at, own in enumerate(shown)}


def prediction_answer(fit: xr.DataTree, sample: Table, rows: int, **options: Any) -> Answer:
    """The columns of `rwf predict`, for so many `rows`. Only their `sample` can cause a warning."""
    if kind_of(fit) != "partition":
        return partial(_predicted, fit, options)
    estimate = estimate_of(fit, **options)
    most = max(_FEWEST_DRAWS, _WORK // (rows * (int(estimate.labels.max()) + 1) * fit["posterior"].sizes["chain"]))
    estimate = replace(estimate, fit=fit.isel(draw=slice(most)))
    allocation_of(estimate)(sample)
    predict = allocation_of(estimate, quietly=True)
    return lambda table: prediction_columns(predict(table))


def _predicted(fit: xr.DataTree, options: dict[str, Any], table: Table) -> dict[str, Any]:
    return view_of(fit).prediction_columns(view_of(fit).predict(fit, table, **options))


def write_labelled(
    passes: Passes, reader: BatchReader, answer: Answer, sample: RowsRead, folder: Path, about: dict[str, Any]
) -> list[str]:
    """The `folder` appears, or is replaced, only once it is whole. Gives some notes on the rows.

    `about` is kept in each file. The `sample` shows the columns' types, since a part may have no row to answer.
    """
    answers = _as_arrays(answer(sample.table), sample.table.kept)
    names = [*free_names(reader.parts.schema.names if reader.parts.named else reader.parts.names, answers), *answers]
    types = [*sample.cells.schema.types, *(own.type for own in answers.values())]
    about = about | {"names": reader.parts.names, "named": reader.parts.named, "delimiter": reader.parts.delimiter}
    schema = pa.schema(zip(names, types, strict=True), {_ABOUT: json.dumps(about)})
    shutil.rmtree(draft := folder.absolute().with_name(f".{folder.name}.partial"), ignore_errors=True)
    try:
        draft.mkdir()
        labelling = _Labelling(reader, answer, schema, draft)
        totals = passes.run("Labelling the rows", labelling.of_part)
        files = {labelling.path(number) for number in range(len(reader.parts.parts))}
        if absent := [file.name for file in sorted(files) if not file.exists()]:
            raise InputError(f"{absent[0]} did not arrive in {draft}. Give an --out that every Dask worker can see.")
        for stray in set(draft.iterdir()) - files:  # of a worker that was killed
            stray.unlink(missing_ok=True)
        (draft / PARTS_MARK).touch()
        move_answer(draft, folder)
    except OSError as error:
        raise InputError(_unwritable(folder, error)) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return list(census_notes(totals))


@dataclass(frozen=True)
class _Labelling:
    reader: BatchReader
    answer: Answer
    schema: pa.Schema
    folder: Path

    def path(self, number: int) -> Path:
        """Names sort as the numbers do."""
        return self.folder / f"part-{number:0{max(5, len(str(len(self.reader.parts.parts))))}}.parquet"

    def of_part(self, number: int) -> Iterator[Totals]:
        """Two workers may be at one part, so each writes a draft of its own."""
        draft = self.folder / f".{uuid.uuid4().hex}"
        try:
            with _parquet_writer(draft, self.schema) as writer:
                for read in self.reader.batches(number, every_column=True):
                    columns = [*read.cells.columns, *self._answers(read)]
                    writer.write_table(pa.Table.from_arrays(columns, schema=self.schema))
                    yield reading_totals(read)
            os.replace(draft, self.path(number))
        except OSError as error:
            raise InputError(_unwritable(self.folder, error)) from None

    def _answers(self, read: RowsRead) -> list[Any]:
        if read.table.rows:
            return list(_as_arrays(self.answer(read.table), read.table.kept).values())
        kinds = self.schema.types[read.cells.num_columns :]
        return [pa.repeat(pa.scalar(False if own == pa.bool_() else None, own), len(read.cells)) for own in kinds]


def _as_arrays(answers: dict[str, Any], kept: Array) -> dict[str, Any]:
    """With a value for each input row. A dropped row has none, or False."""
    arrays = {name: own if isinstance(own, pa.Array) else pa.array(np.asarray(own)) for name, own in answers.items()}
    if kept.all():
        return arrays
    arrays = {name: own.take(pa.array(np.cumsum(kept) - 1, mask=~kept)) for name, own in arrays.items()}
    return {name: own.fill_null(False) if own.type == pa.bool_() else own for name, own in arrays.items()}


def _parquet_writer(path: Path, schema: pa.Schema) -> parquet.ParquetWriter:
    """Measurements seldom repeat, and looking for repeats would take most of the time."""
    repeating = [own.name for own in schema if not pa.types.is_floating(own.type)]
    return parquet.ParquetWriter(path, schema, use_dictionary=repeating)


def _unwritable(folder: Path, error: OSError) -> str:
    return (
        f"Cannot write to {folder}: {error.strerror or error}. Make room or give another --out. "
        "Under --scheduler, every worker must see it."
    )


def about_labelled(folder: Path) -> dict[str, Any]:
    """What `write_labelled` kept; empty if it did not write this folder."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (folder / PARTS_MARK).exists():
            return dict(json.loads(parquet.read_schema(min(folder.glob("part-*"))).metadata[_ABOUT]))
    return {}


def without_answers(folder: Path) -> Parts:
    """The table that was labelled, from its labelled rows."""
    parts, about = Parts.at(folder), about_labelled(folder)
    schema = pa.schema(list(parts.schema)[: len(about["names"])])
    return replace(
        parts, schema=schema, names=tuple(about["names"]), named=about["named"], delimiter=about["delimiter"]
    )


def write_parts(folder: Path, to: Path | IO[bytes]) -> None:
    """Labelled rows as one file: Parquet, or text with tabs or commas, by its ending. A stream gets commas."""
    parts, name = Parts.at(folder), to.name.lower() if isinstance(to, Path) else ""
    with ExitStack() as stack:
        file: Any = stack.enter_context(replacing(to)) if isinstance(to, Path) else to
        if name.endswith(".parquet"):
            writer = stack.enter_context(_parquet_writer(file, parts.schema.remove_metadata()))
            for cells in parts.every_batch():
                writer.write_table(cells.rename_columns(parts.schema.names))
            return
        file = stack.enter_context((gzip.open if name.endswith(".gz") else open)(file, "wb")) if name else file
        header = _as_text(pa.array(parts.schema.names)).to_pylist()
        for at, cells in enumerate(parts.every_batch()):
            options = csv.WriteOptions(
                include_header=not at, delimiter="\t" if name.removesuffix(".gz").endswith(".tsv") else ","
            )
            text = pa.BufferOutputStream()
            csv.write_csv(pa.Table.from_arrays(list(map(_as_text, cells.columns)), header), text, options)
            file.write(text.getvalue())


def _as_text(cells: Any) -> Any:
    """As `write_text` has them: what a spreadsheet would run as a formula gets an apostrophe in front."""
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if pa.types.is_boolean(kind):
        return pc.if_else(cells, "True", "False")
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        cells = pa.array([None if own is None else json.dumps(own, default=str) for own in cells.to_pylist()], "string")
    elif pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return cells.cast(kind)
    cells = cells.cast(kind if pa.types.is_dictionary(cells.type) else cells.type).cast(pa.string())
    is_formula, is_number = (pc.match_substring_regex(cells, f"^(?:{own})") for own in (FORMULA, f"{SIGNED_NUMBER}$"))
    return pc.if_else(pc.and_not(is_formula, is_number), pc.binary_join_element_wise("'", cells, ""), cells)


def warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, RwfWarning, stacklevel=3)
