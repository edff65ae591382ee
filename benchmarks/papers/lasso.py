"""Table 2.2 of Ng (2022): the coverage and width of 90% intervals in simulation setting 8.

The thesis takes 500 data sets, and this fewer. Both take 1,000 draws of each.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import rwf

ROWS, COLUMNS, RELEVANT = 500, 50, 6
TRUTH = np.r_[0.75 + 0.25 * np.arange(1, RELEVANT + 1), np.zeros(COLUMNS - RELEVANT)]
TABULATED = {"six true coefficients": slice(RELEVANT), "first four zeros": slice(RELEVANT, 10)}

ENGINES: dict[str, dict[str, str]] = {
    "RW1": {"penalty_weights": "none"},
    "RW2": {"penalty_weights": "common"},
    "RW3": {"penalty_weights": "independent"},
    "RB": {"name": "residual-bootstrap"},
}
DATA_SETS = {("RW1", "RB"): 200, ("RW2", "RW3"): 50}
"""Draws with penalty weights select more columns, and so cost more."""


class Intervals(NamedTuple):
    """For each coefficient, means over the data sets."""

    coverage: NDArray[np.float64]
    width: NDArray[np.float64]


def _published(coverage: list[float], width: list[float]) -> Intervals:
    return Intervals(np.array(coverage), np.array(width))


PUBLISHED = {
    "RW1": _published(
        [0.878, 0.880, 0.864, 0.886, 0.894, 0.866, 1, 0.998, 1, 1],
        [0.152, 0.158, 0.158, 0.159, 0.159, 0.151, 0.016, 0.018, 0.015, 0.015],
    ),
    "RW2": _published(
        [0.882, 0.876, 0.868, 0.892, 0.882, 0.872, 1, 1, 1, 1],
        [0.152, 0.159, 0.158, 0.159, 0.159, 0.152, 0.096, 0.097, 0.097, 0.097],
    ),
    "RW3": _published(
        [0.906, 0.904, 0.886, 0.900, 0.898, 0.874, 1, 1, 1, 1],
        [0.160, 0.168, 0.165, 0.165, 0.164, 0.157, 0.099, 0.100, 0.099, 0.100],
    ),
    "RB": _published(
        [0.344, 0.588, 0.578, 0.596, 0.556, 0.350, 0.998, 1, 1, 1],
        [0.153, 0.160, 0.160, 0.160, 0.160, 0.153, 0.023, 0.024, 0.023, 0.023],
    ),
}


def setting_8(seed: int) -> NDArray[np.float64]:
    """The columns of equation 2.16, and then the target."""
    rng, places, covariance = np.random.default_rng(seed), np.arange(RELEVANT), np.eye(COLUMNS)
    covariance[:RELEVANT, :RELEVANT] = 0.3 ** np.abs(places[:, None] - places)
    x = rng.normal(size=(ROWS, COLUMNS)) @ np.linalg.cholesky(covariance).T
    return np.column_stack([x, x @ TRUTH + rng.normal(size=ROWS)])


def measure(methods: Sequence[str], data_sets: int, draws: int = 1000) -> dict[str, Intervals]:
    ends = np.empty((len(methods), 2, data_sets, COLUMNS))
    for seed in range(data_sets):
        table = setting_8(seed)
        priors: dict[str | None, Any] = {}  # all kinds of weights would cross-validate to the same penalty
        for place, method in enumerate(methods):
            engine = ENGINES[method]
            settings: dict[str, Any] = {"engine": engine, "prior": priors.get(engine.get("name"))}
            fit = rwf.run(table, method="lasso", target=f"c{COLUMNS + 1}", draws=draws, seed=seed, **settings)
            priors[engine.get("name")] = json.loads(fit.attrs["config"])["prior"]
            coefficients = fit.children["posterior"].dataset["coefficients"].values[0]
            ends[place, :, seed] = np.quantile(coefficients, [0.05, 0.95], axis=0)
    return {
        method: Intervals(((lower <= TRUTH) & (upper >= TRUTH)).mean(axis=0), (upper - lower).mean(axis=0))
        for method, (lower, upper) in zip(methods, ends, strict=True)
    }


def figures() -> list[tuple[str, str, str]]:
    """What is measured, the paper's figure, and ours."""
    return [
        (
            f"Table 2.2, {method}: mean {statistic} of the {group} ({data_sets} data sets)",
            f"{theirs[part].mean():.3f}",
            f"{ours[part].mean():.3f}",
        )
        for methods, data_sets in DATA_SETS.items()
        for method, measured in measure(methods, data_sets).items()
        for group, part in TABULATED.items()
        for statistic, theirs, ours in zip(Intervals._fields, PUBLISHED[method], measured, strict=True)
    ]
