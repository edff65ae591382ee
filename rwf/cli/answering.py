"""The commands that read a store, and `rwf select`."""

import sys
from typing import Annotated, Any

import typer

import rwf
from rwf.cli.terminal import complain, show

Store = Annotated[str, typer.Argument(help="The folder that rwf run wrote.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
TableOut = Annotated[
    str | None,
    typer.Option(help="A .csv, .tsv, .xlsx or .parquet file. By default, CSV on standard output.", metavar="FILE"),
]
Criterion = Annotated[
    str | None, typer.Option(help="What the best partition minimises. By default, vi.", metavar="vi|binder")
]
Searched = Annotated[
    int | None, typer.Option(help="The draws to search for it. By default, all that the budget allows.", metavar="N")
]


def summary(store: Store, json: Json = False, criterion: Criterion = None, searched: Searched = None) -> None:
    """Show the best estimate, and how sure it is."""
    from rwf.summary.overview import as_json, overview

    fit, options = rwf.open(store), _given(criterion=criterion, searched=searched)
    if json:
        print(as_json(fit, **options))
    else:
        show(overview(fit, "full", **options))


def export(store: Store, out: TableOut = None, criterion: Criterion = None, searched: Searched = None) -> None:
    """Give the table back, with a cluster and an uncertainty on each row."""
    from rwf.summary.rows import source_of

    fit = rwf.open(store)
    deliver = _table_output(out, source_of(fit))
    deliver(rwf.export(fit, **_given(criterion=criterion, searched=searched)))


def predict(
    store: Store,
    new_data: Annotated[str, typer.Argument(help="A table with the run's columns, or -.", show_default=False)],
    out: TableOut = None,
    criterion: Criterion = None,
    searched: Searched = None,
) -> None:
    """Give each new row its probability of each cluster."""
    from rwf.summary.rows import predicted_rows, source_of

    fit = rwf.open(store)
    deliver = _table_output(out, source_of(fit), new_data)
    deliver(predicted_rows(fit, new_data, **_given(criterion=criterion, searched=searched)))


def report(
    store: Store,
    out: Annotated[str, typer.Option(help="Where the page goes.", metavar="FILE")] = "report.html",
    criterion: Criterion = None,
    searched: Searched = None,
) -> None:
    """Write one self-contained page of tables and pictures."""
    rwf.report(store, out, **_given(criterion=criterion, searched=searched))
    complain("Wrote", out)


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
            write_table(frame, path)
            complain("Wrote", str(out))

    return deliver


def _for_terminal(frame: Any) -> Any:
    from rwf.cli.terminal import harmless

    text = frame.select_dtypes(exclude="number").columns
    escaped = frame.copy()
    escaped[text] = frame[text].map(lambda cell: harmless(str(cell)), na_action="ignore")
    return escaped.rename(columns=harmless)


COMMANDS: dict[str, Any] = {"summary": summary, "export": export, "predict": predict, "report": report}
