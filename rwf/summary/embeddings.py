"""Which of a table's columns are the coordinates of an embedding. One of them alone means nothing to a reader."""

import re
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rwf.data import Table
from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced

_NUMBERED = re.compile(r"(.*?)\d+", re.DOTALL)
_FEWEST_COLUMNS = 16
"""A shorter list may be a place, a colour or the months of a year."""
_TRIAL_ROWS = 200
_LENGTH_TOLERANCE = 0.01
"""Rows of one length differ by less than this share even when they are rounded to 16 bits or a few decimals."""


class Embedding(NamedTuple):
    name: str
    places: slice
    """Among the table's columns."""


def embeddings_of(table: Table, has_text: bool) -> list[Embedding]:
    """Runs of many numbered columns of fractions that were one column of lists, or in which all rows are equally long.

    Where the rows have texts, any such run is taken to stand for them.
    """
    if not isinstance(table.values, np.ndarray):
        return []
    found, end, rows = [], 0, evenly_spaced(table.rows, _TRIAL_ROWS)
    for stem, run in groupby(table.columns, _stem):
        names = list(run)
        places, end = slice(end, end + len(names)), end + len(names)
        if stem is None or len(names) < _FEWEST_COLUMNS or not ((values := table.values[rows, places]) % 1 > 0).any():
            continue
        if (block := stem.removesuffix("_")) in table.blocks:
            found.append(Embedding(block, places))
        elif has_text or _are_equally_long(values):
            found.append(Embedding(f"{names[0]} to {names[-1]}", places))
    return found


def without(table: Table, embeddings: list[Embedding]) -> Table:
    """With only the other columns among its values."""
    if not embeddings:
        return table
    others = np.delete(np.arange(len(table.columns)), np.r_[tuple(embedding.places for embedding in embeddings)])
    return replace(table, values=table.values[:, others], columns=tuple(table.columns[place] for place in others))


def _stem(name: str) -> str | None:
    return match[1] if (match := _NUMBERED.fullmatch(name)) else None


def _are_equally_long(values: Array) -> bool:
    """Measurements far from 0 also have rows of much the same length, but they all point one way."""
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(values, axis=1)
        present = (lengths > 0) & (lengths < np.inf)
    if present.sum() < 2:
        return False
    spread = np.linalg.norm(values[present].std(axis=0))
    return bool(np.ptp(lengths[present]) < min(_LENGTH_TOLERANCE * lengths[present].max(), spread / 20))
