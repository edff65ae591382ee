"""`rwf.run`: config → table → model → engine → draws → store."""

import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from rwf.data import Table, read_table
from rwf.data.objects import in_row_order
from rwf.engines.annotations import groups_of
from rwf.engines.base import Job
from rwf.engines.config import Config, Layer, RunSettings, assignments, build_config, read_config
from rwf.engines.model import Model, as_square, takes_matrix
from rwf.errors import InputError, RwfWarning, unknown
from rwf.execution.progress import Progress, shown
from rwf.execution.runner import Workers, run_batches
from rwf.execution.threads import Threads
from rwf.limits import require_draws
from rwf.store.memory import MemorySink
from rwf.store.schema import default_chunk_size
from rwf.store.tree import Header

_CHUNKS_A_BATCH = 4


def run(
    data: Any,
    *,
    method: str | None = None,
    loss: Any = None,
    prior: Any = None,
    engine: Any = None,
    clusters: int | None = None,
    reference: Any = None,
    groups: Any = None,
    columns: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str | None = None,
    target: str | None = None,
    missing: str | None = None,
    standardize: bool | None = None,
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
    `row_weights` and `groups` take a column's name or a value for each row. `scheduler` is an address or a Dask client.
    `set` takes any setting by its dotted name, such as `{"data.sheet": 2}`. The other keywords are the settings of
    `[data]` and `[run]` of the same names. Without `out`, the draws stay in memory.
    """
    if not isinstance(set, Mapping | None):
        raise InputError('`set` takes a dict of dotted names, such as {"prior.penalty": 5}.')
    for name in others:
        raise unknown("keyword", name, run.__kwdefaults__ or ())
    source, layers = _split_source(data)
    data_keys = {"columns": columns, "exclude": exclude, "target": target, "missing": missing}
    data_keys |= {"standardize": standardize, "row_weights": row_weights if isinstance(row_weights, str) else None}  # type: ignore[dict-item]
    run_keys = {
        "method": method,
        "clusters": clusters,
        "reference": in_row_order(reference, source, "reference"),
        "groups": in_row_order(groups, source, "groups"),
        "draws": draws,
        "chains": chains,
    }
    run_keys |= {"seed": seed, "threads": threads, "device": device, "chunk_size": chunk_size, "out": out}
    run_keys |= {
        "resume": resume,
        "overwrite": overwrite,
        "scheduler": scheduler if _is_address(scheduler) else None,
    }
    keywords = {"data": _given(data_keys), "loss": loss, "prior": prior, "engine": engine, "run": _given(run_keys)}
    config = _settle_counts(build_config(*layers, keywords, assignments(set or {})))
    with shown(progress) as display:
        weights = None if isinstance(row_weights, str) else row_weights
        return _execute(config, source, weights, config.run.scheduler if _is_address(scheduler) else scheduler, display)


def _is_address(scheduler: Any) -> bool:
    return scheduler is None or isinstance(scheduler, str)


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _split_source(data: Any) -> tuple[Any, list[Layer]]:
    """The table if it is an object; otherwise the layer of settings that leads to it."""
    if data is None:
        raise InputError("There is no data. Give a path, an array or a data frame.")
    if not isinstance(data, str | os.PathLike):
        return data, []
    path = os.fsdecode(data)
    return None, [read_config(Path(path)) if path.lower().endswith(".toml") else {"data": {"path": path}}]


def _settle_counts(config: Config) -> Config:
    settings, engine = config.run, config.engine
    if not engine.chained and settings.chains not in (None, 1):
        raise InputError(f"The engine {engine.name!r} runs no chains. Leave out --chains, and use --draws for more.")
    if settings.groups is not None and not engine.reweights:
        raise InputError(
            f"--groups shares random weights among rows, and the engine {engine.name!r} draws none. "
            "Use --engine random-weighting, or --exclude the column."
        )
    if (settings.resume or settings.overwrite) and settings.out is None:
        raise InputError("There is no store to resume or overwrite. Name it with --out.")
    if settings.resume and settings.overwrite:
        raise InputError("--resume keeps a store and --overwrite replaces it. Give only one of them.")
    if settings.device == "cuda":
        engine.check_device(config.loss, config.prior)
    settings = settings.with_defaults(chains=4 if engine.chained else 1)
    return replace(config, run=settings.replace(draws=1) if engine.single else settings)


def _execute(config: Config, source: Any, row_weights: Any, scheduler: Any, progress: Progress) -> xr.DataTree:
    with ExitStack() as stack:
        destination = None
        if config.run.out is not None:
            from rwf.store.destination import Destination

            destination = stack.enter_context(Destination(config.run.out, config.run.resume, config.run.overwrite))
        table = _read(config, source, row_weights)
        model = Model.of(table, config.loss, config.prior, config.data.standardize)
        groups = None if config.run.groups is None else groups_of(table, config.run.groups)
        for hint in table.hints:
            warnings.warn(hint, RwfWarning, stacklevel=3)
        inherited = {"seed": secrets.randbits(31)} | (destination.inherited if destination else {})
        given = _given(config.run.model_dump(include=config.run.model_fields_set))
        config = replace(config, run=RunSettings(**inherited | given))
        settings = config.run
        labelled = table.rows if config.prior.kind != "coefficients" else len(table.columns)
        require_draws(settings.draws, labelled, in_memory=destination is None, chains=settings.chains or 1)
        if destination:
            destination.check_resumable(table, config, resolved=False)

        threads = stack.enter_context(Threads(settings.threads, progress))
        workers: Workers = threads
        if scheduler is not None:
            from rwf.execution.distributed import connect

            progress.stage("Connecting")
            workers = stack.enter_context(connect(scheduler, config))
        plan = config.engine.prepare(Job(table, model, config, threads, groups))
        sampler = plan.config.engine.on_device(plan) if settings.device == "cuda" else plan.sampler
        header = Header(table, plan.config, plan.groups, plan.notes, sampler.dimensions)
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
            if destination:
                interrupt.add_note(f"The finished draws are in {destination.location}; resume=True goes on from them.")
            raise
    for warning in findings:
        warnings.warn(warning, RwfWarning, stacklevel=3)
    return fit


def _read(config: Config, source: Any, row_weights: Any) -> Table:
    settings, loss = config.data, config.loss
    if source is None and settings.path is None:
        raise InputError('The config names no table. Add path = "your.csv" under [data].')
    regression = config.prior.kind == "coefficients"
    if regression and settings.target is None:
        raise InputError("A regression needs a response. Name its column with --target.")
    if settings.target is not None and not regression:
        raise InputError(
            "--target is the response of a regression. To leave a column out of a clustering, --exclude it."
        )
    for column in (config.run.reference, config.run.groups):
        if isinstance(column, str) and column not in (settings.exclude or ()):
            settings = settings.replace(exclude=[*(settings.exclude or ()), column])
    table = read_table(
        settings.path if source is None else source,
        settings,
        row_weights=row_weights,
        needs=loss.needs(),
    )
    return as_square(table) if takes_matrix(loss) else table
