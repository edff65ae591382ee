"""Every variable that an engine may store, declared once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_VERSION = 1
RAGGED = ("cluster", "feature")
"""Dimensions that are as long as the longest draw needs."""


@dataclass(frozen=True)
class Variable:
    group: str
    dimensions: tuple[str, ...]
    """After chain and draw. A sampler may name others for a variable that has several forms."""
    description: str
    padding: Any = None
    """What fills a ragged dimension, if not what an unwritten draw reads as."""


VARIABLES = {
    "objective": Variable("sample_stats", (), "What the engine minimised; for Gibbs on a loss, the draw's loss"),
    "sweeps": Variable("sample_stats", (), "Passes over the rows that the draw took"),
    "converged": Variable("sample_stats", (), "Whether the optimiser came to rest within its sweeps"),
    "centers": Variable("posterior", ("cluster", "column"), "Centres in the user's units, padded with NaN"),
    "covariance": Variable(
        "posterior",
        ("column", "other_column"),
        "In the user's units; without `other_column` if diagonal, and with `cluster` first if each has its own",
    ),
    "learning_rate": Variable("posterior", (), "The Gibbs posterior's learning rate"),
    "concentration": Variable("posterior", (), "The prior's concentration, where it is sampled or adapted"),
    "feature_means": Variable("posterior", ("feature", "column"), "What each feature adds to a row, padded with NaN"),
    "intercept": Variable("posterior", (), "A regression's intercept, in the user's units"),
    "coefficients": Variable("posterior", ("column",), "A regression's coefficients, in the user's units"),
    "features": Variable("posterior", ("row", "feature"), "1 where a row has a feature, padded with 0", padding=0),
    "n_features": Variable("posterior", (), "The number of features"),
    "labels": Variable("posterior", ("row",), "Each row's cluster, from 0 to K − 1"),
    "n_clusters": Variable("posterior", (), "K"),
}
"""In the order of writing: what tells a reader that a draw is there comes last."""


def dimensions_of(name: str, forms: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    return ("chain", "draw", *forms.get(name, VARIABLES[name].dimensions))


def unwritten(dtype: Any) -> Any:
    """What a draw reads as until it is written."""
    return {"f": np.nan, "i": -1, "u": 0, "b": False, "O": ""}[np.dtype(dtype).kind]


def padding_of(name: str, dtype: Any) -> Any:
    return unwritten(dtype) if VARIABLES[name].padding is None else VARIABLES[name].padding


def padded(name: str, draws: Any, shape: tuple[int, ...]) -> Any:
    """Draws of a variable, each brought to `shape`."""
    if draws.shape[1:] == shape:
        return draws
    wide = np.full((len(draws), *shape), padding_of(name, draws.dtype), draws.dtype)
    wide[tuple(map(slice, draws.shape))] = draws
    return wide


def label_type(most: int) -> np.dtype[Any]:
    """The smallest signed type that holds `most`."""
    return np.min_scalar_type(-most - 1)


def default_chunk_size(rows: int) -> int:
    return max(1, min(10_000, 2**20 // rows))
