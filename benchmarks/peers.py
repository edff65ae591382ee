"""Time rwf beside its peers, one thread each, at equal quality. Compilation is not timed; pilots are.

uv run --group benchmarks python benchmarks/peers.py [--seed S] [CASE ...]
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import faiss
import numpy as np
from plain import plain_sdp_rich
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.linear_model import Lasso
from sklearn.metrics import normalized_mutual_info_score, pairwise_distances_argmin_min
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits
from workloads import TILTED, Labelled, Rng, blobs, digits, grid, many_clusters, regression, tilted

import rwf

T_CELL_DRAWS = 20_000


@dataclass
class Outcome:
    ratio: float
    same_quality: bool
    detail: str
    seconds: float = 0.0
    """Of one of rwf's draws."""


def per_draw(job: Callable[[int], Any], draws: int) -> tuple[float, Any]:
    """Seconds a draw, after one untimed draw that compiles."""
    job(1)
    start = time.perf_counter()
    result = job(draws)
    return (time.perf_counter() - start) / draws, result


def ours(data: Any, variable: str, draws: int, threads: int = 1, **settings: Any) -> tuple[float, np.ndarray]:
    def job(count: int) -> np.ndarray:
        fit = rwf.run(data, draws=count, seed=1, threads=threads, **settings)
        values = np.concatenate(fit["posterior"][variable].values)
        if len(values) != count:
            raise RuntimeError(f"asked for {count} draws, got {len(values)}")
        return values

    return per_draw(job, draws)


def versus(peer: float, mine: float, same_quality: bool, quality: str) -> Outcome:
    return Outcome(peer / mine, same_quality, f"{mine * 1e3:.3g} against {peer * 1e3:.3g} ms; {quality}", mine)


def sdp_rich(make: Callable[[Rng], Labelled], strength: float, penalty: float, draws: int, rng: Rng) -> Outcome:
    x, truth = make(rng)
    n, d = x.shape
    model = (strength, d + 3.0, 2 * np.eye(d), penalty, 0.5)

    def plain_draw() -> np.ndarray:
        weights = rng.exponential(size=n)
        tries = [plain_sdp_rich(x, weights, rng.permutation(n), *model) for _ in range(5)]
        return min(tries, key=lambda fit: fit[0])[1]

    peer, theirs = per_draw(lambda count: [plain_draw() for _ in range(count)], draws)
    loss = {"prior_mean": [0.0] * d, "prior_strength": strength, "prior_dof": d + 3, "prior_scale": model[2].tolist()}
    prior, engine = {"penalty": penalty, "size_reward": 0.5}, {"start": "cold", "restarts": 5}
    mine, labels = ours(x, "labels", 4 * draws, method="sdp-rich", loss=loss, prior=prior, engine=engine)
    k = [np.mean([z.max() + 1 for z in side]) for side in (labels, theirs)]
    nmi = [np.mean([normalized_mutual_info_score(truth, z) for z in side[:200]]) for side in (labels, theirs)]
    same = abs(k[0] / k[1] - 1) < 0.06 and nmi[0] > nmi[1] - 0.01
    return versus(peer, mine, same, f"K {k[0]:.1f} against {k[1]:.1f}, NMI {nmi[0]:.3f} against {nmi[1]:.3f}")


def sklearn_centers(x: np.ndarray, k: int, weights: np.ndarray, seed: int) -> np.ndarray:
    return KMeans(k, n_init=1, random_state=seed).fit(x, sample_weight=weights).cluster_centers_


def faiss_centers(x: np.ndarray, k: int, weights: np.ndarray, seed: int) -> np.ndarray:
    model = faiss.Kmeans(x.shape[1], k, seed=seed, min_points_per_centroid=1, max_points_per_centroid=len(x))
    model.train(x.astype(np.float32), weights=weights.astype(np.float32))
    return model.centroids


def k_means(make: Callable[[Rng], Labelled], solver: Callable[..., np.ndarray], draws: int, rng: Rng) -> Outcome:
    """Like for like against scikit-learn (a cold start each draw); our defaults against faiss."""
    x, truth = make(rng)
    k = int(truth.max()) + 1
    peer, theirs = per_draw(lambda count: [solver(x, k, rng.exponential(size=len(x)), b) for b in range(count)], draws)
    engine = {"start": "cold", "restarts": 1} if solver is sklearn_centers else {}
    mine, centers = ours(x, "centers", (2 if engine else 10) * draws, method="k-means", clusters=k, engine=engine)
    inertia = [
        np.mean([(pairwise_distances_argmin_min(x, c)[1] ** 2).sum() for c in side[:100]]) for side in (centers, theirs)
    ]
    return versus(peer, mine, inertia[0] < 1.05 * inertia[1], f"inertia {inertia[0] / inertia[1]:.3f} of theirs")


def lasso(rng: Rng) -> Outcome:
    table = regression(rng)
    x, y, penalty = table[:, :-1], table[:, -1], 9.0

    def draw() -> np.ndarray:
        weights = rng.exponential(size=len(y))
        beta = Lasso(penalty / 2 / weights.sum(), fit_intercept=False).fit(x, y, sample_weight=weights).coef_
        kept, root = beta != 0, np.sqrt(weights)
        beta[kept] = np.linalg.lstsq(x[:, kept] * root[:, None], y * root)[0]
        return beta

    peer, theirs = per_draw(lambda count: np.array([draw() for _ in range(count)]), 2000)
    engine = {"penalty_weights": "none", "refit": True}
    mine, beta = ours(
        table, "coefficients", 20_000, method="lasso", target="c14", prior={"penalty": penalty}, engine=engine
    )
    difference = np.max(np.abs(beta.mean(0) - theirs.mean(0))) / theirs.std(0).mean()
    return versus(peer, mine, difference < 0.2, f"means differ by {difference:.2f} sd")


def co_clustering(rng: Rng) -> Outcome:
    labels = np.where(rng.random((1000, 4000)) < 0.2, rng.integers(16, size=(1000, 4000)), np.arange(4000) % 16)

    def by_matrix_product(draws: int) -> np.ndarray:
        one_hot = np.eye(16, dtype=np.float32)[labels[:draws].T].reshape(4000, -1)
        return one_hot @ one_hot.T / draws

    peer, theirs = per_draw(by_matrix_product, 1000)
    mine, matrix = per_draw(lambda draws: rwf.co_clustering(rwf.from_labels(labels[:draws])).values, 1000)
    difference = np.abs(matrix - theirs).max()
    return versus(peer, mine, difference < 1e-4, f"largest difference {difference:.1g}")


def gibbs_growth(rng: Rng) -> Outcome:
    """Rows a second at 50,000 rows, over the same at 5,000."""
    settings = {"method": "k-means", "clusters": 16, "chains": 1, "engine": {"name": "gibbs", "burn_in": 0}}
    small, large = (ours(grid(rng, rows)[0], "labels", 500, **settings)[0] for rows in (5000, 50_000))
    return Outcome(10 * small / large, True, f"{small / 5000 * 1e9:.0f} and {large / 50_000 * 1e9:.0f} ns a row")


def two_threads(rng: Rng) -> Outcome:
    x = grid(rng)[0]
    settings = {"method": "dp-rich", "prior": {"penalty": 25, "size_reward": 1}, "engine": {"start": "cold"}}
    one, two = (ours(x, "labels", 2000, threads, **settings) for threads in (1, 2))
    return versus(one[0], two[0], np.array_equal(one[1], two[1]), "the draws must be identical")


def mixture(shape: str, rng: Rng) -> Outcome:
    """Against scikit-learn's EM on resamples, begun at the unweighted optimum. The centres must vary as much."""
    x, truth = tilted(shape, rng)
    groups = [x[truth == k] for k in range(truth.max() + 1)]
    em = partial(GaussianMixture, len(groups), tol=0.05 / len(x), init_params="random_from_data", random_state=0)
    precisions = [np.linalg.inv(np.cov(group.T)) for group in groups]
    best = em(means_init=[group.mean(0) for group in groups], precisions_init=precisions).fit(x)
    warm = em(weights_init=best.weights_, means_init=best.means_, precisions_init=best.precisions_)
    peer, theirs = per_draw(lambda count: [warm.fit(rng.choice(x, len(x))).means_ for _ in range(count)], 60)
    loss = {"covariance": "per-cluster", "tails": "normal", "unskew": False}
    mine, centers = ours(x, "centers", 2000, method="mixture", clusters=len(groups), loss=loss)
    own, other = (
        np.median([cdist(best.means_, c).min(axis=1).mean() for c in side[:300]]) for side in (centers, theirs)
    )
    return versus(peer, mine, abs(own / other - 1) < 0.12, f"centres vary {own / other:.2f} as much")


def mixture_whole_job(rng: Rng) -> Outcome:
    """Choosing the model and making 1,000 draws, against scikit-learn's search by BIC, which makes none."""
    x, truth = tilted("long", rng)
    start, forms = time.perf_counter(), ("spherical", "diag", "tied", "full")
    fits = [GaussianMixture(k, covariance_type=form, random_state=0).fit(x) for k in range(1, 10) for form in forms]
    theirs = min(fits, key=lambda fit: fit.bic(x)).predict(x)
    peer = time.perf_counter() - start
    mine, labels = ours(x, "labels", 1000, method="mixture")
    estimate = rwf.summarize(rwf.from_labels(labels[:50]))["labels"]
    own, other = (normalized_mutual_info_score(truth, side) for side in (estimate, theirs))
    return versus(peer, 1000 * mine, own > other - 0.02, f"NMI {own:.3f} against {other:.3f}")


def column_growth(method: str, rng: Rng) -> Outcome:
    """Cells a second at 4,000 columns, over the same at 400."""
    groups = np.arange(40) < 20
    x = rng.normal(size=(40, 4000)) + 2 * groups[:, None] * (np.arange(4000) % 5 == 0)
    (narrow, _), (wide, labels) = (ours(x[:, :columns], "labels", 20, method=method) for columns in (400, 4000))
    found = normalized_mutual_info_score(groups, labels[0])
    return Outcome(10 * narrow / wide, found > 0.8, f"{20 * narrow:.2f} and {20 * wide:.2f} s")


CASES: dict[str, Callable[[Rng], Outcome]] = {
    **{f"mixture-{shape}": partial(mixture, shape) for shape in TILTED},
    "mixture-whole-job": mixture_whole_job,
    **{f"{method}-column-growth": partial(column_growth, method) for method in ("mixture", "sdp-rich")},
    "sdp-rich-grid": partial(sdp_rich, grid, 0.1, 16.0, 300),
    "sdp-rich-many-clusters": partial(sdp_rich, many_clusters, 1 / 833, 11.0, 2),
    "k-means-grid-sklearn": partial(k_means, grid, sklearn_centers, 300),
    "k-means-digits-sklearn": partial(k_means, digits, sklearn_centers, 100),
    "k-means-blobs-sklearn": partial(k_means, blobs, sklearn_centers, 10),
    "k-means-grid-faiss": partial(k_means, grid, faiss_centers, 300),
    "k-means-digits-faiss": partial(k_means, digits, faiss_centers, 100),
    "k-means-blobs-faiss": partial(k_means, blobs, faiss_centers, 10),
    "lasso": lasso,
    "co-clustering": co_clustering,
    "gibbs-growth": gibbs_growth,
    "two-threads": two_threads,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="cases: " + ", ".join(CASES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    for name in arguments.cases:
        with threadpool_limits(1):
            outcome = CASES[name](np.random.default_rng(arguments.seed))
        flag = "" if outcome.same_quality else "  QUALITY DIFFERS"
        print(f"{name:24} {outcome.ratio:6.2f}x  {outcome.detail}{flag}", flush=True)
        if name == "sdp-rich-many-clusters":
            print(f"{'':33}projected T-cell job: {T_CELL_DRAWS * outcome.seconds / 60:.0f} minutes on one core")


if __name__ == "__main__":
    main()
