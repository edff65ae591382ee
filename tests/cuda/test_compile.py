"""Both compilers turn kernels into machine code for real GPUs. test_emulated.py has all of them under the first."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from cuda.offline import ARCHITECTURES
from rwf.execution.device import _is_usable
from rwf_kernels.cuda.compiler import COMPILERS

pytestmark = pytest.mark.slow
KERNELS = {
    "numba-cuda-mlir": ["descend, per-cluster"],
    "numba-cuda": [
        "descend, per-cluster",
        "sample, poisson",
        "fill_matrix, minkowski",
        "count_together",
        "share_out",
        "add_student",
    ],
}
"""The kernel that needs the most registers, and under the second compiler one of each other kind."""


@pytest.mark.parametrize("compiler", COMPILERS)
def test_kernels_assemble_without_spills(compiler):
    """In one process, because the kernels share most of their device functions, which then compile once."""
    if not _is_usable(compiler):
        pytest.skip("needs the group gpu-compile")
    command = [sys.executable, Path(__file__).with_name("offline.py"), compiler, *KERNELS[compiler]]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    spills = {(report["kernel"], report["target"]): report["spills"] for report in reports}
    assert spills == {(kernel, f"sm_{number}"): 0 for kernel in KERNELS[compiler] for number in ARCHITECTURES}
    assert compiler == "numba-cuda" or all(report["cubin"] for report in reports)
