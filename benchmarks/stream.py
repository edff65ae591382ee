"""A stream's memory as its rows grow, and its speed beside one variational fit. On 16 clusters in 2 columns.

python benchmarks/stream.py
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

LOSS = {"prior_mean": 0.0, "prior_strength": 0.02, "prior_dof": 20, "prior_scale": 0.5}
BLOCK = 10_000
TIMED_ROWS = 500_000


def grid(rows: int, seed: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    return generator.integers(4, size=(rows, 2)) - 1.5 + generator.normal(0, 0.025**0.5, (rows, 2))


def piped(rows: int) -> tuple[float, float]:
    """The peak megabytes and the processor seconds of `rwf stream -`. A child's peak starts from its parent's."""
    blocks = ["".join(f"{a:.4f},{b:.4f}\n" for a, b in grid(BLOCK, seed).tolist()).encode() for seed in range(50)]
    settings = [f"--set=loss.{key}={value}" for key, value in LOSS.items()]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as messages:
        command = [sys.executable, "-m", "rwf", "stream", "-", "--seed=1", f"--out={folder}/s.zarr", *settings]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=messages)
        with child.stdin as pipe:
            pipe.writelines(blocks[block % len(blocks)] for block in range(rows // BLOCK))
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        messages.seek(0)
        if f"Done: {rows:,} rows" not in (said := messages.read()):
            raise RuntimeError(f"The stream failed: {said[-500:]}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), usage.ru_utime + usage.ru_stime


def memory() -> None:
    piped(BLOCK)  # so that no later peak is the compiler's
    for rows in (10**6, 10**7):
        megabytes, seconds = piped(rows)
        print(f"rwf stream, {rows:>10,} rows: peak {megabytes:.0f} MB, {rows / seconds:,.0f} rows/s", flush=True)


def speed() -> None:
    from sklearn.mixture import BayesianGaussianMixture
    from threadpoolctl import threadpool_limits

    import rwf

    x = grid(TIMED_ROWS, 0)
    rwf.Stream(seed=1).partial_fit(x[:BLOCK])  # compiles
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        peers = {}
        # Told the true K, the fit may converge at once. With components to spare it is far slower, so gets fewer rows.
        for components, rows in ((16, TIMED_ROWS), (20, TIMED_ROWS // 10)):
            start = time.process_time()
            peer = BayesianGaussianMixture(n_components=components, random_state=0).fit(x[:rows])
            peers[components] = rows / (time.process_time() - start)
            print(f"scikit-learn, {components} components: {peers[components]:,.0f} rows/s ({peer.n_iter_} iterations)")
        for name, loss in (("priors given", LOSS), ("with the pilot", None)):
            start, stream = time.process_time(), rwf.Stream(loss=loss, seed=1)
            for first in range(0, len(x), BLOCK):
                stream.partial_fit(x[first : first + BLOCK])
            rate = len(x) / (time.process_time() - start)
            ratios = " and ".join(f"{rate / peer:.0f}×" for peer in peers.values())
            print(f"partial_fit, {name}: {rate:,.0f} rows/s, K = {stream.n_clusters}; {ratios} those")


if __name__ == "__main__":
    memory()
    speed()
