"""Both compilers turn every kernel into machine code for real GPUs, though none is here to run it."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from cuda.offline import ARCHITECTURES, KERNELS
from rwf_kernels.cuda.compiler import COMPILERS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("compiler", COMPILERS)
def test_every_kernel_assembles_without_spills(compiler):
    """In one process, because the kernels share most of their device functions, which then compile once."""
    if not find_spec(COMPILERS[compiler]):
        pytest.skip("needs the group gpu-compile")
    command = [sys.executable, Path(__file__).with_name("offline.py"), compiler]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    spills = {(report["kernel"], report["target"]): report["spills"] for report in reports}
    assert spills == {(kernel, f"sm_{number}"): 0 for kernel in KERNELS for number in ARCHITECTURES}
    assert compiler == "numba-cuda" or all(report["cubin"] for report in reports)
