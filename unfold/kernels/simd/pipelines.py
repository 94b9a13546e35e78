"""Numba pipelines that optimise a kernel once, as a whole.

By default Numba optimises every function together with all that it calls, and turns it into machine
code, so a call tree is compiled once for each of its levels. These pipelines replace private steps
of Numba's code library, which is why the range of Numba versions is closed.
"""

import re
from typing import Any

from llvmlite import binding
from numba.core.compiler import Compiler

UNROLLED = "_to_unroll"
"""Ends the name of a routine whose loops a kernel for one shape unrolls whole."""


def _own_library(state: Any, name: str) -> Any:
    state.library = state.targetctx.codegen().create_library(name)
    state.library.enable_object_caching()
    return state.library


class RoutinePipeline(Compiler):
    """Leaves a function as LLVM code, for kernels to link in."""

    def compile_extra(self, function: Any) -> Any:
        library = _own_library(self.state, function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Numba wants a built-in as entry point, but only as a key. The context is this function's own copy.
        self.state.targetctx.get_executable = lambda *_: object().__sizeof__
        return super().compile_extra(function)


class KernelPipeline(Compiler):
    """Optimises without unrolling or vectorising loops: they are short, and vectors already."""

    def compile_extra(self, function: Any) -> Any:
        library = _own_library(self.state, function.__qualname__)
        library._optimize_final_module = lambda: self.optimise(library)
        return super().compile_extra(function)

    def optimise(self, library: Any) -> None:
        _run_passes(library, unrolled=False)


class ShapePipeline(KernelPipeline):
    """Inlines every routine, so that built-in sizes reach every loop, and then unrolls the loops."""

    def optimise(self, library: Any) -> None:
        module = binding.parse_assembly(_with_unrolling(str(library._final_module)))
        module.name, library._final_module = library._final_module.name, module
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.linkonce_odr:
                function.add_function_attribute("alwaysinline")
        _run_passes(library, unrolled=True)


def _with_unrolling(code: str) -> str:
    """Ask that the loops of marked routines be unrolled whole. Any branch may turn out to close a loop."""

    def marked(function: re.Match[str]) -> str:
        return re.sub(r"(?m)^  br [^!\n]*$", r"\g<0>, !llvm.loop !1000000", function[0])

    code = re.sub(rf"(?ms)^define [^\n]*{UNROLLED}.*?^}}$", marked, code)
    return code + '\n!1000000 = distinct !{!1000000, !{!"llvm.loop.unroll.full"}}\n'


def _run_passes(library: Any, unrolled: bool) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = False
    tuning.loop_unrolling = tuning.slp_vectorization = unrolled
    builder = binding.create_pass_builder(library.codegen._tm, tuning)
    builder.getModulePassManager().run(library._final_module, builder)
