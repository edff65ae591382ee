"""The commands that read a store, and `rwf select`."""

import re
import sys
from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Any

import typer

import rwf
from rwf.cli.options import option
from rwf.cli.terminal import complain, harmless, show
from rwf.errors import masked

Store = Annotated[str, typer.Argument(help="The folder that rwf run or rwf cluster wrote.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
TableOut = Annotated[
    str | None,
    typer.Option(help="A .csv, .tsv, .xlsx or .parquet file. By default, CSV on standard output.", metavar="FILE"),
]
Criterion = Annotated[
    str | None, typer.Option(help="What the best partition minimises. By default, vi.", metavar="vi|binder|loss")
]
Searched = Annotated[
    int | None, typer.Option(help="The draws to search for it. By default, all that the budget allows.", metavar="N")
]

Level = Annotated[
    float | None, typer.Option(help="Of intervals. By default, 0.95 for clusters and otherwise 0.9.", metavar="SHARE")
]


def summary(
    store: Store,
    json: Json = False,
    criterion: Criterion = None,
    searched: Searched = None,
    level: Level = None,
) -> None:
    """Show the best estimate, and how sure it is."""
    from rwf.reporting.overview import as_json, overview

    fit, options = _opened(store), _given(criterion=criterion, searched=searched, level=level)
    if json:
        print(_at_stage("Summarising", as_json, fit, **options))
    else:
        show(_at_stage("Summarising", overview, fit, "full", **options))


def export(
    store: Store,
    out: TableOut = None,
    error_rate: Annotated[
        float | None, option("Mark as sure the most rows with this share of errors.", "SHARE")
    ] = None,
    criterion: Criterion = None,
    searched: Searched = None,
    level: Level = None,
) -> None:
    """Give the table back, with each row's cluster, features or prediction, and its uncertainty."""
    from rwf.summary.rows import source_of

    fit = _opened(store)
    deliver = _table_output(out, source_of(fit))
    deliver(
        _at_stage(
            "Summarising",
            rwf.export,
            fit,
            index=False,
            error_rate=error_rate,
            **_given(criterion=criterion, searched=searched, level=level),
        )
    )


def predict(
    store: Store,
    new_data: Annotated[str, typer.Argument(help="A table with the run's columns, or -.", show_default=False)],
    out: TableOut = None,
    criterion: Criterion = None,
    searched: Searched = None,
    level: Level = None,
    in_memory: Annotated[
        bool | None,
        option("Hold the table, or read it in parts. By default, by its size.", None, "--in-memory/--in-parts"),
    ] = None,
    scheduler: Annotated[str | None, option("A Dask scheduler, or local, for a table in parts.", "ADDRESS")] = None,
) -> None:
    """Give each new row its probability of each cluster or feature, or its predicted target."""
    from rwf.api.prediction import predict_in_parts
    from rwf.execution.progress import shown
    from rwf.summary.files import checked_output
    from rwf.summary.rows import predicted_rows, source_of

    fit, options = _opened(store), _given(criterion=criterion, searched=searched, level=level)
    deliver = _table_output(out, source_of(fit), new_data)
    to = _Output() if out in (None, "-") else checked_output(str(out))
    with shown(True, "Predicting") as progress:
        if not predict_in_parts(fit, new_data, to, in_memory, scheduler, progress, **options):
            rows = predicted_rows(fit, new_data, **options)
        else:
            rows = None
    if rows is not None:
        deliver(rows)
    elif not isinstance(to, _Output):
        complain("Wrote", str(out))


class _Output:
    """Standard output, for text that comes as bytes."""

    def write(self, content: Any) -> None:
        text = bytes(content).decode()
        sys.stdout.write("\n".join(map(harmless, text.split("\n"))) if sys.stdout.isatty() else text)


def report(
    store: Store,
    out: Annotated[str, typer.Option(help="Where the page goes.", metavar="FILE")] = "report.html",
    error_rate: Annotated[float | None, option("Among the rows called sure. By default, 0.05.", "SHARE")] = None,
    criterion: Criterion = None,
    searched: Searched = None,
    level: Level = None,
) -> None:
    """Write one self-contained page of tables and pictures."""
    _at_stage(
        "Writing the report",
        rwf.report,
        store,
        out,
        **_given(error_rate=error_rate, criterion=criterion, searched=searched, level=level),
    )
    complain("Wrote", out)


def compare(
    store: Store,
    benchmark: Annotated[
        str | None, typer.Argument(help="A second store of the same rows.", show_default=False)
    ] = None,
    classes: Annotated[str | None, option("A column of the input that holds known classes.", "COLUMN")] = None,
    held_out: Annotated[str | None, option("New rows, for their log density or a regression's error.", "FILE")] = None,
    json: Json = False,
    criterion: Criterion = None,
    searched: Searched = None,
) -> None:
    """Set a run against another, or against known classes."""
    from rwf.reporting.comparison import comparison_blocks
    from rwf.reporting.overview import dataset_json

    options = _given(criterion=criterion, searched=searched)
    found = _at_stage("Comparing", rwf.compare, store, benchmark, classes=classes, held_out=held_out, **options)
    if json:
        print(dataset_json(found, found.attrs))
    else:
        show(comparison_blocks(found, [masked(name) for name in (store, benchmark) if name is not None]))


def select(
    data: Annotated[str, typer.Argument(help="A table, - for standard input, or a TOML config.", show_default=False)],
    clusters: Annotated[
        str | None, option("The largest K, a range or a list. By default, 1-10.", "8|2-8|2,4,8")
    ] = None,
    out: Annotated[str | None, option("Plot the scores to a .png, .svg or .pdf file.", "FILE")] = None,
    method: Annotated[str | None, option("The preset whose loss is used. By default, that of rwf run.", "NAME")] = None,
    loss: Annotated[str | None, option("A loss in place of the method's.", "NAME")] = None,
    settings: Annotated[
        list[str] | None, option("A setting of the data or the loss; repeat it.", "SECTION.KEY=VALUE", "--set")
    ] = None,
    columns: Annotated[str | None, option("Use only these columns.", "A,B")] = None,
    exclude: Annotated[list[str] | None, option("Set these columns aside.", "C,D")] = None,
    row_weights: Annotated[str | None, option("Fixed weights of the rows.", "COLUMN")] = None,
    missing: Annotated[
        str | None, option("For an empty cell. By default keep if the loss can, else drop.", "drop|error|keep")
    ] = None,
    standardize: Annotated[bool | None, option("Divide each column by its standard deviation.")] = None,
    transpose: Annotated[bool | None, option("Cluster the columns of the table: they become its rows.")] = None,
    seed: Annotated[int | None, option("By default, 0.", "N")] = None,
    threads: Annotated[int | None, option("By default, one for each core.", "N")] = None,
    json: Json = False,
) -> None:
    """Score the best partition at each number of clusters."""
    from rwf.engines.config import parse_assignment
    from rwf.reporting.overview import dataset_json
    from rwf.reporting.selection import selection_blocks
    from rwf.summary.files import checked_picture

    path = None if out is None else checked_picture(out, data)
    found = _at_stage(
        "Trying each number of clusters",
        rwf.select,
        data,
        None if clusters is None else _counts(clusters),
        method=method,
        loss=loss,
        columns=columns,
        exclude=",".join(exclude) if exclude else None,
        missing=missing,
        standardize=standardize,
        transpose=transpose,
        row_weights=row_weights,
        seed=seed,
        threads=threads,
        set=dict(map(parse_assignment, settings or ())),
    )
    if json:
        print(dataset_json(found.drop_vars(["labels", "row"]), found.attrs))
    else:
        show(selection_blocks(found))
    if path:
        from rwf.reporting.scores import write_scores

        write_scores(found, path)
        complain("Wrote", str(out))


def _at_stage(stage: str, work: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """The result of `work`. While that takes long, standard error shows the stage."""
    from rwf.execution.progress import shown

    with shown(True, stage):
        return work(*arguments, **keywords)


def _opened(store: str) -> Any:
    from rwf.store.fits import as_tree

    return as_tree(store)


def _counts(text: str) -> int | Iterable[int]:
    """`8`, or ranges and numbers between commas."""
    parts = [re.fullmatch(r"\s*([0-9]{1,9})(?:\s*(?:-|:|\.\.)\s*([0-9]{1,9}))?\s*", part) for part in text.split(",")]
    spans = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(spans) < len(parts) or not all(span and span.start for span in spans):
        raise rwf.InputError(f"--clusters {text} is no range of K from 1 up. Write it as 8, 2-8 or 2,4,8.")
    return int(text) if text.strip().isdigit() else chain(*spans)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _table_output(out: str | None, *inputs: Any) -> Any:
    """What writes a table. The place is checked now, before the work."""
    from rwf.summary.files import checked_output, write_table, write_text

    path = None if out in (None, "-") else checked_output(str(out), *inputs)

    def deliver(frame: Any) -> None:
        if path is None:
            write_text(_for_terminal(frame) if sys.stdout.isatty() else frame, sys.stdout)
        else:
            _at_stage("Writing the rows", write_table, frame, path)
            complain("Wrote", str(out))

    return deliver


def _for_terminal(frame: Any) -> Any:
    text = frame.select_dtypes(exclude="number").columns
    escaped = frame.copy()
    escaped[text] = frame[text].astype(object).map(lambda cell: harmless(str(cell)), na_action="ignore")
    return escaped.rename(columns=harmless)


COMMANDS: dict[str, Any] = {
    command.__name__: command for command in (summary, export, predict, report, compare, select)
}
