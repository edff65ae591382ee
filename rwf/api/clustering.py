"""`rwf.cluster`: from a table to an answer. It is a run of the method `mixture`, with its summaries at hand."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.api.counts import count_settings, warn_of_small_clusters
from rwf.api.handover import Handover
from rwf.api.labelled import LabelledRows, Labels
from rwf.api.long_tables import LongInput, Scratch
from rwf.api.prediction import predict
from rwf.api.running import run
from rwf.api.study import StudyQuestions
from rwf.engines.config import assignments, read_config
from rwf.errors import InputError
from rwf.execution.progress import Progress, shown
from rwf.plugin import Array
from rwf.reporting import answer, frames
from rwf.reporting.blocks import Block, as_text
from rwf.reporting.page import answer_page, notebook_view, write_page
from rwf.store.destination import Destination
from rwf.store.files import local_path
from rwf.store.fits import FOLDER_STORE, Fit
from rwf.store.replacement import ANSWERS, PARTS, REPORT, ROWS, WORKBOOK, answers_in
from rwf.store.saving import save, save_with_answers
from rwf.store.schema import ERROR_RATE
from rwf.summary import partition
from rwf.summary.answers import as_warned_tree, new_table
from rwf.summary.census import SureLimit, is_sampled, require_all_rows
from rwf.summary.files import TABLE_ENDINGS, checked_output, replacing, write_table
from rwf.summary.findings import Findings
from rwf.summary.levels import alternatives_of, evidence_at, nesting_at, nesting_of
from rwf.summary.naming import annotated
from rwf.summary.partition.estimate import estimate_of
from rwf.summary.partition.prediction import allocation_of
from rwf.summary.partition.tables import full_summary
from rwf.summary.rows import (
    MOST_PROBABILITIES,
    answered_rows,
    file_behind_sample,
    on_input_rows,
    source_of,
    whole_table,
)
from rwf.summary.sure import DEFAULT_ERROR_RATE, checked_error_rate, sure_rows
from rwf.summary.typed import input_index
from rwf.summary.views import kind_of

Place = str | os.PathLike[str]
_WORKBOOK_CELLS = 100_000
"""A sheet is slow to write, so a workbook that was not asked for by name holds no more of the rows."""


def cluster(
    data: Any,
    *,
    clusters: int | range | str | None = None,
    min_share: float | None = None,
    like: Fit | None = None,
    columns: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str | None = None,
    alternative: int = 0,
    error_rate: float = DEFAULT_ERROR_RATE,
    seed: int | None = None,
    out: Place | None = None,
    progress: bool = True,
    **settings: Any,
) -> "Clustering":
    """Find the groups in `data`: a data frame, an array, or the path of a table or a TOML config.

    The other keywords are those of `rwf.run`, and the method is `mixture` unless another is named. The folder `out`
    gets `rows.csv`, `report.html`, `clusters.xlsx` and `fit.zarr`. `clusters` may be a range, and `min_share` is the
    least share of the rows that a cluster may have. Clusters that match those of `like` keep their numbers and names.
    An `alternative` of 1 or 2 takes that one of the other answers.

    A long Parquet file or folder, text file, Dask frame or polars LazyFrame is read in parts, and its labelled rows
    go to `rows.parquet`.
    """
    checked_error_rate(error_rate)
    asked = _run_section(data, settings | {"clusters": clusters, "like": like})
    if not asked.get("method"):
        settings["method"] = "mixture"
    if (earlier := asked.get("like")) is not None and not isinstance(earlier, Clustering):
        earlier = Clustering(earlier)  # now, so that a wrong path costs no run
    # These keys are settled here, wherever they were given, so the run gets only what they come to.
    settled = count_settings(asked.get("clusters"), min_share, asked.get("method") or "mixture")
    settled |= {} if earlier is None else {"run.like": None}
    settled |= {"engine.alternative": alternative} if alternative else {}
    if isinstance(settings.get("set"), Mapping | None):
        settings["set"] = {**(settings.get("set") or {}), **settled}
    with ExitStack() as stack:
        destination = folder = None
        if out is not None:
            resume, overwrite = bool(asked.get("resume")), bool(asked.get("overwrite"))
            folder = stack.enter_context(_free_folder(out, resume or overwrite, data))
            destination = stack.enter_context(Destination(str(folder / FOLDER_STORE), resume, overwrite, answers=True))
        long = stack.enter_context(LongInput(data, folder))
        settings |= {"clusters": clusters, "columns": columns, "exclude": exclude, "seed": seed}
        fit = run(long, out=destination, progress=progress, **settings)
        with shown(progress, "Describing the clusters") as display:
            found = Clustering(fit, error_rate=error_rate)._of_rows(data)
            found = found if earlier is None else found.like(earlier)
            warn_of_small_clusters(found._findings)
            found._blocks  # noqa: B018 (worked out now, while the stage is shown)
            if destination:
                display.stage("Writing the rows, the report and the workbook")
                destination.annotate(found._fit_to_keep)
                destination.publish(partial(found._write_answers, long=long, progress=display))
            elif long.table:
                found._labels.write(long, (scratch := Scratch()).path, display, as_text=False)
                found._labelled = LabelledRows(scratch.path / PARTS, scratch)
    return found


class Clustering(Handover, StudyQuestions):
    """The clusters of a fit, of its store or of a folder that `rwf cluster` wrote. It prints as the answer.

    All that is by row is on the input's own index, and has every input row; a row that was dropped has no value.
    `error_rate` is the default of `sure`, and `options` are those of `summarize`.
    """

    def __init__(self, fit: Fit, *, error_rate: float = DEFAULT_ERROR_RATE, **options: Any) -> None:
        self.fit, self.error_rate, self._options = as_warned_tree(fit), checked_error_rate(error_rate), options
        if kind_of(self.fit) != "partition":
            raise InputError("A Clustering needs draws of a partition. For this fit, use rwf.summarize and rwf.export.")
        estimate = estimate_of(self.fit, **options)
        self.summary, table = full_summary(estimate), whole_table(self.fit)
        self._findings = Findings(self.fit, self.summary, estimate)
        self._kept = table.kept if table else np.ones(self.summary.sizes["row"], bool)
        self._index = input_index(table) if table else pd.RangeIndex(len(self._kept))
        self._labelled: LabelledRows | None = None
        if is_sampled(self.fit):
            store = self.fit.encoding.get("source")
            self._labelled = LabelledRows(Path(store).with_name(PARTS) if store else None)
            self._index = pd.Index(self.fit["input"]["names"].values)

    @property
    def n_clusters(self) -> int:
        return self.summary.sizes["cluster"]

    @property
    def labels(self) -> pd.Series:
        """Each row's cluster. They are numbered from 0 by falling size, or after the earlier clusters of `like`."""
        if self._labelled:
            return self._labelled.columns(self._labels, ["cluster"])["cluster"]
        return self._by_row(self.summary["labels"].values, "cluster")

    @property
    def uncertainty(self) -> pd.Series:
        """Under `mixture`, the chance that a row's label is wrong."""
        if self._labelled:
            return self._labelled.columns(self._labels, ["uncertainty"])["uncertainty"]
        return self._by_row(self.summary["uncertainty"].values, "uncertainty")

    @property
    def membership(self) -> pd.DataFrame:
        """Rows by clusters: how likely each cluster is."""
        if "membership" not in self.summary or (self._labelled and self.n_clusters > MOST_PROBABILITIES):
            raise InputError(
                "There are too many rows and clusters for a table of them. Use `labels` and `uncertainty`."
            )
        clusters = pd.RangeIndex(self.n_clusters, name="cluster")
        if self._labelled:
            return self._labelled.columns(self._labels, [f"probability_{own}" for own in clusters]).set_axis(
                clusters, axis=1
            )
        shares = np.full((len(self._kept), self.n_clusters), np.nan)
        shares[self._kept] = self.summary["membership"].values
        return pd.DataFrame(shares, self._index, clusters)

    @property
    def sentences(self) -> pd.Series:
        """One for each cluster."""
        texts = answer.sentences(self._findings, self.n_clusters)
        return pd.Series(texts, pd.RangeIndex(self.n_clusters, name="cluster"), name="sentence")

    @property
    def importance(self) -> pd.DataFrame:
        """By column, the most telling first: how much of the grouping it tells, and whether that is beyond chance."""
        return frames.importance(self._findings)

    @property
    def levels(self) -> pd.DataFrame:
        """By `n_clusters`, the best first: how well each is supported, and how its clusters nest in these."""
        return frames.levels(self._findings)

    @property
    def evidence(self) -> str:
        """How far to trust the answer as a whole: "strong", "moderate" or "weak"; or "none" if it was not judged."""
        return evidence_at(self.fit, self.n_clusters)

    def sure(self, error_rate: float | None = None) -> pd.Series:
        """True for the most rows whose expected share of wrong labels is at most `error_rate`, by default 0.05.

        A row whose label is likelier wrong than right is left out all the same.
        """
        error_rate = self.error_rate if error_rate is None else error_rate
        if self._labelled:
            uncertainty = self.uncertainty
            sure = SureLimit.of(self.fit, error_rate).allows(uncertainty.fillna(1).to_numpy())
            return pd.Series(sure, uncertainty.index, name="sure")
        return self._by_row(sure_rows(self.summary, error_rate), "sure")

    def describe(self, excluded: bool = False) -> pd.DataFrame:
        """How each cluster differs in each column, the most telling first; or in the columns that were `excluded`."""
        return frames.differences(self._findings.aside if excluded else self._findings.columns, self.n_clusters)

    def keywords(self) -> pd.DataFrame:
        """The words of the column `text` that tell each cluster from the others, the most telling first.

        `score` is the correlation between having the word and being in the cluster.
        """
        return self._findings.keywords.sort_values("score", ascending=False, kind="stable", ignore_index=True)

    def at(self, clusters: int) -> "Clustering":
        """The clustering with this many clusters. It reuses the search, and stays in memory until it is saved."""
        from rwf.api.levels import at_clusters, settings_for_its_file

        if not isinstance(clusters, Integral) or isinstance(clusters, bool) or clusters < 1:
            raise InputError(f"A number of clusters is a whole number from 1 up, not {clusters!r}.")
        if clusters == self.n_clusters:
            return self
        if file := file_behind_sample(self.fit):
            settings = settings_for_its_file(self.fit)
            return cluster(file, clusters=int(clusters), error_rate=self.error_rate, progress=False, **settings)
        return self._beside(at_clusters(self.fit, int(clusters)), self._index)

    def alternatives(self) -> list["Clustering"]:
        """Up to two other answers, each unlike this one and the other, the best first. They stay in memory."""
        from rwf.api.levels import alternative

        places = range(len(alternatives_of(self.fit, self._findings.labels)))
        return [self._beside(alternative(self.fit, place), self._index) for place in places]

    def within(self, cluster: int) -> "Clustering":
        """The clusters among one cluster's rows, by a search of their own, on their own index."""
        from rwf.api.levels import inside

        if not isinstance(cluster, Integral) or not 0 <= cluster < self.n_clusters:
            raise InputError(f"There is no cluster {cluster!r}. Give a number from 0 to {self.n_clusters - 1}.")
        rows = np.flatnonzero(self._findings.labels == cluster)
        return self._beside(inside(self.fit, rows), self._index[np.flatnonzero(self._kept)[rows]])

    def nesting(self, clusters: int) -> pd.DataFrame:
        """The rows that each of these clusters shares with each of the best partition into that many."""
        if file_behind_sample(self.fit):
            found = nesting_of(*(own.labels.dropna().to_numpy(int) for own in (self, self.at(clusters))))
        else:
            require_all_rows(self.fit, "A count of shared rows", "Use `levels`")
            labels = self._findings.labels
            found = nesting_at(self.fit, labels, clusters) or nesting_of(labels, self.at(clusters)._findings.labels)
        return pd.DataFrame(found.shared).rename_axis(index="cluster", columns=f"cluster of {clusters}")

    def predict(self, new_rows: Any, out: Place | None = None, **keywords: Any) -> Any:
        """On the new rows' index: `cluster`, its name if it has one, `uncertainty` and `elsewhere`.

        With `out`, as `rwf.predict` with these `keywords`: a table of any length is labelled into that file.
        """
        if out is not None:
            return predict(self.fit, new_rows, out=out, **self._options | keywords)
        for name in keywords:
            raise InputError(f"{name} is for rows that are written to a file. Name it with --out.")
        table = new_table(self.fit, new_rows)
        answers = partition.prediction_columns(allocation_of(self._findings.estimate)(table))
        shown = ("cluster", "cluster_name", "uncertainty", "elsewhere")
        columns = {name: _filled(answers[name], table.kept) for name in shown if name in answers}
        return pd.DataFrame(columns, new_rows.index if isinstance(new_rows, pd.DataFrame) else input_index(table))

    def report(self, path: Place | None = None) -> str:
        """The report as HTML, which is also written to `path`."""
        return write_page(path, self.fit, lambda: answer_page(self._findings, self.error_rate))

    def save(self, path: Place, overwrite: bool = False) -> None:
        """A folder as `rwf cluster` writes it; or by the ending the fit (.zarr), workbook (.xlsx) or rows (.csv)."""
        name = Path(path).name.lower()
        if name.endswith((".zarr", ".nc")):
            save(self.fit, path, overwrite=overwrite)
        elif name.endswith(".xlsx"):
            self._write_workbook(checked_output(path, source_of(self.fit)), None if self._labelled else self._rows())
        elif name.endswith(TABLE_ENDINGS) and self._labelled:
            self._labelled.save(self._labels, checked_output(path, source_of(self.fit)))
        elif name.endswith(TABLE_ENDINGS):
            place = checked_output(path, source_of(self.fit))
            write_table(self._rows(), place)
        else:
            with _free_folder(path, overwrite, source_of(self.fit)) as folder:
                save_with_answers(self._fit_to_keep, folder / FOLDER_STORE, overwrite, self._write_answers)

    def __repr__(self) -> str:
        return as_text(self._blocks)

    def _repr_html_(self) -> str:
        return notebook_view(self._findings, self.error_rate)

    @cached_property
    def _blocks(self) -> list[Block]:
        return answer.in_brief(self._findings, self.error_rate)

    @property
    def _fit_to_keep(self) -> xr.DataTree:
        """With the error rate of its folder's rows, so that naming the clusters later marks the same rows as sure."""
        usual = self.error_rate == self.fit.attrs.get(ERROR_RATE, DEFAULT_ERROR_RATE)
        return self.fit if usual else annotated(self.fit, ERROR_RATE, float(self.error_rate))

    @property
    def _labels(self) -> Labels:
        return Labels(self._findings, list(self.names), self.error_rate)

    def _beside(self, fit: Fit, index: pd.Index) -> "Clustering":
        other = Clustering(fit, error_rate=self.error_rate, **self._options)
        other._index = index
        return other

    def _of_rows(self, data: Any) -> "Clustering":
        """A frame's very index, which may hold objects that no store could."""
        if isinstance(data, pd.DataFrame | pd.Series) and len(data) == len(self._index) and not self._labelled:
            self._index = data.index
        return self

    def _by_row(self, values: Array, name: str) -> pd.Series:
        return pd.Series(_filled(values, self._kept), self._index, name=name)

    def _rows(self) -> pd.DataFrame:
        error_rate = self.error_rate if self.summary.attrs["is_error_rate"] else None
        summary = partition.named(self.summary, list(self.names))
        return answered_rows(self.fit, self._findings.table, summary, error_rate, probabilities=True)

    def _write_workbook(self, path: Path, rows: pd.DataFrame | None, most_cells: float = math.inf) -> None:
        from rwf.reporting.workbook import write_workbook  # it imports openpyxl

        write_workbook(path, self._findings, self.error_rate, rows, most_cells)

    def _write_answers(self, folder: Path, long: LongInput | None = None, progress: Progress | None = None) -> None:
        """`long` is the input, while that is at hand."""
        rows, progress = None, progress or Progress()
        if long and long.table:
            self._labels.write(long, folder, progress)
            progress.stage("Writing the report and the workbook")
        elif self._labelled:
            self._labelled.rewrite(self._labels, folder)
        else:
            write_table(rows := self._rows(), folder / ROWS)
        self._write_workbook(folder / WORKBOOK, rows, _WORKBOOK_CELLS)
        with replacing(folder / REPORT) as draft:
            draft.write_text(self.report(), "utf-8")


def _filled(values: Array, kept: Array) -> Any:
    return values.copy() if kept.all() else on_input_rows(values, kept)


def _run_section(data: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """What a config, the keywords and `set` say, unchecked."""
    is_config = isinstance(data, str | os.PathLike) and os.fsdecode(data).lower().endswith(".toml")
    in_config: dict[str, Any] = read_config(Path(data)).get("run", {}) if is_config else {}
    assigned = assignments(settings["set"]) if isinstance(settings.get("set"), Mapping) else {}
    return in_config | {key: value for key, value in settings.items() if value is not None} | assigned.get("run", {})


@contextmanager
def _free_folder(place: Place, replace: bool, source: Any) -> Iterator[Path]:
    """Refuses, before any work, a folder where something would be lost. A refused run leaves no new folder."""
    folder = local_path(place)
    if not replace and (taken := answers_in(folder)):
        raise InputError(f"{folder / taken[0]} exists already. Replace it with --overwrite, or name another folder.")
    if (folder / "zarr.json").exists():
        raise InputError(f"{folder} is a store, and the answer needs a folder of its own. Name another.")
    new = not os.path.exists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror or error}. Name another.") from None
    try:
        for name in ANSWERS:
            checked_output(folder / name, source)
        yield folder
    finally:
        if new and not any(folder.iterdir()):
            folder.rmdir()
