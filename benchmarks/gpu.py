"""Draws a second on a GPU and on all the CPU's cores, and the share of the draws that have the same labels.

uv run --extra cuda13 python benchmarks/gpu.py

A run's preparation is on the CPU either way, so the rate comes from the difference between a long and a short run.
"""

import time
import warnings
from typing import Any

import numpy as np
from workloads import blobs, grid

import rwf
from rwf.execution.device import current_device

CHAINS: dict[str, Any] = {"engine": {"name": "gibbs", "burn_in": 0}, "chains": 64}


def workloads() -> dict[str, tuple[np.ndarray, int, dict[str, Any]]]:
    """Each has its rows, the draws of its short run, and its settings."""
    rng = np.random.default_rng(0)
    small, wide = grid(rng)[0], blobs(rng, 20_000, 16, 32)[0]
    return {
        "sdp-rich, 1,000 by 2": (small, 4096, {"clusters": 16}),
        "mixture, 20,000 by 16": (wide, 128, {"method": "mixture", "clusters": 32}),
        "k-means, 20,000 by 16": (wide, 512, {"method": "k-means", "clusters": 32}),
        "poisson, 20,000 by 16": (
            rng.poisson(np.exp(wide / 3)),
            512,
            {"method": "k-means", "loss": "poisson", "clusters": 32},
        ),
        "gibbs, 64 chains": (small, 100, {"method": "k-means", "clusters": 16} | CHAINS),
        "k-dissimilarities, 64 chains": (small, 100, {"method": "k-dissimilarities", "clusters": 16} | CHAINS),
    }


def measure(x: np.ndarray, draws: int, settings: dict[str, Any], device: str) -> tuple[float, np.ndarray]:
    threads = settings.get("chains") if device == "cuda" else None  # chains share a launch only if each has a thread
    seconds = []
    for count in (1, draws, 4 * draws):  # the first compiles
        start = time.perf_counter()
        fit = rwf.run(x, draws=count, seed=1, device=device, threads=threads, **settings)
        seconds.append(time.perf_counter() - start)
    return 3 * draws * settings.get("chains", 1) / (seconds[2] - seconds[1]), fit["posterior"]["labels"].values


def main() -> None:
    try:
        device = current_device()
    except rwf.InputError as error:
        print(f"Skipped: {error}")
        return
    if device.xp is np:
        print("Skipped: the simulator's speed says nothing of a GPU's. Unset NUMBA_ENABLE_CUDASIM.")
        return
    warnings.simplefilter("ignore", rwf.RwfWarning)
    print(device.xp.cuda.runtime.getDeviceProperties(0)["name"].decode(), "through", device.target.name)
    print(f"{'':30}{'CPU':>10}{'GPU':>10}{'ratio':>8}{'same':>8}")
    for name, workload in workloads().items():
        (cpu, expected), (gpu, found) = (measure(*workload, where) for where in ("cpu", "cuda"))
        print(f"{name:30}{cpu:10,.0f}{gpu:10,.0f}{gpu / cpu:8.2f}{(found == expected).all(axis=-1).mean():8.1%}")


if __name__ == "__main__":
    main()
