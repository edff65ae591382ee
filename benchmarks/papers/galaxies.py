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
WIDER_VARIANCE = 0.9
"""Found by trying values. At local optima of k-means, the mean of the clusters' variances reaches 0.85."""
SEEDS = 20
TITLES = ("The thesis", "As in MASS", "With its misprint mended")


def labels_of(x: np.ndarray, **settings) -> np.ndarray:
    return rwf.run(x, threads=1, **settings)["posterior"]["labels"].values.ravel()


def against(mode: np.ndarray, x: np.ndarray, size_reward: float) -> str:
    """K and the NMI of the best of 20 cold starts, and how many seeds gave them."""
    settings = {"method": "dp-rich", "prior": {"penalty": 5, "size_reward": size_reward}}
    engine = {"name": "optimize", "start": "cold", "restarts": 20}
    fits = (labels_of(x, engine=engine, seed=seed, **settings) for seed in range(SEEDS))
    found = Counter(
        f"{labels.max() + 1}, {normalized_mutual_info_score(mode, labels, average_method='max'):.3f}" for labels in fits
    )
    return "; ".join(f"{outcome} ({count})" for outcome, count in found.most_common())


def outcomes(x: np.ndarray) -> list[str]:
    """Of DP-means, and of DP-rich at the variance of the best k-means fit and at the wider one."""
    best = KMeans(6, n_init=100, random_state=0).fit(x)
    centers, least = best.cluster_centers_, np.mean([x[best.labels_ == k].var(ddof=1) for k in range(6)])

    def mode(variance: float) -> np.ndarray:
        loss = {"covariance": variance, "prior_mean": centers.mean(), "prior_strength": variance / centers.var(ddof=1)}
        return labels_of(x, method="modal-1d", loss=loss, prior={"concentration": 1.3})

    return [
        against(mode(least), x, 0.0),
        *(against(mode(variance), x, variance) for variance in (least, WIDER_VARIANCE)),
    ]


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    if (path := outside_table("galaxies.csv")) is None:
        yield "Galaxies", "", NOT_RUN, ""
        return
    found = (outcomes(pd.read_csv(path).replace(mends).to_numpy() / 1000) for mends in ({}, MISPRINT))
    titles = ("dp-means", "dp-rich, variance of the best k-means", f"dp-rich, variance {WIDER_VARIANCE}")
    yield from zip(titles, ("7, 0.700", "6, 0.916", "6, 0.916"), *found, strict=True)
