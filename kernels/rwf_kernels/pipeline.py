"""How numba's LLVM stage runs for this package: once for a whole kernel.

Left alone, numba optimises and assembles every helper together with all that it calls, at each level of the calls.
It also unrolls loops whose length is known only at run time, which for loops over a few columns only adds work.
"""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Helper(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, and so needs no machine code or Python environment of its own."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Kernel(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Loops of a constant length were unrolled already, function by function."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class Pipeline(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        kind = _Helper if self.state.flags.no_cpython_wrapper else _Kernel
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
