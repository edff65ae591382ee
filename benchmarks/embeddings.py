"""Cluster generated embeddings beside scikit-learn's k-means with 10 starts. Only k-means is told the number of groups.

uv run python benchmarks/embeddings.py [--rows 10000 100000] [--threads N] [--seed S] [--themes T] [--alternative A]

Each fit has a process of its own, so that its peak of memory is its own. Linux only.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from rwf.numerics.partitions import adjusted_rand

COLUMNS, GROUPS, THEMES, DRAWS = 384, 200, 20, 100


def embeddings(rows, seed, themes=THEMES):
    """Single precision rows of length 1. As with sentences, groups differ in size and come in related themes, and some
    directions vary far more than others. They are made in blocks, so that making them sets no peak of memory."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(themes, COLUMNS))[np.arange(GROUPS) % themes] + rng.normal(size=(GROUPS, COLUMNS))
    spreads, shares = (1 + np.arange(COLUMNS) / 10) ** -0.5, rng.dirichlet(np.full(GROUPS, 8.0))
    groups, x = rng.choice(GROUPS, rows, p=shares), np.empty((rows, COLUMNS), np.float32)
    for block in np.array_split(np.arange(rows), 1 + rows // 2000):
        points = spreads * (centres[groups[block]] + 1.5 * rng.normal(size=(len(block), COLUMNS)))
        x[block] = points / np.linalg.norm(points, axis=1, keepdims=True)
    return x, groups


def measured(method, rows, options):
    """Seconds, ARI, clusters, and the peak in GB beyond what the process held with the table in it."""
    from sklearn.cluster import KMeans

    from rwf import cluster

    seed, threads = options.seed, options.threads
    x, groups = embeddings(rows, seed, options.themes)
    held, start = psutil.Process().memory_info().rss, time.perf_counter()
    if method == "rwf":
        found = cluster(x, draws=DRAWS, seed=seed, threads=threads, alternative=options.alternative, progress=False)
        labels = found.labels.to_numpy(int)
    else:
        with threadpool_limits(threads):
            labels = KMeans(GROUPS, n_init=10, random_state=seed).fit_predict(x)
    seconds, peak = time.perf_counter() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, adjusted_rand(labels, groups), len(np.unique(labels)), (peak - held) / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--threads", type=int, default=psutil.cpu_count())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--themes", type=int, default=THEMES, help="with 200, no two groups are related")
    parser.add_argument("--alternative", type=int, default=0)
    options, times = parser.parse_args(), {"rwf": [], "k-means": []}
    for rows in options.rows:
        print(f"{rows:,} rows of {COLUMNS} columns in {GROUPS} groups")
        for method, own in times.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, ari, found, peak = pool.submit(measured, method, rows, options).result()
            own.append(seconds)
            print(
                f"  {method:8} {seconds:6.1f} s, ARI {ari:.3f}, K {found}, {peak:.2f} GB beyond the table", flush=True
            )
        print(f"  rwf takes {times['rwf'][-1] / times['k-means'][-1]:.2f} times as long as k-means")
    if len(options.rows) > 1:
        growth = ", ".join(f"{method} {own[-1] / own[0]:.1f}" for method, own in times.items())
        print(f"With {options.rows[-1] / options.rows[0]:g} times the rows, the time grows by a factor of: {growth}")


if __name__ == "__main__":
    main()
