"""Section 4.3 of Ng (2022): five approximations against the exact mixture, at its priors and from cold starts.

The thesis shows its results as plots, so its column gives what its text concludes from them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import rwf

DATA_SETS, DRAWS = 3, 500
METHODS = (
    "sdp-rich",
    "sdp-means",
    "dp-rich",
    "dp-means",
    "variational",
    "variational, one random start",
    "sdp-rich, size reward 1",
    "a second chain",
)
TITLES = ("The thesis", *METHODS)
CORRELATED = np.array([[1, 0.5], [0.5, 1]])
CRITERIA = {
    "co_clustering_difference": (
        "co-clustering difference",
        "sdp-rich least",
        "sdp-rich (nearly) least, variational most",
    ),
    "nmi_distance": ("distance in NMI", "sdp-rich least", "sdp-rich least"),
    "size_variation_distance": ("distance in size variation", "the two rich ones least", "the two rich ones least"),
    "log_predictive_density": ("held-out log density", "all alike", ""),
}


@dataclass
class Experiment:
    x: np.ndarray
    priors: dict
    concentration: float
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
    return Experiment(x[:1000], priors | {"covariance": "diagonal" if number == 1 else "full"}, 2.6, 1.0, x[1000:])


def from_classes(x: np.ndarray, classes: np.ndarray, covariance: str) -> Experiment:
    """The priors of the supplement's section 5, which are set from the true classes."""
    gaps = x - np.array([x[classes == label].mean(axis=0) for label in range(3)])[classes]
    within = gaps.T @ gaps / (len(x) - 3)
    priors = {"covariance": covariance, "prior_mean": x.mean(axis=0), "prior_dof": x.shape[1] + 3}
    priors["prior_strength"] = (np.diag(within) / x.var(axis=0)).mean()
    priors["prior_scale"] = 2 * (within if covariance == "full" else np.diag(within))
    return Experiment(x, priors, 0.4, np.diag(within).mean())


def calibrated(x: np.ndarray, mean_count: float, prior: dict, **settings):
    """A cold run whose penalty gives the exact sampler's mean K, which `clusters` would round."""

    def run(penalty: float, draws: int):
        return rwf.run(x, prior=prior | {"penalty": penalty}, engine={"start": "cold"}, draws=draws, seed=1, **settings)

    low, high = 0.05, 400.0
    for _ in range(10):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if run(middle, 40)["posterior"]["n_clusters"].mean() > mean_count else (low, middle)
    return run((low * high) ** 0.5, DRAWS)


def criteria(case: Experiment) -> dict[str, dict[str, float]]:
    mixture = {"method": "dp-mixture", "loss": case.priors, "prior": {"concentration": case.concentration}, "seed": 1}
    exact = rwf.run(case.x, engine={"thin": 5}, draws=DRAWS, chains=2, **mixture)
    count = float(exact["posterior"]["n_clusters"].mean())
    fits = {name: calibrated(case.x, count, {}, method=name, loss=case.priors) for name in METHODS[:2]}
    fits["dp-rich"] = calibrated(case.x, count, {"size_reward": case.variance}, method="dp-rich")
    fits["dp-means"] = calibrated(case.x, count, {}, method="dp-means")
    fits["variational"] = rwf.run(case.x, engine="variational", draws=DRAWS, **mixture)
    blind = {"name": "variational", "start": "random", "restarts": 1}
    fits["variational, one random start"] = rwf.run(case.x, engine=blind, draws=DRAWS, **mixture)
    fits["sdp-rich, size reward 1"] = calibrated(case.x, count, {"size_reward": 1}, loss=case.priors)
    fits["a second chain"] = rwf.run(case.x, engine={"thin": 5}, draws=DRAWS, chains=1, **mixture | {"seed": 2})
    found = {}
    for name, fit in fits.items():
        compared = rwf.compare(fit, exact, held_out=case.held_out)
        found[name] = {key: float(compared[key].values.flat[0]) for key in CRITERIA if key in compared}
    return found


def figures() -> Iterator[tuple[str, ...]]:
    wine, cultivars = load_wine(return_X_y=True)
    experiments = {f"Simulation {'I' * n}": [simulation(n, seed) for seed in range(DATA_SETS)] for n in (1, 2, 3)}
    experiments["Iris"] = [from_classes(*load_iris(return_X_y=True), "full")]
    experiments["Wine"] = [from_classes(PCA(5).fit_transform(scale(wine)), cultivars, "diagonal")]
    for title, cases in experiments.items():
        results = [criteria(case) for case in cases]
        for key in results[0]["sdp-rich"]:
            name, simulated, real = CRITERIA[key]
            means = [np.mean([result[method][key] for result in results]) for method in METHODS]
            spelled = ("" if np.isnan(mean) else f"{mean:.3f}" for mean in means)
            yield f"{title}: {name}", real if len(cases) == 1 else simulated, *spelled
