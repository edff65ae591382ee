"""Section 4.3 of Ng (2022): five approximations against the exact mixture, at its priors and from cold starts.

`sva` and `mixture` are added to them. The random-weighting methods are calibrated to the exact sampler's mean K.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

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


FULL, REDUCED = Sizes(10, 5000, 5000, 15), Sizes(3, 400, 500, 5)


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


def averaged(title: str, cases: list[Experiment], sizes: Sizes) -> Iterator[tuple[str, ...]]:
    means = sum(criteria(case, sizes) for case in cases) / len(cases)
    for key, values in means.iterrows():
        yield f"{title}: {CRITERIA[key]}", *(f"{value:.{1 if key == 'mean_clusters' else 3}f}" for value in values)


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    sizes = FULL if full else REDUCED
    for number in (1, 2, 3):
        yield from averaged("I" * number, [simulation(number, seed) for seed in range(sizes.data_sets)], sizes)
