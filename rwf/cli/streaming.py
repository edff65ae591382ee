"""`rwf stream`."""

import os
import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rwf.cli.options import option
from rwf.cli.terminal import complain
from rwf.errors import InputError, counted

if TYPE_CHECKING:
    from rwf.api.stream import Assignments, Stream


def stream(
    data: Annotated[str, typer.Argument(help="A table, - for standard input, or a TOML config.", show_default=False)],
    out: Annotated[str | None, option("Where the state goes. By default, the data's name with .zarr.", "STORE")] = None,
    method: Annotated[str | None, option("By default, asugs.", "asugs|sugs")] = None,
    loss: Annotated[str | None, option("A marginal loss in place of the method's.", "NAME")] = None,
    prior: Annotated[str | None, option("A prior in place of the method's.", "NAME")] = None,
    clusters: Annotated[int | None, option("The number of clusters: cap or prior mean, by prior.", "K")] = None,
    settings: Annotated[list[str] | None, option("Any setting; repeat it.", "SECTION.KEY=VALUE", "--set")] = None,
    columns: Annotated[str | None, option("Use only these columns.", "A,B")] = None,
    exclude: Annotated[list[str] | None, option("Set these columns aside.", "C,D")] = None,
    missing: Annotated[str | None, option("For a malformed row. By default, drop.", "drop|error")] = None,
    standardize: Annotated[bool | None, option("Scale each column by the first rows' standard deviation.")] = None,
    seed: Annotated[int | None, option("By default, one is drawn and recorded.", "N")] = None,
    resume: Annotated[bool, option("Go on from the store, past rows that it has had.", None, "--resume")] = False,
    new_rows: Annotated[bool, option("With --resume: take every row as new.", None, "--new-rows")] = False,
    overwrite: Annotated[bool, option("Replace the store.", None, "--overwrite")] = False,
) -> None:
    """Cluster rows as they arrive, and print each one's cluster and its probability."""
    from rwf.api.stream import Stream
    from rwf.engines.config import parse_assignment, read_config

    pairs = dict(map(parse_assignment, settings or ()))
    config = data if data.lower().endswith(".toml") else None
    from_file = read_config(Path(config)).get("run", {}).get("out") if config else None
    name = "rwf" if data == "-" else Path(data.removesuffix(".gz")).stem
    out = str(pairs.get("run.out") or out or from_file or f"{name}.zarr")
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    flow = None
    try:
        with Stream(
            config,
            method=method,
            loss=loss,
            prior=prior,
            clusters=clusters,
            columns=columns,
            exclude=",".join(exclude) if exclude else None,
            missing=missing,
            standardize=standardize,
            seed=seed,
            out=out,
            resume=resume or (False if overwrite else None),
            overwrite=overwrite or (False if resume else None),
            set=pairs if config else pairs | {"data.path": data},
        ) as flow:
            printer = _Printer()
            _finish(flow.read(report=printer.show, new_rows=new_rows), printer)
        complain("Done", f"{counted(flow.rows, 'row')} so far, in {counted(flow.n_clusters, 'cluster')}. Saved {out}.")
    except KeyboardInterrupt:
        again = [word for word in sys.argv[1:] if word not in ("--resume", "--overwrite", "--new-rows")]
        if flow is not None and flow.is_saved:
            complain("Stopped", f"the rows so far are kept. To go on: {shlex.join(['rwf', *again, '--resume'])}")
        else:
            complain("Stopped", "no row was saved yet.")
        os._exit(130)  # a thread that is compiling cannot be asked to stop
    finally:
        signal.signal(signal.SIGTERM, handler)


def _finish(flow: "Stream", printer: "_Printer") -> None:
    """Answer the rows of an input that ended before the buffer was full."""
    if not flow.n_clusters:
        raise InputError("No row could be used. Check the file, --columns and data.delimiter.")
    if len((held := flow.provisional()).rows):
        printer.show(held)
        complain("Note", "The rows are fewer than engine.buffer, so a resumed stream will assign and print them anew.")


class _Printer:
    """Answers go to standard output as CSV, and all else to standard error. Both count rows from 1."""

    def __init__(self) -> None:
        self._header = "row,cluster,probability\n"

    def show(self, answer: "Assignments") -> None:
        for note in answer.notes:
            complain("Note", note)
        for row, reason in answer.skipped.items():
            complain("Skipped", f"row {row + 1}: {reason}.")
        if len(answer.rows):
            cells = zip(
                (answer.rows + 1).tolist(), answer.clusters.tolist(), answer.probabilities.tolist(), strict=True
            )
            sys.stdout.write(
                self._header + "".join([f"{row},{cluster},{chance:.4f}\n" for row, cluster, chance in cells])
            )
            sys.stdout.flush()
            self._header = ""
        for row, cluster, into in answer.changes:
            if into is None:
                complain("Pruned", f"cluster {cluster}, after row {row + 1}.")
            else:
                complain("Merged", f"cluster {cluster} into {into}, after row {row + 1}.")


COMMANDS: dict[str, Any] = {"stream": stream}
