"""`rwf.select`: the best partition at each number of clusters, and how good it is."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from rwf.api.reading import given, read_input, split_source
from rwf.api.running import run
from rwf.data import Table
from rwf.engines.base import Config
from rwf.engines.config import assignments, build_config
from rwf.errors import InputError, counted, listed, on_command_line, unknown
from rwf.numerics.scores import silhouettes
from rwf.plugin import Array, Prior
from rwf.plugin.priors import Exactly
from rwf.store.tree import coordinates
from rwf.summary.geometry import Geometry, geometry_class, geometry_of, model_of
from rwf.summary.labels import by_falling_size

_SCORES = ("loss", "silhouette", "icl")
_DEFAULT_MOST, _MOST_FITS = 10, 10_000
_SILHOUETTE_ROWS, _BLOCK_CELLS = 2000, 2**22


def select(
    data: Any,
    clusters: int | Iterable[int] | None = None,
    *,
    method: str | None = None,
    loss: Any = None,
    columns: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str | None = None,
    missing: str | None = None,
    standardize: bool | None = None,
    transpose: bool | None = None,
    row_weights: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    set: Mapping[str, Any] | None = None,
    **others: Any,
) -> xr.Dataset:
    """`clusters` is the values of K to try, or the largest; by default 1 to 10. The keywords are those of `rwf.run`.

    Of a method or a config, only the data and the loss count: each K is one optimised fit with no prior, scored
    by `loss`, `silhouette` and `icl`. The method `mixture` gives the `support` and `agreement` of its own search.
    """
    for name in others:
        raise unknown("keyword", name, select.__kwdefaults__ or ())
    source, layers = split_source(data)
    named, assigned = isinstance(row_weights, str), assignments(set or {})
    if idle := sorted(assigned.keys() & {"prior", "engine"}):
        raise InputError(f"A selection fits the loss alone, so settings of the {idle[0]} do nothing. Leave them out.")
    data_keys = given(columns=columns, exclude=exclude, missing=missing, standardize=standardize)
    data_keys |= given(transpose=transpose, row_weights=row_weights if named else None)
    keywords = {"data": data_keys, "run": given(method=method, seed=seed, threads=threads), "loss": loss}
    config = build_config(*layers, keywords, assigned)
    if config.prior.kind != "partition" or config.data.target is not None:
        raise InputError("A selection scores partitions. Choose a clustering method, and no target.")
    table = read_input(config, source, None if named else row_weights, tell=not on_command_line())
    scored = _by_support if geometry_class(config.loss).searches_counts else _by_best_fits
    found = scored(config, table, clusters).assign_coords(coordinates(table, {"row": 0}))
    notes = [*table.notes, *found.attrs["notes"]]
    return found.assign_attrs(loss_name=config.loss.name, columns=list(table.columns), notes=notes)


def _by_support(config: Config, table: Table, clusters: Any) -> xr.Dataset:
    search = _optimized(config, table, config.prior)["search"].to_dataset().rename(n_clusters="clusters")
    tried, notes = search["clusters"].values.tolist(), []
    wanted = tried if clusters is None else _counts(clusters, table.rows)
    if untried := [count for count in wanted if count not in tried]:
        notes.append(f"The search tried K of {listed(tried, 30)}, and so has no score for {listed(untried)}.")
    if untried == wanted:
        raise InputError(f"{notes[0]} Leave out --clusters.")
    search = search.sel(clusters=[count for count in wanted if count in tried])
    labels = np.array([by_falling_size(each) for each in search["best_labels"].values], np.int32)
    found = xr.Dataset({name: ("clusters", search[name].values) for name in ("support", "agreement")})
    found = found.assign(labels=(("clusters", "row"), labels), clusters=search["clusters"].values)
    chosen = search.attrs["chosen"]
    best = chosen if chosen in wanted else int(found["support"].idxmax())
    return found.assign_attrs(notes=notes, best_by_support=best)


def _by_best_fits(config: Config, table: Table, clusters: Any) -> xr.Dataset:
    weighty = table.values if table.row_weights is None else table.values[table.row_weights > 0]
    counts, notes = _counts(clusters, len(np.unique(weighty, axis=0))), []
    sample = np.flatnonzero(np.ones(table.rows) if table.row_weights is None else table.row_weights)
    if len(sample) > _SILHOUETTE_ROWS:
        sample = np.sort(np.random.default_rng(0).choice(sample, _SILHOUETTE_ROWS, replace=False))
        notes.append(f"The silhouette is of a random {len(sample):,} rows.")
    partitions, scores = [], []
    for count in counts:
        fit = _optimized(config, table, Exactly(clusters=count))
        geometry = geometry_of(model_of(fit), by_falling_size(fit["posterior"].dataset["labels"].values[0, 0]))
        partitions.append(geometry.labels.astype(np.int32))
        scores.append((geometry.loss(), _silhouette(geometry, sample), geometry.icl()))
    found = xr.Dataset(
        {name: ("clusters", values) for name, values in zip(_SCORES, np.transpose(scores), strict=True)},
        {"clusters": counts},
        {"notes": notes},
    )
    for name, sign in (("silhouette", -1), ("icl", 1)):
        if found[name].notnull().any():
            found.attrs[f"best_by_{name}"] = counts[np.nanargmin(sign * found[name].values)]
    return found.assign(labels=(("clusters", "row"), np.array(partitions)))


def _counts(clusters: Any, distinct: int) -> list[int]:
    if clusters is None:
        clusters = min(_DEFAULT_MOST, max(1, distinct - 1))
    wanted = range(1, int(clusters) + 1) if isinstance(clusters, Integral) else clusters
    counts = [count for _, count in zip(range(_MOST_FITS + 1), wanted, strict=False)] if np.iterable(wanted) else []
    if not 0 < len(counts) <= _MOST_FITS or not all(isinstance(count, Integral) and int(count) > 0 for count in counts):
        raise InputError(f"clusters must be from 1 to {_MOST_FITS:,} whole numbers above 0, such as range(2, 9).")
    if max(counts) > distinct:
        raise InputError(
            f"{counted(max(counts), 'cluster')} cannot be made of {counted(distinct, 'distinct row')}. "
            f"Give --clusters of at most {distinct:,}."
        )
    return sorted({int(count) for count in counts})


def _optimized(config: Config, table: Table, prior: Prior) -> xr.DataTree:
    return run(
        table,
        loss=config.loss,
        prior=prior,
        engine="optimize",
        standardize=config.data.standardize,
        seed=config.run.seed or 0,
        threads=config.run.threads,
    )


def _silhouette(geometry: Geometry, rows: Array) -> float:
    """In the loss's own distance."""
    labels, weights = np.unique(geometry.labels[rows], return_inverse=True)[1], geometry.model.weights[rows]
    if not labels.any():
        return math.nan
    members = np.eye(labels.max() + 1)[labels] * weights[:, None]
    blocks = np.array_split(rows, min(len(rows), 1 + len(rows) ** 2 * geometry.model.x.shape[1] // _BLOCK_CELLS))
    sums = np.concatenate([geometry.distances(block, rows) @ members for block in blocks])
    return float(np.average(silhouettes(sums, labels, weights), weights=weights))
