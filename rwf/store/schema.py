"""The variables that engines store, each declared once. A plugin's engine may add others to the posterior."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rwf.errors import PluginError
from rwf.execution import batches

FORMAT_VERSION, SAMPLED_FORMAT_VERSION = 1, 2
"""The second adds the group `ALL_ROWS`. Only a store that has it is marked so, since a reader that knew no such group
would take the store's sample for the table."""
ALL_ROWS = "all_rows"
RAGGED = ("cluster", "feature", "parameter")
"""Dimensions that are as long as the longest draw needs."""
NAMING, SUCCESSION, ERROR_RATE = ANNOTATIONS = ("naming", "succession", "error_rate")
"""Root attributes that are set after the draws: the names, the match with an earlier fit, and that of `sure`."""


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
    "shares": Variable("posterior", ("cluster",), "Each cluster's mixing proportion, padded with NaN"),
    "component_shares": Variable("posterior", ("component",), "Where a cluster is several components, their shares"),
    "level_shares": Variable(
        "posterior", ("cluster", "level"), "Each level's share of its category within a cluster, padded with NaN"
    ),
    "parameters": Variable("posterior", ("cluster", "parameter"), "The families' fitted parameters, padded with NaN"),
    "form": Variable("posterior", (), "Which of the search's fits the draw began from"),
    "learning_rate": Variable("posterior", (), "The Gibbs posterior's learning rate"),
    "concentration": Variable("posterior", (), "The prior's concentration, where it is sampled or adapted"),
    "feature_means": Variable("posterior", ("feature", "column"), "What each feature adds to a row, padded with NaN"),
    "noise_scale": Variable("posterior", (), "A regression's standard deviation of the errors, in the target's units"),
    "penalty": Variable("posterior", (), "The rate of the Laplace prior on coefficients, fixed or sampled"),
    "intercept": Variable("posterior", (), "A regression's intercept, in the user's units"),
    "coefficients": Variable("posterior", ("column",), "A regression's coefficients, in the user's units"),
    "features": Variable("posterior", ("row", "feature"), "1 where a row has a feature, padded with 0", padding=0),
    "n_features": Variable("posterior", (), "The number of features"),
    "labels": Variable("posterior", ("row",), "Each row's cluster, from 0 to K − 1"),
    "n_clusters": Variable("posterior", (), "K"),
}
"""In the order of writing: what tells a reader that a draw is there comes last."""
_FOREIGN = Variable("posterior", (), "A plugin's own")


def declared(name: str) -> Variable:
    return VARIABLES.get(name, _FOREIGN)


def in_writing_order(names: Iterable[str]) -> list[str]:
    places = {name: place for place, name in enumerate(VARIABLES)}
    return sorted(names, key=lambda name: (places.get(name, -1), name))


def dimensions_of(name: str, forms: Mapping[str, tuple[str, ...]], draws: Any) -> tuple[str, ...]:
    """Of a variable, given a batch of its `draws` and the sampler's `dimensions`."""
    further = forms.get(name, declared(name).dimensions)
    if len(further) != draws.ndim - 1 or draws.dtype.kind not in "fiub" or not name.isidentifier():
        raise PluginError(
            f"The engine's variable {name!r} cannot be stored: a draw of it is {draws.dtype} of shape "
            f"{draws.shape[1:]}, and its dimensions are {further}. It needs a plain name, numbers or flags, "
            "and a name for each axis in the sampler's `dimensions`."
        )
    return ("chain", "draw", *further)


def unwritten(dtype: Any) -> Any:
    """What a draw reads as until it is written."""
    return {"f": np.nan, "i": -1, "u": 0, "b": False, "O": ""}[np.dtype(dtype).kind]


def padding_of(name: str, dtype: Any) -> Any:
    return unwritten(dtype) if declared(name).padding is None else declared(name).padding


def padded(name: str, draws: Any, shape: tuple[int, ...]) -> Any:
    """Draws of a variable, each brought to `shape`."""
    return batches.padded(draws, shape, padding_of(name, draws.dtype))


def default_chunk_size(rows: int) -> int:
    return max(1, min(10_000, 2**20 // rows))
