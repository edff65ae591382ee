"""The labelled rows of a `Clustering` whose table was read in parts. They are on disk; its fit has a sample."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from rwf.api.long_tables import LongInput, Scratch
from rwf.data.parquet import Parts
from rwf.data.parts.batches import sample_places
from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.execution.progress import Progress
from rwf.store.replacement import PARTS, ROWS
from rwf.summary.census import expected_errors, sample_notice
from rwf.summary.findings import Findings
from rwf.summary.labelling import (
    about_labelled,
    cluster_answer,
    reader_for,
    without_answers,
    write_labelled,
    write_parts,
)


@dataclass(frozen=True)
class Labels:
    """What the answers on the rows depend on."""

    findings: Findings
    names: list[str]
    error_rate: float

    @property
    def about(self) -> dict[str, Any]:
        numbering = [self.findings.sizes.tolist(), expected_errors(self.findings.summary).tolist()]
        wording = [self.names, float(self.error_rate)]
        return {"fit": self.findings.fit.attrs["data_hash"], "numbering": numbering, "wording": wording}

    def write(self, long: LongInput, folder: Path, progress: Progress, as_text: bool = True) -> None:
        """From the input itself, as `rows.parquet` in the folder."""
        assert long.table
        assert long.sample
        answer = cluster_answer(self.findings, self.names, self.error_rate)
        passes = replace(long.table.passes, progress=progress)
        about = self.about | {"as_text": long.was_read_whole, "index": passes.parts.index_names}
        write_labelled(passes, long.table.reader, answer, long.sample, folder / PARTS, about)
        if as_text and long.was_read_whole:
            progress.stage(f"Writing {ROWS}")
            write_parts(folder / PARTS, folder / ROWS)


@dataclass(frozen=True)
class LabelledRows:
    folder: Path | None
    """Where they were written, perhaps under other numbers or names."""
    scratch: Scratch | None = None
    """It keeps a temporary folder alive."""

    def rewrite(self, labels: Labels, folder: Path, as_text: bool = True) -> None:
        """Label the same rows afresh, as `rows.parquet` in the folder; and as `rows.csv` too, if they had one."""
        fit, before = labels.findings.fit, self._about(labels)
        assert self.folder
        reader = replace(reader_for(fit, without_answers(self.folder)), weights=_weights_column(fit))
        with LongInput(None) as long:
            passes = long.passes(reader.parts, None, Progress())
            cells = passes.sample(places := sample_places(reader.parts, None))
            reader, answer = reader.like(cells), cluster_answer(labels.findings, labels.names, labels.error_rate)
            write_labelled(passes, reader, answer, reader.read(cells, places), folder / PARTS, before | labels.about)
        if as_text and before["as_text"]:
            write_parts(folder / PARTS, folder / ROWS)

    def save(self, labels: Labels, path: Path) -> None:
        current = self._under(labels, "numbering", "wording")
        assert current.folder
        write_parts(current.folder, path)

    def _under(self, labels: Labels, *keys: str) -> "LabelledRows":
        """These if they are up to date in `keys`; otherwise a temporary copy that is."""
        before, wanted = self._about(labels), labels.about
        if all(before[key] == wanted[key] for key in keys):
            return self
        self.rewrite(labels, (scratch := Scratch()).path, as_text=False)
        return LabelledRows(scratch.path / PARTS, scratch)

    def columns(self, labels: Labels, names: list[str]) -> pd.DataFrame:
        """In memory, on the input's index if it had one."""
        current = self._under(labels, "numbering")
        assert current.folder
        parts, about = Parts.at(current.folder), about_labelled(current.folder)
        index = [parts.names[about["names"].index(name)] for name in about["index"]]
        each = (cells for at in range(len(parts.parts)) for _, cells in parts.batches(at, [*index, *names]))
        table = pa.concat_tables(each)
        lacking = "cluster" in names and table["cluster"].null_count
        frame = table.select(names).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if lacking else None)
        if not index:
            return frame
        levels = [None if name.startswith("__index_level_") else name for name in about["index"]]
        return frame.set_axis(table.select(index).to_pandas().set_index(index).index.set_names(levels))

    def _about(self, labels: Labels) -> dict[str, Any]:
        about = about_labelled(self.folder) if self.folder else {}
        if about.get("fit") != labels.about["fit"]:
            raise InputError(
                f"{sample_notice(labels.findings.fit)} Its labelled rows, {PARTS}, are not beside it. "
                "Open the folder that `rwf cluster` wrote, or label the table again with `rwf predict`."
            )
        return about


def _weights_column(fit: Any) -> str | None:
    name = config_of(fit)["data"].get("row_weights")
    return name and " ".join(name.split())
