"""The experiments of Tsiligkaridis and Forsythe (2015), section 6."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from papers.outside import NOT_RUN, outside_table
from scipy.special import logsumexp

import rwf

LOSS = {"prior_mean": 0.0, "prior_strength": 0.02, "prior_dof": 20, "prior_scale": 0.5}
"""The paper does not state its priors."""
VARIANCE, TRAINING_ROWS = 0.025, 1000
CENTERS = np.array([(across, up) for across in range(4) for up in range(4)]) - 1.5
GRID = np.geomspace(0.01, 100, 21)
"""Nor does it state the concentrations of SUGS. Their weights here are those of ASUGS's exponential prior."""
ENGINES: dict[str, dict[str, Any]] = {
    "asugs": {},
    "sugs": {"concentration_grid": GRID, "grid_weights": GRID * np.exp(-GRID / 10)},
    "sva": {},
}
PLAIN = {"prune": 0, "merge": 0}
TITLES = ("The paper", *ENGINES)


def grid(rows: int, seed: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    return generator.integers(4, size=(rows, 2)) - 1.5 + generator.normal(0, VARIANCE**0.5, (rows, 2))


def one_pass(method: str, loss: dict[str, Any] | None, engine: dict[str, Any], seed: int) -> Any:
    return rwf.run(grid(500, seed), method=method, loss=loss, engine=engine, draws=1, seed=seed, threads=1)


def outcome(fits: list[Any]) -> str:
    """The median K, the runs with exactly 16, and the held-out log-likelihood of a row."""
    counts = [fit["posterior"]["n_clusters"].item() for fit in fits]
    score = np.mean([rwf.log_predictive_density(fit, grid(1000, 1000 + seed)).mean() for seed, fit in enumerate(fits)])
    return f"{np.median(counts):g}, {counts.count(16)} of {len(fits)}, {score:.3f}"


def true_log_likelihood(runs: int) -> float:
    x = np.concatenate([grid(1000, 1000 + seed) for seed in range(runs)])
    squares = ((x[:, None] - CENTERS) ** 2).sum(axis=2)
    return float(logsumexp(-squares / (2 * VARIANCE), axis=1).mean() - np.log(16 * 2 * np.pi * VARIANCE))


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    runs = range(100 if full else 40)
    # The pilot does not depend on the method, so its priors serve all three.
    defaults = [json.loads(one_pass("asugs", None, {}, seed).attrs["config"])["loss"] for seed in runs]
    for title, stated, losses, rules in (
        ("16 clusters", "16 by ASUGS", [LOSS] * len(runs), {}),
        ("The same without pruning and merging", "only plotted", [LOSS] * len(runs), PLAIN),
        ("With them, under default priors", "", defaults, {}),
    ):
        fits = ([one_pass(name, losses[seed], own | rules, seed) for seed in runs] for name, own in ENGINES.items())
        yield title, stated, *map(outcome, fits)
    yield "The true model's log-likelihood", "", *[f"{true_log_likelihood(len(runs)):.3f}"] * len(ENGINES)
    traces = [
        [one_pass(name, LOSS, own | {"diagnostics": True}, seed) for seed in runs[:5]] for name, own in ENGINES.items()
    ]
    yield "Largest likelihood ratio in rows 1 to 100; 401 to 500", "bounded in the end", *map(largest_ratios, traces)
    path = outside_table("mnist_pca50.csv.gz")
    yield "MNIST", "ASUGS 23, 10; SVA 56, fewer", *(digits(path, name) if path else NOT_RUN for name in ENGINES)


def largest_ratios(fits: list[Any]) -> str:
    """Equation 12: medians over the passes."""
    ratios = np.exp([fit["first_pass"]["log_likelihood_ratio"].values for fit in fits])
    return "; ".join(f"{np.median(part.max(axis=1)):.2g}" for part in (ratios[:, :99], ratios[:, -100:]))


def digits(path: Path, method: str) -> str:
    """The median K, the digits that are the commonest in some cluster, and the held-out log-likelihood."""
    table = pd.read_csv(path)
    classes = table.pop("digit").to_numpy()[:TRAINING_ROWS]
    fit = rwf.run(table[:TRAINING_ROWS], method=method, engine=ENGINES[method], draws=10, seed=1)
    draws = fit["posterior"]["labels"].values[0]
    found = [len({np.bincount(classes[labels == cluster]).argmax() for cluster in set(labels)}) for labels in draws]
    passes = (fit.isel(draw=[draw]) for draw in range(len(draws)))
    scores = [float(rwf.log_predictive_density(one, table[TRAINING_ROWS:]).mean()) for one in passes]
    return f"{np.median(draws.max(axis=1) + 1):g}, {np.median(found):g}, {np.median(scores):.1f}"
