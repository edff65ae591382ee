"""Finding a device, the self-check, and what is refused."""

import os
import subprocess
import sys
import time
import tomllib
import warnings
from contextlib import nullcontext
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from numba.core.errors import NumbaPerformanceWarning

import rwf
from cuda.cases import CASES, assert_same, blobs, compare, positive, run
from runs import cli
from rwf.engines.partition.cuda.problem import SHAPES
from rwf.execution import device as devices
from rwf.execution.device import current_device
from rwf.plugin import BregmanLoss, PairwiseLoss
from rwf_kernels.cuda import random as device_random
from rwf_kernels.cuda.block import cuda, thread, threads
from rwf_kernels.cuda.compiler import Compiler


@pytest.fixture
def installed(monkeypatch):
    """Pretend that these packages are installed, and that CuPy counts GPUs by this function."""

    def install(*packages, count=lambda: 1):
        cupy = ModuleType("cupy")
        cupy.cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=count))
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setattr(devices, "find_spec", lambda name: name in packages)
        monkeypatch.setattr(devices, "Compiler", lambda name: SimpleNamespace(name=name))

    for variable in ("NUMBA_ENABLE_CUDASIM", "RWF_CUDA_COMPILER"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(np, "__version__", "2.4.0")
    monkeypatch.setattr(devices, "_gpu", devices._gpu.__wrapped__)
    return install


@pytest.mark.parametrize(
    ("packages", "missing"),
    [
        ((), "CuPy, and numba-cuda-mlir or numba-cuda"),
        (("numba_cuda",), "CuPy"),
        (("cupy",), "numba-cuda-mlir or numba-cuda"),
    ],
)
def test_missing_packages_are_named(installed, packages, missing):
    installed(*packages)
    with pytest.raises(rwf.InputError, match=rf"packages: {missing}\. .*\[cuda13\].*\[cuda12\]"):
        current_device()


def no_driver():
    raise RuntimeError("cudaErrorInsufficientDriver: the driver is too old")


@pytest.mark.parametrize(("count", "cause"), [(lambda: 0, "none is visible"), (no_driver, "the driver is too old")])
def test_a_missing_gpu_is_named(installed, count, cause):
    installed("cupy", "numba_cuda", count=count)
    with pytest.raises(rwf.InputError, match=f"no GPU.*{cause}.*nvidia-smi"):
        current_device()


def test_the_choice_of_compiler(installed, monkeypatch):
    installed("cupy", "numba_cuda")
    assert current_device().target.name == "numba-cuda"
    installed("cupy", "numba_cuda", "numba_cuda_mlir")
    assert current_device().target.name == "numba-cuda-mlir"
    monkeypatch.setenv("RWF_CUDA_COMPILER", "numba-cuda")
    assert current_device().target.name == "numba-cuda"
    monkeypatch.setenv("RWF_CUDA_COMPILER", "nvcc")
    with pytest.raises(rwf.InputError, match="Unknown RWF_CUDA_COMPILER 'nvcc'"):
        current_device()


@pytest.mark.parametrize(("numpy", "advised"), [("2.4.6", True), ("2.5.0", False)])
def test_the_other_compiler_is_advised_and_used_only_where_it_works(installed, monkeypatch, numpy, advised):
    installed("cupy", "numba_cuda", "numba_cuda_mlir")
    monkeypatch.setattr(np, "__version__", numpy)
    with pytest.raises(rwf.InputError, match="self-check") as refusal:
        current_device().check_once("key", lambda: "a fault")
    assert ("RWF_CUDA_COMPILER" in str(refusal.value)) == advised
    monkeypatch.setenv("RWF_CUDA_COMPILER", "numba-cuda")
    with nullcontext() if advised else pytest.raises(rwf.InputError, match=f"does not work with NumPy {numpy}"):
        current_device()


def test_a_launch_of_few_blocks_does_not_warn(recwarn):
    class Kernel:
        def __getitem__(self, grid):
            message = f"Grid size {grid[0]} will likely result in GPU under-utilization due to low occupancy."
            warnings.warn(NumbaPerformanceWarning(message), stacklevel=1)
            return lambda: None

    Compiler.launch(SimpleNamespace(cuda=SimpleNamespace(synchronize=lambda: None)), Kernel(), 2, 128)
    assert not recwarn.list


def test_the_extras_bring_cublas(project_dir):
    extras = tomllib.loads((project_dir / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert all(any("[cublas]" in package for package in extras[name]) for name in ("cuda12", "cuda13"))


@pytest.mark.slow
def test_a_refusal_leaves_the_store_alone(installed, tmp_path):
    installed()
    settings = {"method": "k-means", "clusters": 3, "out": tmp_path / "fit.zarr"}
    before = run(blobs(), **settings).load()
    with pytest.raises(rwf.InputError, match="lacks GPU packages"):
        run(blobs(), device="cuda", overwrite=True, seed=8, **settings)
    assert_same(rwf.open(settings["out"]), before)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"method": "dp-mixture"}, "gibbs.*gaussian"),
        ({"method": "dp-mixture", "engine": "variational"}, "variational"),
        ({"method": "asugs"}, "sequential"),
        ({"method": "bp-means"}, "ibp"),
        ({"method": "k-features"}, "beta-bernoulli"),
        ({"method": "lasso", "target": "0"}, "least-squares"),
    ],
)
def test_what_has_no_kernel_is_refused_by_name(simulator, settings, named):
    with pytest.raises(rwf.InputError, match=f"{named}.*device.*cpu"):
        run(blobs(), device="cuda", **settings)


def test_every_shape_of_the_cpu_has_a_kernel_or_is_refused(project_dir, simulator):
    with pytest.raises(rwf.InputError, match="one prior for all columns"):
        run(blobs(), device="cuda", clusters=3, loss={"covariance": "diagonal", "prior_strength": [0.1, 0.2]})
    sources = (project_dir / "kernels" / "rwf_kernels" / "cpu").glob("*.py")
    assert {source.stem for source in sources if "def new_state(" in source.read_text()} == {*SHAPES, "columnwise"}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["k-means", "gibbs-poisson"])
def test_the_self_check_catches_other_random_numbers(new_simulator, monkeypatch, case):
    data, settings = CASES[case]
    monkeypatch.setattr(device_random, "uniforms", lambda stream, index: (0.2, 0.4, 0.6, 0.8))
    with pytest.raises(rwf.InputError, match=r"failed its self-check.*differs from the CPU's.*device.*cpu"):
        run(data(), device="cuda", **settings)


@pytest.mark.slow
def test_the_self_check_passes_on_rows_that_are_all_alike(new_simulator):
    fit = compare(np.full((5, 2), 3.0), loss="poisson", prior="uniform", clusters=1, engine="random-weighting")
    assert (fit["posterior"]["labels"] == 0).all()


class Reciprocal(BregmanLoss):
    """Compiled code divides by zero in silence, and the simulator does not."""

    name = "reciprocal"

    @staticmethod
    def phi(x):
        return 1.0 / x + min(0.0, 1.0 / float(x - x))

    @staticmethod
    def gradient(x):
        return -1.0 / (x * x)


@pytest.mark.slow
def test_a_plugin_that_fails_on_the_device_is_named(new_simulator):
    with pytest.raises(rwf.InputError, match=r"loss 'reciprocal'.*division by zero.*device.*cpu"):
        run(positive(), device="cuda", loss=Reciprocal(), prior="uniform", clusters=2, engine="optimize")


class Weighted(PairwiseLoss):
    name = "weighted"
    factors: list[float]

    @staticmethod
    def dissimilarity(a, b, factors):
        total = 0.0
        for column in range(len(a)):
            total += factors[column] * abs(a[column] - b[column])
        return total


@pytest.mark.slow
def test_a_plugin_with_a_list_among_its_parameters(device):
    engine = {"name": "gibbs", "burn_in": 0, "learning_rate": 1.0}
    compare(blobs(), loss=Weighted(factors=[1.0, 3.0]), prior="uniform", clusters=3, engine=engine, chains=1)


@pytest.mark.slow
def test_the_command_in_the_simulator(tmp_path):
    np.savetxt(tmp_path / "rows.csv", blobs(), delimiter=",", header="a,b", comments="")
    words = ["run", tmp_path / "rows.csv", "--method", "k-means", "--clusters", 3, "--draws", 2, "--seed", 7]
    done = cli(
        *words, "--device", "cuda", "--out", tmp_path / "fit.zarr", env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    )
    assert done.returncode == 0, done.stderr
    assert_same(rwf.open(tmp_path / "fit.zarr"), run(tmp_path / "rows.csv", method="k-means", clusters=3))


def test_importing_the_samplers_imports_no_gpu_package():
    script = "import sys, rwf.engines.partition.cuda.sampler; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "rwf_kernels.cuda.descent" in loaded
    assert not {"cupy", "numba.cuda", "numba_cuda_mlir"} & set(loaded)


def pass_to_neighbour(out):
    mine = cuda.shared.array(8, np.float64)
    doubled = cuda.shared.array(8, np.float64)
    mine[thread()], doubled[thread()] = thread(), 2 * thread()
    cuda.syncthreads()
    neighbour = (thread() + 1) % threads()
    out[thread()] = mine[neighbour] + doubled[neighbour]


def test_simulated_threads_that_allocate_at_once_share_one_array(simulator, monkeypatch):
    def slow_empty(shape, dtype):
        time.sleep(0.02)  # lets the other threads in
        return np.full(shape, np.nan, dtype)

    kernel, out = simulator.kernel(pass_to_neighbour), np.zeros(simulator.threads)
    with monkeypatch.context() as patch:
        patch.setattr(np, "empty", slow_empty)
        simulator.launch(kernel, 1, out)
    np.testing.assert_array_equal(out, 3 * np.roll(np.arange(simulator.threads), -1))
