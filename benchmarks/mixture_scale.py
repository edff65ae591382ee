"""Time `rwf.cluster` on a long table and on sparse counts, and what t tails and missing cells add to a draw.

uv run python benchmarks/mixture_scale.py [--seed S] [long | sparse | costs]
uv run python benchmarks/mixture_scale.py --against COMMIT

The second clusters the sparse counts with the code of that commit and then with this, each in a process of its own.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits
from workloads import TILTED, tilted

import rwf
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import product


def timed(table, groups, **settings):
    """The seconds on the clock and on the processors, and the process's peak of memory in GB."""
    start = np.array([time.perf_counter(), time.process_time()])
    found = rwf.cluster(table, seed=1, **settings)
    seconds, busy = [time.perf_counter(), time.process_time()] - start
    index, peak = adjusted_rand(found.labels.to_numpy(int), groups), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{table.shape}: K {found.n_clusters}, ARI {index:.3f}, {seconds:.0f} s ({busy:.0f} s of CPU), "
        f"{peak / 1e6:.2f} GB with the table",
        flush=True,
    )
    return np.array([seconds, busy, peak / 1e6])


def long(rng):
    for rows in (100_000, 1_000_000):
        groups = rng.integers(6, size=rows)
        table = pd.DataFrame(rng.normal(size=(6, 10))[groups] + rng.normal(size=(rows, 10))).add_prefix("x")
        for column in range(5):
            codes = np.where(rng.random(rows) < 0.5, rng.integers(4, size=6)[groups], rng.integers(4, size=rows))
            table[f"kind{column}"] = pd.Categorical.from_codes(codes, list("abcd"))
        timed(table, groups, draws=100)


def counts(rng):
    groups, rates = np.arange(50_000) % 5, 0.031 * rng.lognormal(0, 1, 20_000) * rng.lognormal(0, 0.4, (5, 20_000))
    blocks = (rng.poisson(rates[own] * rng.lognormal(0, 0.4, (len(own), 1))) for own in np.split(groups, 100))
    table = sparse.vstack([sparse.csr_array(block.astype(np.float32)) for block in blocks], format="csr")
    print(f"{Path(rwf.__file__).parent}: density {table.nnz / np.prod(table.shape):.3f}")
    return timed(table, groups)


def counts_against(commit, seed):
    root, figures = Path(__file__).resolve().parents[1], []
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", commit], cwd=root, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for code in (earlier, root):
            path = [str(Path(code, folder)) for folder in ("", "kernels", "plugins")] + sys.path
            for job in (warm_up, counts):
                with mock.patch("sys.path", path), ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    found = pool.submit(job, np.random.default_rng(seed)).result()
            figures.append(found)
    print("Now {:.2f} of the time, {:.2f} of the CPU time and {:.2f} of the memory".format(*figures[1] / figures[0]))


def warm_up(rng):
    """So that neither side's time or memory is that of compiling."""
    rwf.cluster(rng.normal(size=(2000, 2)), clusters=2, draws=4, progress=False)


def drawing(x, groups, tails, draws=2000):
    """The seconds of a run on one thread, pilot included, and the operations in its products."""
    loss, operations = {"covariance": "per-cluster", "tails": tails, "unskew": False}, []

    def counted(stacked, matrix):
        operations.append(2 * stacked.size * matrix.shape[1])
        return product(stacked, matrix)

    with mock.patch("rwf_builtin.families.gaussian.product", counted):
        start = time.perf_counter()
        rwf.run(x, method="mixture", clusters=groups.max() + 1, loss=loss, seed=1, threads=1, draws=draws)
        return time.perf_counter() - start, sum(operations)


@threadpool_limits.wrap(1)
def costs(rng):
    """The cases take turns for five rounds. The core's peak is its best rate on a large product in single precision."""
    square = rng.random((2000, 2000), np.float32)
    peak = 2 * len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=10))
    for shape in TILTED:
        x, groups = tilted(shape, rng)
        cases = (
            (x, groups, "normal"),
            (x, groups, "t"),
            (np.where(rng.random(x.shape) < 0.1, np.nan, x), groups, "normal"),
        )
        for case in cases:
            drawing(*case, draws=1)  # compiles
        seconds, operations = np.array([[drawing(*case) for case in cases] for _ in range(5)]).T
        plain = np.median(seconds[0])
        tailed, incomplete = (
            f"{np.median(own):.1f}x ({min(own):.1f}-{max(own):.1f})" for own in seconds[1:] / seconds[0]
        )
        print(
            f"{shape}: {plain / 2:.2f} ms a draw, {operations[0, 0] / plain / peak:.0%} of {peak / 1e9:.0f} GFLOPS; "
            f"t tails {tailed}; a tenth missing {incomplete}"
        )


if __name__ == "__main__":
    jobs, parser = {"costs": costs, "long": long, "sparse": counts}, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", choices=jobs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    if options.against:
        counts_against(options.against, options.seed)
    else:
        for job in [options.job] if options.job else jobs:
            jobs[job](np.random.default_rng(options.seed))
