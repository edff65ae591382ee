"""The time that each algorithm takes to reach the planted features, and how that of BP-means grows with the rows.

uv run python benchmarks/features.py

The restarts or sweeps are doubled until a run finds them, up to 4,096, and the time of the last run is given.
One thread; pilots are timed.
"""

import statistics
import time
import warnings
from collections.abc import Callable

from papers.tabletop import ALGORITHMS, NOISE, PENALTY, Tabletop

import rwf

DATA_SETS, MOST = 5, 4096


def timed(table: Tabletop, **settings) -> tuple[float, bool]:
    start = time.perf_counter()
    posterior = rwf.run(table.x, method="bp-means", seed=1, threads=1, **settings)["posterior"]
    return time.perf_counter() - start, any(map(table.solved_by, posterior["features"].values[0, ::-16]))


def time_to_solve(table: Tabletop, settings: Callable[[int], dict], most: int) -> tuple[float, bool]:
    for power in range(most.bit_length()):
        seconds, solved = timed(table, **settings(2**power))
        if solved:
            break
    return seconds, solved


def descent(engine: dict, start: str) -> Callable[[int], dict]:
    return lambda tries: {"prior": PENALTY, "engine": {"name": "optimize", "start": start, "restarts": tries} | engine}


def sampler(sweeps: int) -> dict:
    engine = {"name": "gibbs", "start": "cold", "burn_in": 0, "learning_rate": 0.5 / NOISE**2, "feature_variance": 0.1}
    return {"engine": engine, "draws": sweeps, "chains": 1}


def main() -> None:
    warnings.simplefilter("ignore", rwf.RwfWarning)
    tables = [Tabletop.planted(seed) for seed in range(DATA_SETS)]
    searches = {
        f"{name}, {start}": descent(engine, start) for start in ("pilot", "cold") for name, engine in ALGORITHMS.items()
    }
    for name, settings in (searches | {"Gibbs sampler, cold": sampler}).items():
        timed(tables[0], **settings(1))
        seconds, solved = zip(*(time_to_solve(table, settings, MOST) for table in tables), strict=True)
        reached = f"reached in {sum(solved)} of {DATA_SETS}"
        print(f"{name:28} median {statistics.median(seconds):7.3f} s; {reached}", flush=True)
    for rows in (1000, 10_000, 100_000):
        seconds, solved = timed(Tabletop.planted(0, rows), engine="optimize")
        print(f"{rows:7,} rows: {seconds:6.2f} s, {seconds / rows * 1e6:5.0f} µs a row; solved: {solved}", flush=True)


if __name__ == "__main__":
    main()
