"""The experiments of Tsiligkaridis and Forsythe (2015), section 6."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from papers.outside import NOT_RUN, outside_table
from scipy.special import logsumexp

import rwf

LOSS = {"prior_mean": 0.0, "prior_strength": 0.02, "prior_dof": 20, "prior_scale": 0.5}
"""The paper does not state its priors."""
VARIANCE, SEEDS, TRAINING_ROWS = 0.025, 40, 1000
CENTERS = np.array([(across, up) for across in range(4) for up in range(4)]) - 1.5


def grid(rows: int, seed: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    return generator.integers(4, size=(rows, 2)) - 1.5 + generator.normal(0, VARIANCE**0.5, (rows, 2))


def one_pass(method: str, loss: dict[str, Any] | None, seed: int) -> tuple[int, float, dict[str, Any]]:
    """K, the held-out log-likelihood of a row, and the priors that were used."""
    fit = rwf.run(grid(500, seed), method=method, loss=loss, draws=1, seed=seed, threads=1)
    score = rwf.log_predictive_density(fit, grid(1000, 1000 + seed)).mean()
    return fit["posterior"]["n_clusters"].item(), float(score), json.loads(fit.attrs["config"])["loss"]


def true_log_likelihood() -> float:
    x = np.concatenate([grid(1000, 1000 + seed) for seed in range(SEEDS)])
    squares = ((x[:, None] - CENTERS) ** 2).sum(axis=2)
    return float(logsumexp(-squares / (2 * VARIANCE), axis=1).mean() - np.log(16 * 2 * np.pi * VARIANCE))


def figures() -> list[tuple[str, str, str]]:
    digits = outside_table("mnist_pca50.csv.gz")
    return grid_figures() + (digit_figures(digits) if digits else [("MNIST", "", NOT_RUN)])


def grid_figures() -> list[tuple[str, str, str]]:
    """(what, the paper's figure, ours) on the 16 clusters."""
    found = []
    for priors, loss in (("priors given", LOSS), ("default priors", None)):
        adaptive = [one_pass("asugs", loss, seed) for seed in range(SEEDS)]
        # The pilot does not depend on the method, so its priors serve both.
        greedy = [one_pass("sugs", chosen, seed) for seed, (_, _, chosen) in enumerate(adaptive)]
        for method, runs, stated in (("asugs", adaptive, "16"), ("sugs", greedy, "only plotted")):
            counts, scores, _ = zip(*runs, strict=True)
            ours = f"median {np.median(counts):g}; exactly 16 in {counts.count(16)} of {SEEDS} runs"
            found.append((f"16 clusters, {method}, {priors}: K", stated, ours))
            what = f"16 clusters, {method}, {priors}: held-out log-likelihood"
            found.append((what, "only plotted", f"{np.mean(scores):.3f}"))
    return [*found, ("16 clusters, the true model: held-out log-likelihood", "none", f"{true_log_likelihood():.3f}")]


def digit_figures(path: Path) -> list[tuple[str, str, str]]:
    table = pd.read_csv(path)
    digits = table.pop("digit").to_numpy()[:TRAINING_ROWS]
    fit = rwf.run(table[:TRAINING_ROWS], method="asugs", draws=20, seed=1)
    draws = fit["posterior"]["labels"].values[0]
    found = [len({np.bincount(digits[labels == cluster]).argmax() for cluster in set(labels)}) for labels in draws]
    passes = (fit.isel(draw=[draw]) for draw in range(len(draws)))
    scores = [float(rwf.log_predictive_density(one, table[TRAINING_ROWS:]).mean()) for one in passes]

    def spread(values: Any) -> str:
        return f"median {np.median(values):.4g}, from {min(values):.4g} to {max(values):.4g} in {len(values)} passes"

    return [
        ("MNIST: K", "23", spread(draws.max(axis=1) + 1)),
        ("MNIST: digits that are the commonest in some cluster", "10", spread(found)),
        ("MNIST: held-out log-likelihood", "only plotted", spread(scores)),
    ]
