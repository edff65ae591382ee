"""`rwf.select`: the best partition at each number of clusters, and how good it is."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rwf.api.running import run
from rwf.data import Table, read_table
from rwf.engines.config import Config, assignments, build_config, read_config
from rwf.engines.model import Model, as_square, model_of, takes_matrix
from rwf.errors import InputError, RwfWarning, counted, listed, unknown
from rwf.plugin import Array
from rwf.plugin.priors import Exactly
from rwf.store.tree import coordinates
from rwf.summary.blocks import Block, Listing, Paragraph
from rwf.summary.geometry import Geometry, geometry_of
from rwf.summary.labels import by_falling_size
from rwf.summary.overview import numbers

SCORES = {"loss": "loss", "silhouette": "silhouette", "icl": "ICL"}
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
    row_weights: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    set: Mapping[str, Any] | None = None,
    **others: Any,
) -> xr.Dataset:
    """`clusters` is the values of K to try, or the largest; by default 1 to 10. The keywords are those of `rwf.run`.

    Of a method or a config, only the data and the loss count: each K is one optimised fit with no prior.
    """
    for name in others:
        raise unknown("keyword", name, select.__kwdefaults__ or ())
    named = row_weights if isinstance(row_weights, str) else None
    reading = {"columns": columns, "exclude": exclude, "missing": missing, "standardize": standardize}
    layer: dict[str, Any] = {
        "data": reading | {"row_weights": named},
        "run": {"method": method, "seed": seed, "threads": threads},
    }
    given = {
        section: {key: value for key, value in keys.items() if value is not None} for section, keys in layer.items()
    }
    config, table = _read(data, given | {"loss": loss}, assignments(set or {}), None if named else row_weights)
    counts, notes = _counts(clusters, table), list(table.notes)
    sample = np.flatnonzero(np.ones(table.rows) if table.row_weights is None else table.row_weights)
    if len(sample) > _SILHOUETTE_ROWS:
        sample = np.sort(np.random.default_rng(0).choice(sample, _SILHOUETTE_ROWS, replace=False))
        notes.append(f"The silhouette is of a random {len(sample):,} rows.")
    partitions, scores = [], []
    for count in counts:
        geometry = _best_fit(config, table, count)
        partitions.append(geometry.labels.astype(np.int32))
        scores.append((geometry.loss(), _silhouette(geometry, sample), geometry.icl()))
    found = xr.Dataset(
        {name: ("clusters", values) for name, values in zip(SCORES, np.transpose(scores), strict=True)},
        {"clusters": counts, **coordinates(table, {"row": 0})},
        {"loss_name": config.loss.name, "columns": list(table.columns), "notes": notes},
    )
    for name, sign in (("silhouette", -1), ("icl", 1)):
        if found[name].notnull().any():
            found.attrs[f"best_by_{name}"] = counts[np.nanargmin(sign * found[name].values)]
    return found.assign(labels=(("clusters", "row"), np.array(partitions)))


def selection_blocks(found: xr.Dataset) -> list[Block]:
    columns, counts = found.attrs["columns"], found["clusters"].values
    size = f"{counted(found.sizes['row'], 'row')} and {counted(len(columns), 'column')}"
    best = {text: found.attrs[f"best_by_{name}"] for name, text in SCORES.items() if f"best_by_{name}" in found.attrs}
    rows, spelled = [], [numbers(found[name].values) for name in SCORES]
    for place, count in enumerate(counts):
        favoured = " and ".join(text for text, chosen in best.items() if chosen == count)
        scores = (column[place] for column in spelled)
        rows.append([str(count), *scores, f"best {favoured}" if favoured else ""])
    caption = "A higher silhouette is better, and a lower ICL."
    if len(counts) > 1 and counts[-1] in best.values():
        caption += " A best score lies at the end of the range: try more with --clusters."
    return [
        *map(Paragraph, (f"Used {size}: {listed(columns, 8)}.", *found.attrs["notes"])),
        Listing(f"Best fits under the loss {found.attrs['loss_name']}", ["K", *SCORES.values(), ""], rows, caption),
    ]


def _read(data: Any, keywords: dict[str, Any], assigned: dict[str, Any], row_weights: Any) -> tuple[Config, Table]:
    if idle := sorted(assigned.keys() & {"prior", "engine"}):
        raise InputError(f"A selection fits the loss alone, so settings of the {idle[0]} do nothing. Leave them out.")
    layers = [keywords, assigned]
    if isinstance(data, str | os.PathLike):
        path = os.fsdecode(data)
        layers.insert(0, read_config(Path(path)) if path.lower().endswith(".toml") else {"data": {"path": path}})
        data = None
    config = build_config(*layers)
    if config.prior.kind != "partition" or config.data.target is not None:
        raise InputError("A selection scores partitions. Choose a clustering method, and no target.")
    if data is None and config.data.path is None:
        raise InputError("There is no data. Give a table, or a config with a path under [data].")
    matrix, source = takes_matrix(config.loss), config.data.path if data is None else data
    table = read_table(source, config.data, row_weights=row_weights, needs=config.loss.needs())
    table = as_square(table) if matrix else table
    Model.of(table, config.loss, config.prior, config.data.standardize)  # refuses a bad cell by its own names
    for hint in table.hints:
        warnings.warn(hint, RwfWarning, stacklevel=3)
    return config, table


def _counts(clusters: Any, table: Table) -> list[int]:
    weighty = table.values if table.row_weights is None else table.values[table.row_weights > 0]
    distinct = len(np.unique(weighty, axis=0))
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


def _best_fit(config: Config, table: Table, count: int) -> Geometry:
    fit = run(
        table.values,
        loss=config.loss,
        prior=Exactly(clusters=count),
        engine="optimize",
        standardize=config.data.standardize,
        row_weights=table.row_weights,
        seed=config.run.seed or 0,
        threads=config.run.threads,
    )
    return geometry_of(model_of(fit), by_falling_size(fit["posterior"].dataset["labels"].values[0, 0]))


def _silhouette(geometry: Geometry, rows: Array) -> float:
    """Rousseeuw (1987), in the loss's own distance. A row that is alone in its cluster scores 0."""
    labels, weights = np.unique(geometry.labels[rows], return_inverse=True)[1], geometry.model.weights[rows]
    if not labels.any():
        return math.nan
    members, own = np.eye(labels.max() + 1)[labels] * weights[:, None], (np.arange(len(rows)), labels)
    blocks = np.array_split(rows, min(len(rows), 1 + len(rows) ** 2 * geometry.model.x.shape[1] // _BLOCK_CELLS))
    sums = np.concatenate([geometry.distances(block, rows) @ members for block in blocks])
    masses, alone = members.sum(axis=0), np.bincount(labels)[labels] == 1
    inside = sums[own] / np.where(alone, 1.0, masses[labels] - weights)
    sums[own] = np.inf
    outside = (sums / masses).min(axis=1)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), np.finfo(float).tiny)
    return float(np.average(np.where(alone, 0.0, widths), weights=weights))
