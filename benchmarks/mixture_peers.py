"""Time and score `mixture` beside mclust and StepMix, one thread each, and print the result as Markdown.

    uv run --group benchmarks python benchmarks/mixture_peers.py [--seed S] [--scale SHARE] [CASE ...]

mclust is Debian's r-cran-mclust. A peer that is not installed is left out. Each side does two jobs:

- The search chooses K and labels the rows. The peers go by BIC over K = 1 to 8; rwf's time includes 1,000 draws.
- The draws are at the true K: the weighted likelihood bootstrap in rwf and mclust, each cluster with a covariance of
  its own, and the ordinary bootstrap in StepMix, whose columns are independent. The spread is the median distance
  of a draw's centre from the median one, which should be alike on all sides.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from generated import Array, Rng, mixed_with_missing
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import rwf

MOST_CLUSTERS, DRAWS, PEER_DRAWS = 8, 1000, 20


class Outcome(NamedTuple):
    labels: Array
    search_seconds: float
    centers: Array
    """(draw, cluster, numeric column)"""
    draw_seconds: float


def ellipses(columns: int, clusters: int, distance: float, rng: Rng, rows: int) -> tuple[pd.DataFrame, Array]:
    """Gaussians that overlap, each with a covariance of its own."""
    groups, centers = rng.integers(clusters, size=rows), distance * np.eye(clusters, columns)
    shapes = np.eye(columns) + rng.normal(size=(clusters, columns, columns)) / (2 * columns**0.5)
    x = centers[groups] + np.einsum("ij,ijk->ik", rng.normal(size=(rows, columns)), shapes[groups])
    return pd.DataFrame(x).add_prefix("x"), groups


CASES: dict[str, tuple[int, Callable[[Rng, int], tuple[pd.DataFrame, Array]]]] = {
    "small": (1000, partial(ellipses, 4, 4, 4.0)),
    "long": (4000, partial(ellipses, 10, 6, 4.0)),
    "mixed": (1500, partial(mixed_with_missing, distance=3.0, loyalty=0.5)),
}


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def by_rwf(table: pd.DataFrame, clusters: int, seed: int) -> Outcome:
    run = partial(rwf.run, table, method="mixture", seed=seed, threads=1)
    fixed = partial(run, clusters=clusters, loss={"covariance": "per-cluster", "tails": "normal", "unskew": False})
    rwf.summarize(fixed(draws=DRAWS))  # compiles
    labels, search = timed(lambda: rwf.summarize(run(draws=DRAWS))["labels"].values)
    fit, drawing = timed(lambda: fixed(draws=DRAWS))
    centers = fit["posterior"]["centers"].sel(chain=0, column=list(table.select_dtypes("number"))).values
    return Outcome(labels, search, centers, drawing / DRAWS)


def by_mclust(table: pd.DataFrame, clusters: int, seed: int) -> Outcome | str:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(mclust)"], capture_output=True).returncode
    ):
        return "it is not installed"
    if table.select_dtypes("number").dropna().shape != table.shape:
        return "it takes neither categories nor missing cells"
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "x.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("mclust.R"), folder, MOST_CLUSTERS, clusters, PEER_DRAWS, seed]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        subprocess.run(list(map(str, command)), check=True, env=os.environ | one_thread)
        seconds, labels, centers = (
            np.loadtxt(Path(folder, f"{name}.txt")) for name in ("seconds", "labels", "centers")
        )
    return Outcome(labels, seconds[0], centers.reshape(PEER_DRAWS, clusters, -1), seconds[1] / PEER_DRAWS)


def by_stepmix(table: pd.DataFrame, clusters: int, seed: int) -> Outcome | str:
    if not find_spec("stepmix"):
        return "it is not installed"
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    numeric, suffix = list(table.select_dtypes("number")), "_nan" if table.isna().any(axis=None) else ""
    text = [name for name in table if name not in numeric]
    coded = table.assign(**{name: pd.Series(pd.factorize(table[name])[0]).where(table[name].notna()) for name in text})
    blocks = {f"continuous{suffix}": numeric} | ({f"categorical{suffix}": text} if text else {})
    x, measurement = get_mixed_descriptor(coded, **blocks)

    def fit(count: int) -> Any:
        return StepMix(count, measurement=measurement, abs_tol=1e-6, random_state=seed, progress_bar=0).fit(x)

    models, search = timed(lambda: [fit(count) for count in range(1, MOST_CLUSTERS + 1)])
    bootstrap = partial(models[clusters - 1].bootstrap, n_repetitions=PEER_DRAWS, progress_bar=False, random_state=seed)
    (samples, _), drawing = timed(lambda: bootstrap(x))
    means = (
        samples.reset_index().query("param == 'means'").pivot(index=["rep", "class_no"], columns="variable")["value"]
    )
    labels = min(models, key=lambda model: model.bic(x)).predict(x)
    return Outcome(labels, search, means.to_numpy().reshape(PEER_DRAWS, clusters, -1), drawing / PEER_DRAWS)


def spread(centers: Array) -> float:
    """Each draw's clusters are matched to those of the first."""
    matched = np.array([draw[linear_sum_assignment(cdist(centers[0], draw))[1]] for draw in centers])
    return float(np.median(np.linalg.norm(matched - np.median(matched, axis=0), axis=2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of rows")
    parser.add_argument("cases", nargs="*", default=list(CASES), help=" ".join(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Table | Method | K | ARI | Search, s | A draw, ms | Spread of centres |\n|---|---|--:|--:|--:|--:|--:|")
    for name in arguments.cases:
        rows, make = CASES[name]
        table, groups = make(np.random.default_rng(arguments.seed), round(arguments.scale * rows))
        clusters = int(groups.max()) + 1
        title = f"{name}: {len(table):,} × {table.shape[1]}, {clusters} groups"
        for side, job in (("rwf", by_rwf), ("mclust", by_mclust), ("StepMix", by_stepmix)):
            with threadpool_limits(1):
                found = job(table, clusters, arguments.seed)
            if isinstance(found, str):
                print(f"{side} is left out of {name}: {found}.", file=sys.stderr)
                continue
            quality = f"{len(set(found.labels))} | {adjusted_rand_score(groups, found.labels):.2f}"
            speed = f"{found.search_seconds:.2f} | {1e3 * found.draw_seconds:.3g}"
            print(f"| {title} | {side} | {quality} | {speed} | {spread(found.centers):.3f} |", flush=True)


if __name__ == "__main__":
    main()
