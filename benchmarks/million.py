"""A default run of 100 draws on 1,000,000 rows, 10 columns and 50 clusters: its time, its memory and its answer.

uv run python benchmarks/million.py
"""

import resource
import tempfile
import time

import numpy as np
from sklearn.metrics import adjusted_rand_score
from workloads import blobs

import rwf
from rwf.engines.partition.optimizing import RandomWeighting


def main() -> None:
    x, classes = blobs(np.random.default_rng(0), 1_000_000, 10, 50)
    rwf.run(x[:500], draws=2)
    prepare, prepared = RandomWeighting.prepare, []

    def timed(engine, job):
        start, plan = time.perf_counter(), prepare(engine, job)
        prepared.append(time.perf_counter() - start)
        return plan

    RandomWeighting.prepare = timed
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        posterior = rwf.run(x, draws=100, seed=1, out=f"{folder}/fit.zarr")["posterior"]
        total, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        agreement = adjusted_rand_score(classes, posterior["labels"][0, 0].values)
        print(f"{total:.1f} s, of which {prepared[0] / total:.0%} in the pilot and calibration; peak {peak:.2f} GB")
        print(f"mean K {float(posterior['n_clusters'].mean()):.2f}; adjusted Rand index of a draw {agreement:.3f}")


if __name__ == "__main__":
    main()
