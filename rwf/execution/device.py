"""Where kernels run: a GPU whose arrays are CuPy's, or numba's simulator, whose arrays are NumPy's."""

import os
import threading
from collections.abc import Callable, Hashable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from rwf.errors import InputError, unknown
from rwf.limits import available_memory, readable_bytes
from rwf.plugin import Array
from rwf_kernels.cuda.block import THREADS
from rwf_kernels.cuda.compiler import COMPILERS, Compiler, Target

_INSTALL = (
    'Install the extra, in a clone of rwf: pip install ".[cuda13]", or ".[cuda12]" for a CUDA 12 driver. '
    "Or use --device cpu."
)
_USABLE = 0.8
"""The share of free memory that one launch may take."""
_SIMULATED_THREADS = 8
_finding = threading.Lock()


class Device:
    def __init__(self, target: Target, xp: Any, threads: int) -> None:
        self.target, self.xp, self.threads = target, xp, threads
        self.lock = threading.RLock()
        """Held from reading the free memory until a launch's results are back."""
        self._checked: set[Hashable] = set()

    def free_memory(self) -> int:
        if self.xp is np:
            return available_memory()
        self.xp.get_default_memory_pool().free_all_blocks()
        return int(self.xp.cuda.runtime.memGetInfo()[0])

    def how_many(self, size: int, what: str, mend: str) -> int:
        """How many things of `size` bytes fit. Refuses `what` if not one does."""
        free = _USABLE * self.free_memory()
        if size > free:
            raise InputError(
                f"{what} needs about {readable_bytes(size)} on the GPU, which has {readable_bytes(free)} to spare. "
                + mend
            )
        return int(free // max(size, 1))

    def fits(self, size: float) -> bool:
        return size <= _USABLE * self.free_memory()

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
        """An empty axis gets one place, because an empty array has no address to hand to a kernel."""
        return self.xp.zeros(tuple(max(1, length) for length in shape), dtype)

    def put(self, values: Any, dtype: Any = np.float64) -> Any:
        """A copy on the device, in C order."""
        return self.xp.array(values, dtype, order="C") if np.size(values) else self.zeros(np.shape(values), dtype)

    def get(self, array: Any) -> Array:
        return np.asarray(array if self.xp is np else array.get())

    def kernel(self, entry: Callable[..., None], /, **bindings: Any) -> Any:
        return self.target.kernel(entry, self.threads, **bindings)

    def launch(self, kernel: Any, blocks: int, *arguments: Any) -> None:
        with self.lock:
            self.target.launch(kernel, blocks, self.threads, *arguments)

    def check_once(self, key: Hashable, fault: Callable[[], str | None]) -> None:
        """Refuse to go on if `fault`, which compares the device with the CPU, describes one."""
        with self.lock:
            if key not in self._checked:
                if found := fault():
                    others = [name for name in COMPILERS if name != self.target.name and _is_usable(name)]
                    retry = "".join(f", or set RWF_CUDA_COMPILER to {name}" for name in others)
                    raise InputError(
                        f"The GPU failed its self-check under {self.target.name}: {found}. Use --device cpu{retry}."
                    )
                self._checked.add(key)


def current_device() -> Device:
    """The first visible GPU, or the simulator. Raises `InputError` that says what is missing."""
    simulated = os.environ.get("NUMBA_ENABLE_CUDASIM", "").strip() not in ("", "0")
    with _finding:
        return _simulator() if simulated else _gpu(os.environ.get("RWF_CUDA_COMPILER", ""))


@cache
def _simulator() -> Device:
    from rwf_kernels.cuda.simulator import Simulator

    return Device(Simulator(), np, _SIMULATED_THREADS)


@cache
def _gpu(wanted: str) -> Device:
    if wanted and wanted not in COMPILERS:
        raise unknown("RWF_CUDA_COMPILER", wanted, COMPILERS)
    if wanted and not _suits_numpy(wanted):
        raise InputError(
            f"{wanted} does not work with NumPy {np.__version__}. Unset RWF_CUDA_COMPILER, to use numba-cuda-mlir."
        )
    acceptable = [wanted] if wanted else list(filter(_suits_numpy, COMPILERS))
    compilers = list(filter(_is_usable, acceptable))
    missing = ([] if find_spec("cupy") else ["CuPy"]) + ([] if compilers else [" or ".join(acceptable)])
    if missing:
        raise InputError(f"--device cuda lacks GPU packages: {', and '.join(missing)}. {_INSTALL}")
    try:
        cupy, compiler = import_module("cupy"), Compiler(compilers[0])
    except (ImportError, OSError) as error:
        raise InputError(f"The GPU packages do not load ({first_line(error)}). {_INSTALL}") from error
    try:
        cause = "" if cupy.cuda.runtime.getDeviceCount() else "none is visible"
    except RuntimeError as error:
        cause = first_line(error)
    if cause:
        raise InputError(
            f"--device cuda found no GPU to use ({cause}). Check the NVIDIA driver with nvidia-smi, and that rwf's "
            "extra, cuda12 or cuda13, is no newer than the driver's CUDA version; or use --device cpu."
        )
    return Device(compiler, cupy, THREADS)


def _suits_numpy(compiler: str) -> bool:
    """numba-cuda 0.30 needs `row_stack`, which NumPy 2.5 removed."""
    return compiler != "numba-cuda" or np.lib.NumpyVersion(np.__version__) < "2.5.0.dev0"


def _is_usable(compiler: str) -> bool:
    return _suits_numpy(compiler) and bool(find_spec(COMPILERS[compiler]))


def first_line(error: Exception) -> str:
    """The first that names a cause."""
    lines = (line.strip() for line in str(error).splitlines())
    telling = (line for line in lines if any(map(str.isalpha, line)) and not line.startswith("Failed in"))
    return next(telling, type(error).__name__).rstrip(".")
