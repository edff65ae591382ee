"""Time `rwf.cluster` on a long table and on sparse counts, and what t tails and gaps add to a draw.

uv run python benchmarks/mixture_scale.py [long | sparse | costs]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy import sparse

import rwf
from rwf.engines.finite.agreement import adjusted_rand


def timed(table, groups, **settings):
    start = time.perf_counter()
    found = rwf.cluster(table, seed=1, **settings)
    index, seconds = adjusted_rand(found.labels.to_numpy(int), groups), time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{table.shape}: K {found.n_clusters}, ARI {index:.3f}, {seconds:.0f} s, {peak:.2f} GB with the table")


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
    print(f"density {table.nnz / np.prod(table.shape):.3f}")
    timed(table, groups)


def costs(rng):
    x = rng.normal(size=(6, 10))[rng.integers(6, size=10_000)] + rng.normal(size=(10_000, 10))
    gappy, seconds = np.where(rng.random(x.shape) < 0.1, np.nan, x), []
    for name, table, tails in (("plain", x, "normal"), ("t tails", x, "t"), ("a tenth missing", gappy, "normal")):
        start, loss = time.perf_counter(), {"covariance": "per-cluster", "tails": tails, "unskew": False}
        rwf.run(table, method="mixture", clusters=6, loss=loss, draws=520, seed=1, threads=1)
        seconds.append(time.perf_counter() - start)
        print(f"{name}: {seconds[-1] / 0.52:.1f} ms a draw, {seconds[-1] / seconds[0]:.1f} times the plain case")


if __name__ == "__main__":
    for job in sys.argv[1:] or ("costs", "long", "sparse"):
        {"long": long, "sparse": counts, "costs": costs}[job](np.random.default_rng(0))
