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


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("compiler", COMPILERS)
def test_a_kernel_assembles_without_spills(compiler, kernel, project_dir):
    if not find_spec(COMPILERS[compiler]):
        pytest.skip("needs the group gpu-compile")
    command = [sys.executable, Path(__file__).with_name("offline.py"), compiler, kernel]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert [report["target"] for report in reports] == [f"sm_{number}" for number in ARCHITECTURES]
    assert [report["spills"] for report in reports] == [0, 0]
    assert compiler == "numba-cuda" or all(report["cubin"] for report in reports)
