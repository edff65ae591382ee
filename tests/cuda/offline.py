"""Compile every kernel without a GPU, and print what ptxas says of each, one JSON line apiece.

    python tests/cuda/offline.py numba-cuda-mlir|numba-cuda [KERNEL ...]

Each kernel is caught at its launch by rwf's own host code, so that its signature is the one a GPU would get. This is a
program of its own because it replaces each compiler's question to the driver, and so relies on their pinned versions.
"""

import json
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rwf.engines.partition.cuda.launches import launcher_of
from rwf.engines.partition.cuda.problem import DeviceProblem
from rwf.engines.partition.forms import KernelForm, euclidean_form, scaled_form
from rwf.engines.partition.samplers import Costs, GibbsSampler, Optimizer, attempts
from rwf.execution.batches import Batch
from rwf.execution.device import Device
from rwf.plugin import CovariancePrior
from rwf.summary import pairs_on_device as together
from rwf_builtin.bernoulli import Bernoulli
from rwf_builtin.minkowski import Minkowski
from rwf_builtin.poisson import Poisson
from rwf_kernels.cpu import bregman, pairwise
from rwf_kernels.cpu.gibbs import Chain
from rwf_kernels.cuda import mixture
from rwf_kernels.cuda.block import THREADS
from rwf_kernels.cuda.compiler import Compiler

ARCHITECTURES = (80, 90)
X = np.arange(12.0).reshape(6, 2)
COMMON = {"costs": Costs.exactly(2, np.zeros(7)), "weights": np.ones(6), "starts": np.array([[0, 0, 0, 1, 1, 1]])}


class Launched(Exception):
    pass


class Catcher(Compiler):
    def launch(self, kernel, blocks, threads, *arguments):
        raise Launched(kernel, arguments)


def bregman_form(loss):
    return KernelForm("bregman", bregman.Model(X, X[:, 0], 1.0, X[0], 0.0, True, X[:2]), loss)


def pairwise_form(loss):
    return KernelForm("pairwise", pairwise.Model(X, np.empty((0, 0))), loss)


def optimizer(form):
    return Optimizer(form=form, attempts=attempts(1), **COMMON)


def descend(form):
    return lambda device: launcher_of(device, optimizer(form)).draw([Batch(0, 0, 1)], np.zeros(1))


def sample(form):
    sampler = GibbsSampler(form=form.collapsed(), chain=Chain(0, 0, 1, 1, 1, 1.0, 1.0, 0.0, 1.0), **COMMON)
    return lambda device: launcher_of(device, sampler).draw([Batch(0, 0, 1)], np.zeros(1))


def fill_matrix(loss):
    return lambda device: DeviceProblem(device, optimizer(pairwise_form(loss)), False).matrix()


def launch(entry, *arguments):
    return lambda device: device.launch(device.kernel(entry), 1, *arguments)


KERNELS = {
    "descend, quadratic": descend(euclidean_form(X)),
    "descend, per-cluster": descend(scaled_form(X, CovariancePrior("per-cluster", X[0], 1.0, 7.0, np.eye(2)))),
    "descend, bernoulli": descend(bregman_form(Bernoulli())),
    "descend, minkowski": descend(pairwise_form(Minkowski(p=3))),
    "sample, quadratic": sample(euclidean_form(X)),
    "sample, poisson": sample(bregman_form(Poisson())),
    "sample, minkowski": sample(pairwise_form(Minkowski())),
    "fill_matrix, minkowski": fill_matrix(Minkowski(p=3)),
    "count_together": lambda device: together._count(device, np.arange(20)[None], np.arange(20), np.arange(20)),
    "share_out": launch(mixture.share_out, X[None], X, X[0], -35.0, 1, X),
    "add_student": launch(mixture.add_student, X[None], X, 3.0, 2.0, 1, X[None]),
}


def pretend(compiler, architecture):
    """Answer the compiler's question to the driver, and return its `typeof`."""
    capability = divmod(architecture, 10)
    if compiler == "numba-cuda":
        device = SimpleNamespace(compute_capability=capability)
        import_module("numba.cuda.dispatcher").get_current_device = lambda: device
        return import_module("numba.cuda.typing.typeof").typeof
    answers = {tuple: capability, str: f"sm_{architecture}"}
    import_module("numba_cuda_mlir.tools").get_gpu_compute_capability = lambda as_type=str: answers[as_type]
    return import_module("numba_cuda_mlir.numba_cuda.typing.typeof").typeof


def assemble(ptx, architecture):
    """By the wheels' own ptxas: an older one rejects their PTX."""
    ptxas = next(file.locate() for file in files("nvidia-cuda-nvcc") if file.stem == "ptxas")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [ptxas, "-v", f"-arch=sm_{architecture}", "kernel.ptx", "-o", "kernel.cubin"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    spills = re.findall(r"(\d+) bytes spill", report)
    assert spills, report
    return {
        "target": re.search(r"^\.target (\w+)", ptx, re.MULTILINE)[1],
        "registers": int(re.search(r"Used (\d+) registers", report)[1]),
        "shared": sum(map(int, re.findall(r"(\d+) bytes smem", report))),
        "stack": max(map(int, re.findall(r"(\d+) bytes stack frame", report))),
        "spills": sum(map(int, spills)),
    }


def main(compiler, *names):
    typeof = pretend(compiler, ARCHITECTURES[0])
    device = Device(Catcher(compiler), np, THREADS)
    cuda = device.target.cuda
    for name in names or KERNELS:
        try:
            KERNELS[name](device)
        except Launched as launched:
            kernel, arguments = launched.args
        else:
            sys.exit(f"{name} launched no kernel")
        signature = tuple(map(typeof, arguments))
        for architecture in ARCHITECTURES:
            line = {"kernel": name, "architecture": architecture}
            if compiler == "numba-cuda":
                ptx, _ = cuda.compile_ptx(kernel.py_func, signature, cc=divmod(architecture, 10))
            else:
                fresh = cuda.jit(kernel.py_func, cc=divmod(architecture, 10), lto=False)
                line["cubin"] = cuda.compile_cubin(fresh, signature)[:4] == b"\x7fELF"
                (ptx,) = fresh.inspect_asm().values()
            print(json.dumps(line | assemble(ptx, architecture)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
