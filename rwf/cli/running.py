"""`rwf run`."""

import logging
import shlex
from contextlib import ExitStack
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Annotated, Any

import typer

import rwf
from rwf.cli.options import option
from rwf.cli.stopping import resumable
from rwf.cli.terminal import show
from rwf.errors import masked
from rwf.reporting.blocks import Paragraph


def run(
    data: Annotated[str, typer.Argument(help="A table, - for standard input, or a TOML config.", show_default=False)],
    out: Annotated[str | None, option("Where the draws go. By default, the data's name with .zarr.", "STORE")] = None,
    method: Annotated[str | None, option("A preset from `rwf list`. By default, sdp-rich.", "NAME")] = None,
    loss: Annotated[str | None, option("A loss in place of the method's.", "NAME")] = None,
    prior: Annotated[str | None, option("A prior in place of the method's.", "NAME")] = None,
    engine: Annotated[str | None, option("An engine in place of the method's.", "NAME")] = None,
    clusters: Annotated[float | None, option("The number of clusters: exact, cap or mean, by prior.", "K")] = None,
    reference: Annotated[str | None, option("Calibrate to agree with these known classes.", "COLUMN")] = None,
    groups: Annotated[str | None, option("Rows of equal value here share one random weight.", "COLUMN")] = None,
    strata: Annotated[str | None, option("A survey's strata, within which groups are resampled.", "COLUMN")] = None,
    known: Annotated[str | None, option("Classes where they are known, and empty elsewhere.", "COLUMN")] = None,
    adjust: Annotated[str | None, option("Find clusters net of these columns' effects.", "A,B")] = None,
    outcomes: Annotated[str | None, option("Compare these columns between the clusters.", "A,B")] = None,
    predictors: Annotated[str | None, option("Regress a row's cluster on these columns.", "A,B")] = None,
    text: Annotated[str | None, option("Describe the clusters by the words of this column.", "COLUMN")] = None,
    joint: Annotated[list[str] | None, option("Model these answers as one category; repeat it.", "A,B")] = None,
    settings: Annotated[list[str] | None, option("Any setting; repeat it.", "SECTION.KEY=VALUE", "--set")] = None,
    columns: Annotated[str | None, option("Use only these columns.", "A,B")] = None,
    exclude: Annotated[list[str] | None, option("Set these columns aside.", "C,D")] = None,
    target: Annotated[str | None, option("The response of a regression.", "COLUMN")] = None,
    row_weights: Annotated[str | None, option("Fixed weights of the rows.", "COLUMN")] = None,
    missing: Annotated[
        str | None, option("For an empty cell. By default keep if the loss can, else drop.", "drop|error|keep")
    ] = None,
    missing_codes: Annotated[list[str] | None, option("What means missing there; repeat it.", "COLUMN=98,99")] = None,
    standardize: Annotated[bool | None, option("Divide each column by its standard deviation.")] = None,
    transpose: Annotated[bool | None, option("Cluster the columns of the table: they become its rows.")] = None,
    draws: Annotated[int | None, option("Draws of each chain. By default, 1000.", "N")] = None,
    chains: Annotated[int | None, option("Chains of a Gibbs run. By default, 4.", "N")] = None,
    seed: Annotated[int | None, option("By default, one is drawn and recorded.", "N")] = None,
    threads: Annotated[int | None, option("By default, one for each core.", "N")] = None,
    device: Annotated[str | None, option("Where to draw. By default, cpu.", "cpu|cuda")] = None,
    scheduler: Annotated[str | None, option("A Dask scheduler, or local.", "ADDRESS")] = None,
    chunk_size: Annotated[int | None, option("Draws in one file of the store.", "N")] = None,
    resume: Annotated[bool, option("Go on from the draws in the store.", None, "--resume")] = False,
    overwrite: Annotated[bool, option("Replace the store.", None, "--overwrite")] = False,
) -> None:
    """Cluster a table many times over, and store the draws."""
    advice = BufferingHandler(capacity=100)  # held back, to come after the result
    with resumable(store=lambda: out), ExitStack() as stack:
        logging.getLogger("rwf").addHandler(advice)
        stack.callback(logging.getLogger("rwf").removeHandler, advice)
        from rwf.engines.config import parse_assignment, read_config

        pairs = dict(map(parse_assignment, settings or ()))
        from_file = read_config(Path(data)).get("run", {}) if data.lower().endswith(".toml") else {}
        name = "rwf" if data == "-" else Path(data.removesuffix(".gz")).stem
        out = pairs["run.out"] = str(pairs.get("run.out", from_file.get("out", f"{name}.zarr") if out is None else out))
        fit = rwf.run(
            data,
            method=method,
            loss=loss,
            prior=prior,
            engine=engine,
            clusters=clusters,
            reference=reference,
            groups=groups,
            strata=strata,
            known=known,
            adjust=adjust,
            outcomes=outcomes,
            predictors=predictors,
            text=text,
            joint=";".join(joint or ()) or None,
            missing_codes=";".join(missing_codes or ()) or None,
            columns=columns,
            exclude=",".join(exclude) if exclude else None,
            target=target,
            missing=missing,
            standardize=standardize,
            transpose=transpose,
            row_weights=row_weights,
            draws=draws,
            chains=chains,
            seed=seed,
            threads=threads,
            device=device,
            scheduler=scheduler,
            chunk_size=chunk_size,
            resume=resume or (False if overwrite else None),
            overwrite=overwrite or (False if resume else None),
            set=pairs,
            progress=True,
        )
    with resumable(begun=True):
        _conclude(fit, out)
        show(Paragraph(record.getMessage()) for record in advice.buffer)


def _conclude(fit: Any, out: str) -> None:
    from rwf.reporting.overview import overview

    store = shlex.quote(masked(out))
    show([*overview(fit, "brief"), Paragraph(f"The draws are in {masked(out)}. Next:")])
    show(
        Paragraph(f"  rwf {step}")
        for step in (f"summary {store}", f"export {store} --out rows.csv", f"report {store} --out report.html")
    )


COMMANDS: dict[str, Any] = {"run": run}
