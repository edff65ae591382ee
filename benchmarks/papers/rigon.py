"""Tables 1 to 3 and the robust example of Rigon, Herring and Dunson (2023)."""

from collections.abc import Iterator

import numpy as np
from papers.outside import NOT_RUN, outside_table
from scipy.special import softmax
from scipy.stats import multivariate_t

import rwf

CORNERS = np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])
SMALL = 10
TABLE_1 = {0.75: (0.0092, 0.5251), 1.5: (0.0180, 1.4215), 3: (0.0414, 2.2243)}
TABLE_2 = [
    [0.06, 0.14, 0.01, 0.01, 0.06, 0.01, 0.01],
    [0.56, 0.98, 0.02, 0.06, 0.77, 0.02, 0.65],
    [0.99, 0.97, 0.87, 0.61, 0.99, 0.49, 0.99],
]
TABLE_3 = {
    (0, 1, 0, 0, 0, 0, 0): (0.79, 0.21, 0.00),
    (0, 1, 0, 0, 1, 0, 0): (0.06, 0.94, 0.00),
    (1, 1, 1, 0, 1, 0, 1): (0.00, 0.04, 0.96),
}


def spelled(values) -> str:
    return " ".join(f"{value:.2f}" for value in values)


def simulation(variance: float, seed: int) -> tuple[float, float]:
    x = CORNERS.repeat(50, axis=0) + np.random.default_rng(seed).normal(size=(200, 2)) * variance**0.5
    fit = rwf.run(x, method="k-means", clusters=4, engine={"name": "gibbs", "burn_in": 1000}, draws=1250, seed=seed)
    squares = ((x[:, None] - CORNERS) ** 2).sum(axis=2)
    return oracle_difference(fit, -squares / (2 * variance)), float(rwf.summarize(fit, criterion="loss")["ball_radius"])


def oracle_difference(fit, log_densities: np.ndarray) -> float:
    """From the co-clustering probabilities under the true model."""
    memberships = softmax(log_densities, axis=1)
    return np.abs(rwf.co_clustering(fit).values - memberships @ memberships.T)[np.triu_indices(200, 1)].mean()


def robust(method: str, seed: int) -> tuple[int, int, float]:
    """Section 7.2: the K of the best silhouette, its clusters that are not small, and the oracle's difference at 4."""
    noise = multivariate_t(shape=np.eye(2), df=2)
    x = CORNERS.repeat(50, axis=0) + noise.rvs(200, random_state=np.random.default_rng(seed))
    silhouettes = rwf.select(x, method=method, clusters=range(2, 11), seed=seed)["silhouette"]
    fit = rwf.run(x, method=method, clusters=4, engine={"name": "gibbs", "burn_in": 1000}, draws=1250, seed=seed)
    best = rwf.run(x, method=method, clusters=int(silhouettes.idxmax()), engine="optimize", seed=seed)
    sizes = np.bincount(best["posterior"]["labels"].values.ravel())
    return len(sizes), np.count_nonzero(sizes > SMALL), oracle_difference(fit, noise.logpdf(x[:, None] - CORNERS))


def figures(full: bool) -> Iterator[tuple[str, str, str]]:
    for variance, published in TABLE_1.items():
        found = np.array([simulation(variance, seed) for seed in range(10)])
        names = ("co-clustering difference from the oracle", "radius of the 95% credible ball")
        for name, theirs, ours in zip(names, published, found.T, strict=True):
            spread = f"{ours.mean():.3f} ({ours.min():.3f} to {ours.max():.3f})"
            yield f"Table 1, variance {variance}: {name}", f"{theirs:.3f}", spread
    for method, count, theirs in (("k-dissimilarities", "4", "near it"), ("k-means", "7", "far from it")):
        counts, large, differences = zip(*(robust(method, seed) for seed in range(10)), strict=True)
        ours = f"{min(counts)} to {max(counts)}; 4 in {counts.count(4)}; four of over {SMALL} rows in {large.count(4)}"
        yield f"Robust example, {method}: K by silhouette", count, ours
        ours = f"{np.mean(differences):.3f} ({min(differences):.3f} to {max(differences):.3f})"
        yield f"Robust example, {method}: co-clustering difference from the oracle", theirs, ours
    if (table := outside_table("carcinoma.csv")) is None:
        yield "Tables 2 and 3", "", NOT_RUN
        return
    fit = rwf.run(table, method="k-binary", clusters=3, engine={"burn_in": 1000}, draws=3750, seed=1)
    centers = rwf.summarize(fit)["center"].values
    order = np.argsort(centers.sum(axis=1))
    for number, (theirs, ours) in enumerate(zip(TABLE_2, centers[order], strict=True), 1):
        yield f"Table 2: centre {number}", spelled(theirs), spelled(ours)
    predicted = rwf.predict(fit, np.array(list(TABLE_3))).values[:, order]
    for (slide, theirs), ours in zip(TABLE_3.items(), predicted, strict=True):
        yield f"Table 3: the slide {''.join(map(str, slide))}", spelled(theirs), spelled(ours)
