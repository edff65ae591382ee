"""Run on the CPU the LLVM IR that numba-cuda-mlir makes for a GPU, and compare its draws with the CPU's own.

    python tests/cuda/emulator.py CASE ...

The simulator runs a kernel's Python, so it cannot show what the compiler makes of it. This can, but leaves out libnvvm,
the driver and CuPy. It is a program of its own because it replaces parts of the pinned compiler, and a faulty kernel
may crash it. It prints the name of each case that passes.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
from cases import CASES, MIXTURES, compare, compare_mixtures
from offline import pretend

import rwf
from rwf.execution import device as devices
from rwf_kernels.cuda.block import THREADS, cuda, thread
from rwf_kernels.cuda.compiler import Compiler

INTRINSICS = {"emulated_tid": "i32", "emulated_ctaid": "i32", "emulated_barrier": "void"}
FOR_THE_HOST = [
    (r"^(target |!|attributes |@llvm\.used|declare .*@llvm\.nvvm\.).*$", ""),
    (r',? ![\w.]+ !\d+| #\d+| ?addrspace\(\d\)|ptx_kernel | syncscope\("\w+"\)', ""),
    ("addrspacecast", "bitcast"),
    (r"@llvm\.nvvm\.read\.ptx\.sreg\.(tid|ctaid)\.x", r"@emulated_\1"),
    (r'asm "mov.u32 \$0, %(tid|ctaid)\.x;", "=r"', r"@emulated_\1"),
    (r"@llvm\.nvvm\.(barrier|bar\.)[\w.]*\(.*\)", "@emulated_barrier()"),
    (r'asm sideeffect "bar(rier)?\.[^"]*", "[^"]*"\(.*\)', "@emulated_barrier()"),
    (
        r'call double (?:asm sideeffect "atom[^"]*add\.f64[^"]*", "[^"]*"|@llvm\.nvvm\.atomic\.load\.add\.f64[\w.]*)'
        r"\((.*?), (double .*?)\)",
        r"atomicrmw fadd \1, \2 monotonic",
    ),
    (r"@__nv_isnand\b", "@__isnan"),
    (r"@__nv_(\w+)", r"@\1"),  # libdevice's functions have their namesakes in libm
]


class DivergentBarrier(Exception):
    pass


class OnDevice:
    """Types an array as CuPy's would be."""

    def __init__(self, array):
        self.__cuda_array_interface__, self.dtype = array.__array_interface__ | {"stream": None}, array.dtype


def as_on_device(value):
    if isinstance(value, tuple):
        return type(value)(*map(as_on_device, value))
    return OnDevice(value) if isinstance(value, np.ndarray) else value


def words_of(value):
    """The kernel's parameters, 64 bits each. An array is a memref: two addresses, an offset, its shape and strides."""
    if isinstance(value, tuple):
        return [word for member in value for word in words_of(member)]
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, value.ctypes.data, 0, *value.shape, *(np.array(value.strides) // value.itemsize)]
    return [np.float64(value).view(np.uint64) if isinstance(value, float) else int(value) % 2**64]


class Emulator(Compiler):
    def __init__(self):
        self._typeof = pretend("numba-cuda-mlir", 80)
        super().__init__("numba-cuda-mlir")
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "blocks.so")
            source = Path(__file__).with_name("blocks.c")
            subprocess.run(["cc", "-O1", "-shared", "-fPIC", "-o", library, source], check=True)
            self._blocks = ctypes.CDLL(str(library))
        self._blocks.launch.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int]
        ctypes.CDLL("libm.so.6", ctypes.RTLD_GLOBAL)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        for name in INTRINSICS:
            llvm.add_symbol(name, ctypes.cast(getattr(self._blocks, name), ctypes.c_void_p).value)
        self._built = {}

    def launch(self, kernel, blocks, threads, *arguments):
        signature = tuple(self._typeof(as_on_device(argument)) for argument in arguments)
        if (kernel, signature) not in self._built:
            self._built[kernel, signature] = self._build(kernel, signature)
        engine, parameters = self._built[kernel, signature]
        words = np.array([int(word) for word in words_of(arguments)], np.uint64)
        assert len(words) == parameters
        if self._blocks.launch(engine.get_function_address("entry"), words.ctypes.data, blocks, threads):
            raise DivergentBarrier(f"a block's threads are at different barriers in {kernel.py_func.__name__}")

    def _build(self, kernel, signature):
        """The kernel for this processor, behind a function `entry` that unpacks its parameters."""
        kernel.compile(signature)
        code, name = kernel.inspect_llvm(signature), kernel.overloads[signature].metadata["func_name"]
        for pattern, replacement in FOR_THE_HOST:
            code = re.sub(pattern, replacement, code, flags=re.MULTILINE)
        code += "".join(f"\ndeclare {result} @{intrinsic}()" for intrinsic, result in INTRINSICS.items())
        kinds = list(enumerate(argument.type for argument in llvm.parse_assembly(code).get_function(name).arguments))
        loads = (
            f"%at{i} = getelementptr i64, ptr %all, i64 {i}\n%p{i} = load {kind}, ptr %at{i}\n" for i, kind in kinds
        )
        call = f'call void @"{name}"({", ".join(f"{kind} %p{i}" for i, kind in kinds)})'
        module = llvm.parse_assembly(f"{code}\ndefine void @entry(ptr %all) {{\n{''.join(loads)}{call}\nret void\n}}")
        module.triple = llvm.get_process_triple()
        engine = llvm.create_mcjit_compiler(module, llvm.Target.from_default_triple().create_target_machine(opt=0))
        engine.finalize_object()
        return engine, len(kinds)


def barrier_in_a_branch(values):
    if thread() == 0:
        cuda.syncthreads()
    values[thread()] = 1.0


def main(*cases):
    device = devices.Device(Emulator(), np, THREADS)
    devices._gpu = lambda wanted: device
    for case in cases:
        if case == "divergent":
            device.launch(device.kernel(barrier_in_a_branch), 1, np.zeros(THREADS))
        elif case in MIXTURES:
            compare_mixtures(case, THREADS + 22)
        elif case == "together":
            fit = rwf.from_labels(np.random.default_rng(0).integers(20, size=(30, THREADS + 22)))
            np.testing.assert_array_equal(rwf.co_clustering(fit, device="cuda"), rwf.co_clustering(fit))
        else:
            data, settings = CASES[case]
            compare(data() if case == "groups" else data(THREADS + 22), threads=1, **settings)
        print(case, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
