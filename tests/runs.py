"""What the tests of whole runs share: small inputs for every method, and rwf as a process of its own."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr

METHODS = {
    "sdp-rich": {},
    "mixture": {"clusters": 3},
    "dp-means": {},
    "k-means": {"clusters": 3},
    "k-dissimilarities": {"clusters": 3, "engine": {"burn_in": 5}, "chains": 2},
    "k-binary": {"clusters": 3, "engine": {"burn_in": 5, "thin": 2}, "chains": 2},
    "dp-mixture": {"engine": {"burn_in": 5}, "chains": 2},
    "asugs": {},
    "variational": {"method": "dp-mixture", "engine": "variational"},
    "bp-means": {},
    "feature-chains": {"method": "bp-means", "engine": {"name": "gibbs", "burn_in": 5}, "chains": 2},
    "lasso": {"target": "d"},
}


def blobs(rows=60, seed=0):
    """Three groups that overlap, so that draws differ from one another."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 4)) + 2.5 * np.eye(4)[np.arange(rows) % 3]
    values[:, 3] += values[:, 0]
    return pd.DataFrame(values, columns=list("abcd"))


def request(case):
    """The data and the keywords of one of `METHODS`."""
    data = (blobs() > 1).astype(int) if case == "k-binary" else blobs()
    return data, {"method": case, "seed": 5} | METHODS[case]


def assert_same_draws(fit, expected):
    for group in ("posterior", "sample_stats"):
        assert set(fit[group].data_vars) == set(expected[group].data_vars)
        xr.testing.assert_equal(fit[group].to_dataset(), expected[group].to_dataset())


def assert_first_draws(fit, expected):
    """`fit` has the beginning of each chain. Later draws may have needed more clusters or features."""
    for group in ("posterior", "sample_stats"):
        ours = fit[group].to_dataset()
        shared = {axis: min(size, expected[group].sizes[axis]) for axis, size in ours.sizes.items()}
        assert shared["draw"] == ours.sizes["draw"] > 0
        cut = {axis: slice(size) for axis, size in shared.items()}
        xr.testing.assert_equal(ours.isel(cut), expected[group].to_dataset().isel(cut))


def command(*words):
    return [sys.executable, "-m", "rwf", *map(str, words)]


def cli(*words, **options):
    return subprocess.run(command(*words), capture_output=True, text=True, timeout=900, **options)


@contextmanager
def started(words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(words, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def draws_done(store):
    root = store / "zarr.json"
    return min(json.loads(root.read_text())["attributes"]["draws_done"]) if root.exists() else -1


def wait_until(condition, process=None):
    """The deadline only ends a hang: it leaves time to compile on a busy machine."""
    deadline = time.monotonic() + 900
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def files_of(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
