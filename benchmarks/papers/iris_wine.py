"""The comparison of `thesis.py` on the two real tables of Ng (2022), section 4.3."""

from collections.abc import Iterator

import numpy as np
from papers import thesis
from papers.thesis import REDUCED, Experiment, Sizes, averaged
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

TITLES = thesis.TITLES
FULL = Sizes(1, 2000, 2000, 15)


def from_classes(x: np.ndarray, classes: np.ndarray, covariance: str) -> Experiment:
    """The priors of the supplement's section 5, which are set from the true classes."""
    residuals = x - np.array([x[classes == label].mean(axis=0) for label in range(3)])[classes]
    within = residuals.T @ residuals / (len(x) - 3)
    priors, ratios = {"covariance": covariance, "prior_mean": x.mean(axis=0)}, np.diag(within) / x.var(axis=0)
    priors |= {"prior_dof": x.shape[1] + 3, "prior_strength": ratios.mean() if covariance == "full" else ratios}
    priors["prior_scale"] = 2 * (within if covariance == "full" else np.diag(within))
    return Experiment(x, priors, 0.4, 10, np.diag(within).mean())


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    (wine, cultivars), sizes = load_wine(return_X_y=True), FULL if full else REDUCED
    yield from averaged("Iris", [from_classes(*load_iris(return_X_y=True), "full")], sizes)
    yield from averaged("Wine", [from_classes(PCA(5).fit_transform(scale(wine)), cultivars, "diagonal")], sizes)
