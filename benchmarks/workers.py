"""Two Dask workers against one, on a run that takes one worker about a minute.

    python benchmarks/workers.py [--seconds 60] [--columns 4 32]

The workers are single-threaded processes on loopback. The time is that of all of `rwf.run`, with the pilot and the
store but without starting the cluster. Use an idle machine with at least two cores. With just two, the scheduler and
the writer compete with the workers, the more so the fewer the columns.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
from distributed import Client, LocalCluster

import rwf


def timed(values, draws, client, out):
    start = time.perf_counter()
    fit = rwf.run(values, draws=draws, seed=1, scheduler=client, out=out)
    return time.perf_counter() - start, fit


def compare(columns, seconds):
    rng = np.random.default_rng(0)
    values = 4 * rng.normal(size=(12, columns))[np.arange(5_000) % 12] + rng.normal(size=(5_000, columns))
    options = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.ERROR, "dashboard_address": None}
    options |= {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    dask.config.set({"distributed.worker.profile.enabled": False})  # as `--scheduler local` does
    with tempfile.TemporaryDirectory() as folder, LocalCluster(n_workers=1, **options) as cluster:
        with Client(cluster) as client:
            timed(values, 20, client, None)  # loads the kernels
            fixed, trial = (timed(values, count, client, None)[0] for count in (20, 2020))
            draws = max(100, round(2000 * seconds / max(trial - fixed, trial / 4)))
            alone, first = timed(values, draws, client, Path(folder, "one"))
            print(
                f"{draws:,} draws of {len(values):,} rows by {columns} columns\nOne worker:  {alone:.1f} s", flush=True
            )
            cluster.scale(2)
            client.wait_for_workers(2)
            timed(values, 20, client, None)
            together, second = timed(values, draws, client, Path(folder, "two"))
        print(f"Two workers: {together:.1f} s, {alone / together:.2f}x")
        if not first["sample_stats"].equals(second["sample_stats"]):
            raise SystemExit("The two runs made different draws.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=60.0, help="the length of the run on one worker")
    parser.add_argument("--columns", type=int, nargs="+", default=[4, 32])
    arguments = parser.parse_args()
    for columns in arguments.columns:
        compare(columns, arguments.seconds)


if __name__ == "__main__":
    main()
