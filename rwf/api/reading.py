"""From what a caller gives as `data` to the table that a config's loss sees."""

import logging
import os
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rwf.data import Table, read_table
from rwf.data.notes import LeftOut
from rwf.engines.base import Config
from rwf.engines.config import Layer, read_config
from rwf.engines.model import as_square
from rwf.errors import InputError, RwfWarning, counted, spelled
from rwf.numerics.components import classical_scaling
from rwf.plugin import Needs


def split_source(data: Any) -> tuple[Any, list[Layer]]:
    """The table if it is an object; otherwise the layer of settings that leads to it."""
    if data is None:
        raise InputError("There is no data. Give a path, an array or a data frame.")
    if not isinstance(data, str | os.PathLike):
        return data, []
    path = os.fsdecode(data)
    return None, [read_config(Path(path)) if path.lower().endswith(".toml") else {"data": {"path": path}}]


def given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def read_input(config: Config, source: Any, row_weights: Any, tell: bool = False) -> Table:
    """Warns of likely mistakes, and with `tell` logs what was left out. A `Table` has had all this already.

    A `partial` of a reader is given the settings and the needs, and gives the table.
    """
    if isinstance(source, Table):
        return source
    settings, coordinates = config.data, config.run.coordinates
    if source is None and settings.path is None:
        raise InputError('The config names no table. Add path = "your.csv" under [data].')
    regression = config.prior.kind == "coefficients"
    if regression and settings.target is None:
        raise InputError("A regression needs a response. Name its column with --target.")
    if settings.target is not None and not regression:
        raise InputError(
            "--target is the response of a regression. To leave a column out of a clustering, --exclude it."
        )
    if coordinates and (regression or config.loss.needs().matrix):
        raise InputError(f"run.coordinates gives points to cluster, which the loss {config.loss.name!r} does not take.")
    if config.run.text in (settings.columns or ()):
        raise InputError(
            f"Column {config.run.text!r} is named in both --columns and --text, but texts only describe the clusters. "
            "To cluster them, embed them first, and name the embedding in --columns."
        )
    for key, column in ((key, name) for key, names in config.run.named_columns.items() for name in names):
        if key not in ("reference", "groups") and column in (settings.columns or ()):
            raise InputError(
                f"Column {column!r} is named in both --columns and --{key}, but a column that helps to find the "
                "clusters differs between them by construction. Take it out of one of the two."
            )
        if column not in (settings.exclude or ()):
            settings = settings.replace(exclude=[*(settings.exclude or ()), column])
    needs = Needs(matrix=True) if coordinates else config.loss.needs()
    if isinstance(source, partial):
        table: Table = source(settings, needs)
    elif settings.in_memory is False:
        raise InputError("Only `rwf cluster` and `rwf predict` read a table in parts. Leave out data.in_memory.")
    else:
        table = read_table(settings.path if source is None else source, settings, row_weights=row_weights, needs=needs)
    for note in table.notes:
        if tell and isinstance(note, LeftOut):  # a warning would stop a program under -W error
            logging.getLogger("rwf").warning("%s", spelled(note))
    for hint in table.hints:
        warnings.warn(hint, RwfWarning, stacklevel=3)
    table = as_square(table) if needs.matrix else table
    return _as_points(table, coordinates) if coordinates else table


def _as_points(table: Table, count: int) -> Table:
    if table.values.min() < 0:
        raise InputError("A dissimilarity cannot be negative. Check the matrix, or leave out run.coordinates.")
    points = classical_scaling(table.values, min(count, table.rows))
    points = np.ascontiguousarray(points[:, : max(1, int(points.any(axis=0).sum()))])
    names = tuple(f"coordinate {place + 1}" for place in range(points.shape[1]))
    note = f"Turned the dissimilarities into {counted(len(names), 'coordinate')} by classical scaling."
    return replace(
        table,
        values=points,
        columns=names,
        input_columns=(*table.aside, *names),
        dropped_values=np.full((len(table.dropped_values), len(names)), np.nan),
        notes=(*table.notes, note),
    )
