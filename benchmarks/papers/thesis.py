"""Section 4.3 of Ng (2022): five approximations against the exact mixture, at its priors and from cold starts.

`sva` and `mixture` are added to them. The random-weighting methods are calibrated to the exact sampler's mean K.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import rwf

METHODS = ("sdp-rich", "sdp-means", "dp-rich", "dp-means", "variational", "the same, random starts", "sva", "mixture")
TITLES = (*METHODS, "a second chain")
CORRELATED = np.array([[1, 0.5], [0.5, 1]])
CRITERIA = {
    "co_clustering_difference": "co-clustering difference",
    "nmi_area": "area, NMI",
    "size_variation_area": "area, size variation",
    "benchmark_log_density": "held-out log density",
    "mean_clusters": "mean K",
}


class Sizes(NamedTuple):
    data_sets: int
    draws: int
    burn_in: int
    thin: int


SIMULATED, REAL, REDUCED = Sizes(10, 5000, 5000, 15), Sizes(1, 2000, 2000, 15), Sizes(3, 400, 500, 5)


@dataclass
class Experiment:
    x: np.ndarray
    priors: dict
    concentration: float
    truncation: int
    variance: float = 1.0
    held_out: np.ndarray | None = None


def simulation(number: int, seed: int) -> Experiment:
    rng, covariance = np.random.default_rng(seed), np.eye(2) if number == 1 else CORRELATED
    axis, labels = (-6, -2, 2, 6), np.arange(1500) % 16
    centers = np.array([(a, b) for a in axis for b in axis])
    if number == 3:
        sticks = rng.beta(1, 2.6, 200)
        shares = sticks * np.cumprod(np.r_[1, 1 - sticks[:-1]])
        labels = rng.choice(200, 1500, p=shares / shares.sum())
        centers = rng.multivariate_normal([0, 0], covariance / 0.1, 200)
    x = centers[labels] + rng.multivariate_normal([0, 0], covariance, 1500)
    priors = {"prior_mean": 0, "prior_strength": 0.1, "prior_dof": 5, "prior_scale": 2 * covariance}
    priors["covariance"] = "diagonal" if number == 1 else "full"
    return Experiment(x[:1000], priors, 2.6, 60 if number == 3 else 40, 1.0, x[1000:])


def from_classes(x: np.ndarray, classes: np.ndarray, covariance: str) -> Experiment:
    """The priors of the supplement's section 5, which are set from the true classes."""
    residuals = x - np.array([x[classes == label].mean(axis=0) for label in range(3)])[classes]
    within = residuals.T @ residuals / (len(x) - 3)
    priors, ratios = {"covariance": covariance, "prior_mean": x.mean(axis=0)}, np.diag(within) / x.var(axis=0)
    priors |= {"prior_dof": x.shape[1] + 3, "prior_strength": ratios.mean() if covariance == "full" else ratios}
    priors["prior_scale"] = 2 * (within if covariance == "full" else np.diag(within))
    return Experiment(x, priors, 0.4, 10, np.diag(within).mean())


def criteria(case: Experiment, sizes: Sizes) -> pd.DataFrame:
    """Criterion by method."""

    def run(seed: int = 1, **settings):
        return rwf.run(case.x, draws=sizes.draws, seed=seed, **settings)

    conjugate = {"method": "dp-mixture", "loss": case.priors, "prior": {"concentration": case.concentration}}
    chain = conjugate | {"engine": {"burn_in": sizes.burn_in, "thin": sizes.thin}, "chains": 1}
    exact = run(**chain)
    cold = {"engine": {"start": "cold", "restarts": 5}, "clusters": float(exact["posterior"]["n_clusters"].mean())}
    mean_field = {"name": "variational", "components": case.truncation, "restarts": 5}
    # scikit-learn has one strength for all columns.
    shared = conjugate | {"loss": case.priors | {"prior_strength": np.mean(case.priors["prior_strength"])}}
    runs = [
        cold | {"method": "sdp-rich", "loss": case.priors, "prior": {"size_reward": 0.5}},
        cold | {"method": "sdp-means", "loss": case.priors},
        cold | {"method": "dp-rich", "prior": {"size_reward": case.variance}},
        cold | {"method": "dp-means"},
        shared | {"engine": mean_field},
        shared | {"engine": mean_field | {"start": "random"}},
        conjugate | {"method": "sva"},
        {"method": "mixture"},
        chain | {"seed": 2},
    ]
    compared = (rwf.compare(run(**settings), exact, held_out=case.held_out) for settings in runs)
    scores = [{key: found[key].values.flat[0] for key in CRITERIA if key in found} for found in compared]
    return pd.DataFrame(scores, TITLES).T


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    (wine, cultivars), (simulated, real) = load_wine(return_X_y=True), (SIMULATED, REAL) if full else (REDUCED, REDUCED)
    experiments = {"I" * n: [simulation(n, seed) for seed in range(simulated.data_sets)] for n in (1, 2, 3)}
    experiments["Iris"] = [from_classes(*load_iris(return_X_y=True), "full")]
    experiments["Wine"] = [from_classes(PCA(5).fit_transform(scale(wine)), cultivars, "diagonal")]
    for title, cases in experiments.items():
        means = sum(criteria(case, simulated if len(cases) > 1 else real) for case in cases) / len(cases)
        for key, values in means.iterrows():
            yield f"{title}: {CRITERIA[key]}", *(f"{value:.{1 if key == 'mean_clusters' else 3}f}" for value in values)
