"""Rows as points in a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from rwf.engines.model import mean_and_spread, takes_matrix
from rwf.errors import InputError, unknown
from rwf.plugin import Array
from rwf.summary.answers import loss_class

_MOST_ROWS, _MOST_CELLS, _MOST_DECOMPOSED = 20_000, 2**23, 1000
_COLUMNS_TO_CHOOSE_FROM, _FEW_VALUES = 10, 8


@dataclass(frozen=True)
class Projection:
    rows: Array
    """The rows that are shown: all, or a random sample."""
    points: Array
    """(shown row, 1 or 2)."""
    names: list[str]


def project(fit: xr.DataTree, labels: Array, columns: Sequence[str] | str | None) -> Projection:
    """The `columns` asked for; or else the two that part the clusters best, or of many the principal components."""
    if "observed_data" not in fit.children:
        raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")
    data = fit["observed_data"].dataset["data"]
    names = [str(name) for name in data["column"].values]
    if columns is not None:
        chosen, rows = _places(columns, names), _sample(len(labels), _MOST_ROWS)
        return Projection(rows, data.isel(column=chosen).values[rows], [names[place] for place in chosen])
    if takes_matrix(loss_class(fit)):
        rows = _sample(len(labels), _MOST_DECOMPOSED)
        return Projection(rows, _classical_scaling(data.values[np.ix_(rows, rows)]), ["coordinate 1", "coordinate 2"])
    rows = _sample(len(labels), min(_MOST_ROWS, max(_MOST_DECOMPOSED, _MOST_CELLS // len(names))))
    values = data.values[rows]
    if len(names) <= 2:
        return Projection(rows, values, names)
    mean, spread = mean_and_spread(values)
    standard = (values - mean) / np.where(spread > 0, spread, 1.0)
    if len(names) <= _COLUMNS_TO_CHOOSE_FROM and (pair := _best_pair(standard, labels[rows])):
        return Projection(rows, values[:, pair], [names[place] for place in pair])
    return Projection(rows, *_principal_components(standard))


def _places(columns: Sequence[str] | str, names: list[str]) -> list[int]:
    wanted = [columns] if isinstance(columns, str) else [str(name) for name in columns]
    if len(wanted) not in (1, 2):
        raise InputError(f"A plot shows one or two columns, not {len(wanted)}. Name fewer, or leave `columns` out.")
    for name in wanted:
        if name not in names:
            raise unknown("column", name, names)
    return [names.index(name) for name in wanted]


def _sample(rows: int, most: int) -> Array:
    """At random, since a table's order may have a period."""
    return np.arange(rows) if rows <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def _best_pair(standard: Array, labels: Array) -> list[int]:
    """By Wilks's lambda: the spread within clusters over the whole spread. Empty if the columns take few values."""
    rich = [place for place, column in enumerate(standard.T) if len(np.unique(column)) > _FEW_VALUES]
    sizes = np.maximum(np.bincount(labels), 1)
    gaps = standard - np.column_stack([np.bincount(labels, column) / sizes for column in standard.T])[labels]
    ridge = 1e-3 * len(standard) * np.eye(standard.shape[1])
    within, whole = gaps.T @ gaps + ridge, standard.T @ standard + ridge

    def ratio(pair: tuple[int, int]) -> float:
        return round(float(np.linalg.det(within[np.ix_(pair, pair)]) / np.linalg.det(whole[np.ix_(pair, pair)])), 9)

    return list(min(combinations(rich, 2), key=ratio, default=()))


def _principal_components(standard: Array) -> tuple[Array, list[str]]:
    rows, columns = standard.shape
    if columns <= min(rows, _MOST_DECOMPOSED):
        directions = _leading(standard.T @ standard)
    else:
        few = standard[_sample(rows, _MOST_DECOMPOSED)]
        directions = few.T @ _leading(few @ few.T)
    points = standard @ (directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-300))
    shares = (points**2).sum(axis=0) / max((standard**2).sum(), 1e-300)
    return points, [f"principal component {place} ({share:.0%})" for place, share in enumerate(shares, 1)]


def _classical_scaling(matrix: Array) -> Array:
    unit = matrix.max() or 1.0
    squares = (matrix / unit) ** 2
    points: Array = unit * _leading(
        (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    )
    return points


def _leading(gram: Array) -> Array:
    """The first two eigenvectors, each times the root of its value, with its largest entry positive."""
    values, vectors = np.linalg.eigh(np.pad(gram, (0, 1)))  # padded, so that even one row has two
    vectors = vectors[:-1, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0.0))
    signed: Array = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]])
    return signed
