"""The galaxy velocities of Ng (2022), section 4.2.2: DP-means and DP-rich against the exact mode.

The thesis takes its variance from one run of k-means with K = 6, and gives neither the value nor the kind of NMI.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from papers.outside import NOT_RUN, outside_table
from sklearn.cluster import KMeans
from sklearn.metrics import normalized_mutual_info_score

import rwf

MISPRINT = {26690: 26960}
"""MASS documents this error in its 78th value."""
WIDER_VARIANCE, SEEDS = 0.85, 40
"""The mean of the clusters' variances at a local optimum of k-means, whose sum of squares is 7% above the best."""


def labels_of(x: np.ndarray, **settings) -> np.ndarray:
    return rwf.run(x, threads=1, **settings)["posterior"]["labels"].values.ravel()


def against(mode: np.ndarray, x: np.ndarray, size_reward: float) -> str:
    """The outcomes of the best of 20 cold starts, the commonest first."""
    settings = {"method": "dp-rich", "prior": {"penalty": 5, "size_reward": size_reward}}
    engine = {"name": "optimize", "start": "cold", "restarts": 20}
    fits = (labels_of(x, engine=engine, seed=seed, **settings) for seed in range(SEEDS))
    outcomes = Counter(
        f"{labels.max() + 1}, {normalized_mutual_info_score(mode, labels, average_method='max'):.3f}" for labels in fits
    )
    return "; ".join(f"{outcome} in {count}" for outcome, count in outcomes.most_common()) + f" of {SEEDS} runs"


def figures(full: bool) -> Iterator[tuple[str, str, str]]:
    if (table := outside_table("galaxies.csv")) is None:
        yield "Galaxies", "", NOT_RUN
        return
    x = pd.read_csv(table).replace(MISPRINT).to_numpy() / 1000
    best = KMeans(6, n_init=100, random_state=0).fit(x)
    centers, least = best.cluster_centers_, np.mean([x[best.labels_ == k].var(ddof=1) for k in range(6)])
    for variance in (least, WIDER_VARIANCE):
        loss = {"covariance": variance, "prior_mean": centers.mean(), "prior_strength": variance / centers.var(ddof=1)}
        mode = labels_of(x, method="modal-1d", loss=loss, prior={"concentration": 1.3})
        if variance == least:
            yield "dp-means: K, NMI", "7, 0.700", against(mode, x, 0.0)
        yield f"dp-rich, variance {variance:.2f}: K, NMI", "6, 0.916", against(mode, x, variance)
