"""`rwf.run`: config → table → model → engine → draws → store."""

import logging
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rwf.api.reading import given, read_input, split_source
from rwf.data import Table
from rwf.data.aside import study_column
from rwf.data.objects import in_row_order
from rwf.engines.base import Config, Job
from rwf.engines.config import assignments, build_config
from rwf.engines.model import Model
from rwf.engines.settings import RunSettings
from rwf.engines.survey import Sampling
from rwf.errors import InputError, RwfWarning, masked, on_command_line, spelled, unknown
from rwf.execution.progress import Progress, shown
from rwf.execution.runner import Workers, run_batches
from rwf.execution.threads import Threads
from rwf.limits import require_draws
from rwf.store.memory import MemorySink
from rwf.store.schema import default_chunk_size
from rwf.store.tree import Header

if TYPE_CHECKING:
    from rwf.api.long_tables import LongInput
    from rwf.store.destination import Destination

_CHUNKS_A_BATCH = 4


def run(
    data: Any,
    *,
    method: str | None = None,
    loss: Any = None,
    prior: Any = None,
    engine: Any = None,
    clusters: float | None = None,
    reference: Any = None,
    groups: Any = None,
    strata: Any = None,
    known: str | None = None,
    adjust: Sequence[str] | str | None = None,
    outcomes: Sequence[str] | str | None = None,
    predictors: Sequence[str] | str | None = None,
    text: str | None = None,
    joint: Any = None,
    columns: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str | None = None,
    target: str | None = None,
    missing: str | None = None,
    missing_codes: Any = None,
    standardize: bool | None = None,
    transpose: bool | None = None,
    row_weights: Any = None,
    draws: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    device: str | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool | None = None,
    overwrite: bool | None = None,
    set: Mapping[str, Any] | None = None,
    progress: bool = False,
    **others: Any,
) -> xr.DataTree:
    """Draw clusterings of `data`: a path to a table or a TOML config, an array or a data frame.

    `loss`, `prior` and `engine` each take a name, a dict or a plugin object, and `method` supplies those left out.
    `row_weights`, `groups` and `strata` take a column's name or a value for each row. `scheduler` is an address or a
    Dask client. `set` takes any setting by its dotted name, such as `{"data.sheet": 2}`. `joint` is `loss.joint`, and
    the other keywords are the settings of `[data]` and `[run]` of the same names.
    Without `out`, the draws stay in memory.
    """
    if not isinstance(set, Mapping | None):
        raise InputError('`set` takes a dict of dotted names, such as {"prior.penalty": 5}.')
    for name in others:
        raise unknown("keyword", name, run.__kwdefaults__ or ())
    long: LongInput | None = data if getattr(data, "may_be_long", False) is True else None
    source, layers = split_source(long.data if long else data)
    named = isinstance(row_weights, str)
    data_keys = given(columns=columns, exclude=exclude, target=target, missing=missing, standardize=standardize)
    data_keys |= given(transpose=transpose, missing_codes=missing_codes, row_weights=row_weights if named else None)
    run_keys = given(method=method, clusters=clusters, draws=draws, chains=chains, seed=seed, threads=threads)
    run_keys |= given(device=device, chunk_size=chunk_size, out=out, resume=resume, overwrite=overwrite)
    run_keys |= given(
        reference=in_row_order(reference, source, "reference"),
        groups=in_row_order(groups, source, "groups"),
        strata=in_row_order(strata, source, "strata"),
        scheduler=scheduler if isinstance(scheduler, str) else None,
    )
    run_keys |= given(known=known, adjust=adjust, outcomes=outcomes, predictors=predictors, text=text)
    keywords = {"data": data_keys, "loss": loss, "prior": prior, "engine": engine, "run": run_keys}
    config = _settle_counts(
        build_config(*layers, keywords, {"loss": given(joint=joint) or None}, assignments(set or {}))
    )
    scheduler = config.run.scheduler if isinstance(scheduler, str | None) else scheduler
    with ExitStack() as stack:
        display, destination = stack.enter_context(shown(progress)), None
        if config.run.out is not None:
            from rwf.store.destination import Destination

            if isinstance(out, Destination) and out.location == config.run.out:
                destination = out  # its owner publishes it, together with other files
            else:
                destination = stack.enter_context(Destination(config.run.out, config.run.resume, config.run.overwrite))
        row_weights = None if named else row_weights
        table = long.read(config, source, row_weights, scheduler, display) if long else None
        table = table or read_input(config, source, row_weights, tell=not on_command_line())
        fit = _execute(config, table, destination, scheduler, display, long)
        if destination and destination is not out:
            destination.publish()
    by_default = "method" not in config.run.model_fields_set and config.loss.name == build_config().loss.name
    if by_default and config.prior.kind == "partition" and (reasons := _mixture_gains(table, config, fit)):
        door = "`rwf cluster`" if on_command_line() else "rwf.cluster"
        advice = f"For this table {door} or --method mixture should do better: it {', and '.join(reasons)}."
        logging.getLogger("rwf").warning("%s", spelled(advice))
    return fit


def _mixture_gains(table: Table, config: Config, fit: xr.DataTree) -> list[str]:
    from rwf.summary.aside import aside_columns

    named = [*(config.data.exclude or ()), config.run.reference, config.run.groups, config.run.strata, config.run.text]
    unused = {name: text for name, text in table.aside.items() if not config.data.columns and name not in named}
    gains = {
        "uses text columns": any(levels for _, _, levels in aside_columns(replace(table, aside=unused))),
        "keeps rows with missing values": not np.isnan(table.dropped_values).all(),
        "allows for skewed columns": "pilot" in fit.children and "skewed" in fit["pilot"].attrs,
    }
    return [gain for gain, holds in gains.items() if holds]


def _settle_counts(config: Config) -> Config:
    settings, engine = config.run, config.engine
    if not engine.chained and settings.chains not in (None, 1):
        raise InputError(f"The engine {engine.name!r} runs no chains. Leave out --chains, and use --draws for more.")
    if settings.like is not None:
        raise InputError("run.like numbers and names the clusters of an answer. Use `rwf cluster`, or leave it out.")
    if settings.groups is not None and not engine.reweights:
        raise InputError(
            f"--groups shares random weights among rows, and the engine {engine.name!r} draws none. "
            "Use --engine random-weighting, or --exclude the column."
        )
    if settings.strata is not None and (not engine.reweights or getattr(engine, "weights", "") != "exponential"):
        raise InputError(
            "--strata resamples the rows within each stratum, in place of the usual random weights. "
            "Use --engine random-weighting, and leave engine.weights as it is."
        )
    for key in ("known", "adjust", "outcomes", "predictors"):
        if getattr(settings, key) and not engine.studies:
            raise InputError(f"--{key} needs a mixture. Use --method mixture, or --exclude the column.")
    if settings.device == "cuda" and (settings.known or settings.adjust):
        raise InputError("There is no CUDA kernel for --known or --adjust. Use --device cpu.")
    capped = config.prior.abilities().clusters
    if settings.mean_clusters is not None and (capped or engine.single or not engine.calibrates):
        raise InputError(
            f"--clusters is {settings.mean_clusters:g}, but only the mean K of a calibrated penalty can be a fraction. "
            "Give a whole number, or use a method such as sdp-rich."
        )
    if (settings.resume or settings.overwrite) and settings.out is None:
        raise InputError("There is no store to resume or overwrite. Name it with --out.")
    if settings.resume and settings.overwrite:
        raise InputError("--resume keeps a store and --overwrite replaces it. Give only one of them.")
    if settings.device == "cuda":
        engine.check_device(config.loss, config.prior)
    settings = settings.with_defaults(chains=4 if engine.chained else 1)
    return replace(config, run=settings.replace(draws=1) if engine.single else settings)


def _execute(
    config: Config,
    table: Table,
    destination: "Destination | None",
    scheduler: Any,
    progress: Progress,
    long: "LongInput | None",
) -> xr.DataTree:
    model = Model.of(table, config.loss, config.prior, config.data.standardize)
    sampling = Sampling.of(table, config.run.groups, config.run.strata)
    for key in ("outcomes", "predictors"):  # so that a mistake in them costs no run
        for name in getattr(config.run, key) or ():
            study_column(table, name, key)
    with ExitStack() as stack:
        inherited = {"seed": secrets.randbits(31)} | (destination.inherited if destination else {})
        chosen = given(**config.run.model_dump(include=config.run.model_fields_set))
        config = replace(config, run=RunSettings(**inherited | chosen))
        settings = config.run
        labelled = table.rows if config.prior.kind != "coefficients" else len(table.columns)
        require_draws(settings.draws, labelled, in_memory=destination is None, chains=settings.chains or 1)
        threads = stack.enter_context(Threads(settings.threads, progress))
        workers: Workers = (long and long.workers) or threads
        if scheduler is not None and workers is threads:
            from rwf.execution.distributed import connect

            progress.stage("Connecting")
            parts = (config.loss, config.prior, config.engine)
            workers = stack.enter_context(connect(scheduler, settings.threads, parts))
        job = Job(table, model, config, threads, sampling.groups, sampling.strata, long.table if long else None)
        if destination:
            from rwf.api import resuming  # it imports Zarr

        plan = resuming.prepare(job, destination) if destination else config.engine.prepare(job)
        sampler = plan.config.engine.on_device(plan) if settings.device == "cuda" else plan.sampler
        header = Header(
            table, plan.config.as_dict(), plan.groups, plan.notes, sampler.dimensions, config.engine.meaning
        )
        chunk_size = settings.chunk_size or default_chunk_size(table.rows)
        sink = destination.open(header, chunk_size) if destination else MemorySink(header)
        largest = settings.chunk_size or _CHUNKS_A_BATCH * chunk_size
        try:
            try:
                run_batches(sampler, config.engine.chained, settings.draws, largest, workers, sink, progress)
            finally:
                threads.stop[0] = 1
                sink.flush()
            fit = sink.tree()
            findings = plan.config.engine.review(fit)
        except KeyboardInterrupt as interrupt:
            if destination and any(sink.done):
                place = masked(destination.location)
                interrupt.add_note(f"The finished draws are kept in {place}; resume=True goes on from them.")
            raise
    for warning in findings:
        warnings.warn(warning, RwfWarning, stacklevel=3)
    return fit
