"""A run leaves the settings of its process as it found them."""

import subprocess
import sys

import pytest

PROGRAM = """
import copy, gc, logging, os, signal, sys, warnings
import matplotlib, numba, numpy as np, sklearn, xarray, zarr
import rwf

def settings():
    return {
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "warnings": (list(warnings.filters), warnings.showwarning),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "zarr": copy.deepcopy(zarr.config.config),
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tobytes()),
        "others": (dict(xarray.get_options()), sklearn.get_config(), numba.config.NUMBA_NUM_THREADS),
        "python": (gc.get_threshold(), sys.getswitchinterval(), os.getcwd(), sys.stdout, sys.stderr),
        "logging": [(log.level, list(log.handlers)) for log in map(logging.getLogger, ("", "rwf"))],
    }

x = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (np.arange(60) % 2)[:, None]
import rwf.api.clustering, rwf.plot, scipy.optimize, scipy.sparse, scipy.special  # importing adds filters of libraries
before = settings()
found = rwf.cluster(x, clusters=2, draws=20, seed=1, threads=1, out="answer", scheduler=sys.argv[1] or None)
rwf.co_clustering(found, out="pairs.zarr")
rwf.report(rwf.from_labels([found.labels], x))
print([name for name, value in settings().items() if value != before[name]])
"""


@pytest.mark.parametrize("scheduler", ["", pytest.param("local", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_no_setting_of_the_process_is_left_changed(tmp_path, scheduler):
    program = PROGRAM
    if scheduler:
        pytest.importorskip("distributed")
        program = "import distributed" + program
    done = subprocess.run([sys.executable, "-c", program, scheduler], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stdout + done.stderr
