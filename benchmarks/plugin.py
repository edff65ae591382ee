"""The example plugin's Bregman loss against the built-in `poisson`, for each row that a sweep visits.

uv run --with ./plugins/example python benchmarks/plugin.py
"""

import time

import numpy as np
from workloads import blobs

import rwf

ENGINES = {"random-weighting": {"start": "cold", "restarts": 1}, "gibbs": {"burn_in": 0}}


def main() -> None:
    x = blobs(np.random.default_rng(0), 5000, 8, 10)[0] + 20
    for name, engine in ENGINES.items():
        found = {}
        for loss in ("poisson", "power"):
            settings = {"loss": loss, "prior": "uniform", "clusters": 10, "engine": {"name": name} | engine}
            rwf.run(x, draws=1, chains=1, seed=1, **settings)
            start = time.perf_counter()
            fit = rwf.run(x, draws=300, chains=1, threads=1, seed=1, **settings)
            taken = time.perf_counter() - start
            found[loss] = np.array([taken, taken / int(fit["sample_stats"]["sweeps"].sum()) / len(x)])
        run, visit = found["power"] / found["poisson"]
        print(f"{name:17} power takes {run:.2f} times the run of poisson, and {visit:.2f} times its visit to a row")


if __name__ == "__main__":
    main()
