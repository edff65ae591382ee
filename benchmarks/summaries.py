"""What summaries cost beside the run that made the draws, and how well `uncertainty` is calibrated.

    python benchmarks/summaries.py [scale] [calibration] [--rows N] [--draws N]

`scale` needs Linux or macOS. Its kernels are compiled first, on a small table, and that is not timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import rwf

EDGES = (0.0, 0.02, 0.1, 0.2, 0.3, 0.4, 1.01)


def command(*words: str | Path) -> tuple[float, float, float]:
    """Wall seconds, processor seconds and peak megabytes of one `rwf` command in a process of its own."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([sys.executable, "-m", "rwf", *words], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read().decode())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def pipeline(folder: Path, rows: int, draws: int) -> dict[str, tuple[float, float, float]]:
    """On 16 unit Gaussians, 4 apart on a grid."""
    random, table, store = np.random.default_rng(0), folder / "grid.npy", folder / "grid.zarr"
    np.save(table, 4.0 * random.integers(4, size=(rows, 2)) + random.normal(size=(rows, 2)))
    return {
        "run": command("run", table, "--out", store, "--draws", str(draws), "--seed", "1", "--overwrite"),
        "summary": command("summary", store),
        "report": command("report", store, "--out", folder / "report.html"),
    }


def scale(rows: int, draws: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pipeline(Path(folder), 2000, 20)
        costs = pipeline(Path(folder), rows, draws)
    print(f"{rows:,} rows by {draws:,} draws of the default method")
    for name, (wall, processor, megabytes) in costs.items():
        share = f"{wall / costs['run'][0]:4.2f} of the run's wall time"
        print(f"  rwf {name:8} {wall:6.1f} s wall {processor:6.1f} s processor {megabytes:6.0f} MB  {share}")


def errors(settings: dict[str, str], seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's uncertainty, whether it is wrong and whether sure, in Rigon, Herring and Dunson's first simulation."""
    truth = np.arange(2000) % 4
    centers = np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])
    x = centers[truth] + np.random.default_rng(seed).normal(scale=1.5**0.5, size=(2000, 2))
    found = rwf.Clustering(rwf.run(x, clusters=4, seed=seed, **settings), searched=250)
    labels, table = found.labels.to_numpy(), np.zeros((4, 4))
    np.add.at(table, (truth, labels), 1)
    with warnings.catch_warnings(action="ignore"):  # that random weighting gives no error rate is the point
        sure = found.sure(0.05).to_numpy()
    return found.uncertainty.to_numpy(), linear_sum_assignment(-table)[1][truth] != labels, sure


def calibration() -> None:
    for settings in ({"method": "mixture"}, {"method": "k-means", "engine": "gibbs"}, {"method": "k-means"}):
        uncertainty, wrong, sure = np.concatenate([errors(settings, seed) for seed in range(10)], axis=1)
        print(
            f"{', '.join(settings.values())}: mean uncertainty {uncertainty.mean():.3f}, error rate {wrong.mean():.3f}"
        )
        print(f"  sure(0.05) keeps {sure.mean():.0%} of the rows, with an error rate of {wrong[sure > 0].mean():.3f}")
        for low, high in pairwise(EDGES):
            if (inside := (low <= uncertainty) & (uncertainty < high)).any():
                stated, true = uncertainty[inside].mean(), wrong[inside].mean()
                counts = f"{low:4.2f} to {min(high, 1):4.2f} {inside.sum():6,} rows"
                print(f"  {counts}  uncertainty {stated:.3f}  error rate {true:.3f}  difference {true - stated:+.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["scale", "calibration"])
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= {"scale", "calibration"}:
        parser.error("the parts are scale and calibration")
    if "scale" in arguments.parts:
        scale(arguments.rows, arguments.draws)
    if "calibration" in arguments.parts:
        calibration()


if __name__ == "__main__":
    main()
