"""What numba-cuda-mlir compiles gives the CPU's draws, when it runs on the CPU with 128 threads to a block."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

needs_the_compiler = pytest.mark.skipif(
    not (sys.platform == "linux" and find_spec("numba_cuda_mlir") and shutil.which("cc")),
    reason="needs Linux, a C compiler and the group gpu-compile",
)
CASES_BY_KERNEL = {
    "descend, quadratic": ["default", "k-means-cold", "dp-means-collapsed", "bootstrap", "diagonal", "groups"],
    "descend, per-cluster": ["per-cluster"],
    "descend, Bregman": ["poisson", "poisson-collapsed"],
    "descend, pairwise; fill_matrix": ["minkowski"],
    "sample, quadratic": ["gibbs-euclid", "gibbs-mahalanobis"],
    "sample, Bregman": ["example-gibbs"],
    "sample, pairwise": ["gibbs-minkowski", "gibbs-without-matrix"],
    "share_out; add_student": ["mixture", "mixture-t", "mixture-missing"],
    "count_together": ["together"],
}


def emulate(*cases):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_ENABLE_CUDASIM"}
    command = [sys.executable, Path(__file__).with_name("emulator.py"), *cases]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


@pytest.mark.slow
@needs_the_compiler
def test_every_kernel_gives_the_cpus_labels_and_a_divergent_barrier_shows():
    """In one process, because the kernels share most of their device functions, which then compile once."""
    cases = [case for shared in CASES_BY_KERNEL.values() for case in shared]
    done = emulate(*cases, "divergent")
    assert done.stdout.split() == cases, done.stderr
    assert "different barriers in barrier_in_a_branch" in done.stderr
