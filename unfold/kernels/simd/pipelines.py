"""Numba pipelines that do only what a kernel needs, and optimise it once, as a whole.

By default Numba optimises every function together with all that it calls, and turns it into machine
code, so a call tree is compiled once for each of its levels. It also runs passes for arrays, generators and
reference counts, which kernels do not use. These pipelines replace private steps of Numba, which is why the
range of its versions is closed.
"""

import re
import uuid
from types import CodeType
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.analysis import dead_branch_prune
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.rewrites import static_binop, static_getitem, static_raise
from numba.core.ssa import reconstruct_ssa

from unfold.kernels.simd.lowering import KernelLower, RoutineLower, call_of

UNROLLED = "_to_unroll"
"""Ends the name of a routine whose loops a kernel for one shape unrolls whole."""

_NEED_ALL_PASSES = {"isinstance", "hasattr", "literal_unroll", "literally", "print"}
_REWRITES = (
    static_binop.DetectStaticBinops,
    static_getitem.RewriteConstGetitems,
    static_raise.RewriteConstRaises,
)
_signatures: dict[tuple[int, ...], Any] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Prepare(FunctionPass):
    """Numba's steps between the bytecode and the types, without their analyses of variables' lifetimes."""

    _name = "unfold_prepare"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        dead_branch_prune(code, state.args)
        for rewrite in (kind(state) for kind in _REWRITES):
            for label in code.blocks:
                while rewrite.match(code, code.blocks[label], None, None):
                    code.blocks[label] = rewrite.apply()
        state.func_ir = code = reconstruct_ssa(code)
        code._definitions = build_definitions(code.blocks)
        return True


class _RememberingTypes:
    """A typing context that resolves each call once. Numba would try every overload in every round."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, types.Dispatcher):  # Or it would be compiled again for each constant.
            arguments = tuple(map(types.unliteral, arguments))
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        if (key := (id(function), *map(id, arguments))) not in _signatures:
            found = self._context.resolve_function_type(function, arguments, keywords)
            _signatures[key] = found, function, arguments  # They keep their identities by staying alive.
        return _signatures[key][0]


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypes(FunctionPass):
    _name = "unfold_infer_types"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.typemap, state.return_type, state.calltypes, _ = typed_passes.type_inference_stage(
            _RememberingTypes(state.typingctx), state.targetctx, state.func_ir, state.args, state.return_type
        )
        typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerKernel(typed_passes.BaseNativeLowering):
    _name = "unfold_lower_kernel"
    lowering_class = KernelLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerRoutine(typed_passes.BaseNativeLowering):
    _name = "unfold_lower_routine"
    lowering_class = RoutineLower


def _passes(state: Any, lowering: type) -> list[Any]:
    code, manager = state.func_id.code, PassManager("kernel")
    if _NEED_ALL_PASSES & set(code.co_names) or any(isinstance(item, CodeType) for item in code.co_consts):
        first = [step for step, _ in DefaultPassBuilder.define_untyped_pipeline(state).passes]
    else:
        first = [untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, _Prepare]
    for step in (*first, _InferTypes, lowering, typed_passes.NoPythonBackend):
        manager.add_pass(step)
    manager.finalize()
    return [manager]


class _RoutineLibrary:
    """In place of Numba's code library: a routine's LLVM code as it was written, and what it calls."""

    recorded_timings = None

    def __init__(self) -> None:
        self.callees: dict[Any, None] = {}
        self._reload_init: set[Any] = set()

    def add_ir_module(self, module: Any) -> None:
        self.module = binding.parse_assembly(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    def _ensure_finalized(self) -> None:
        pass

    def _get_module_for_linking(self) -> Any:
        """The routine with all that it calls. Numba's own functions come last: they link only if wanted."""
        libraries: list[Any] = [self]
        for library in libraries:
            libraries += [callee for callee in getattr(library, "callees", ()) if callee not in libraries]
        whole = self.module.clone()
        for library in sorted(libraries[1:], key=lambda library: not isinstance(library, _RoutineLibrary)):
            ours = isinstance(library, _RoutineLibrary)
            whole.link_in(library.module if ours else library._get_module_for_linking(), preserve=True)
        for function in whole.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
        return whole


class RoutinePipeline(CompilerBase):
    """Leaves a function as LLVM code, for kernels to link in."""

    def define_pipelines(self) -> list[Any]:
        context = self.state.targetctx  # This function's own copy.
        self.state.library = library = _RoutineLibrary()
        library.create_ir_module = context.codegen()._create_empty_module  # type: ignore[attr-defined]
        # Kernels that different processes compiled are loaded side by side, and share routines of one name.
        context.mangler = lambda name, *_, **__: f"{name}.{uuid.uuid4().hex}"
        # Numba wants a built-in as entry point, but only as a key.
        context.get_executable = lambda *_: object().__sizeof__
        context.insert_user_function = lambda key, routine, _: context._defns[key].append(
            call_of(routine, library), routine.argtypes
        )
        return _passes(self.state, _LowerRoutine)


class KernelPipeline(CompilerBase):
    """Optimises without unrolling or vectorising loops: they are short, and vectors already."""

    def define_pipelines(self) -> list[Any]:
        self.state.library = library = self.state.targetctx.codegen().create_library(
            self.state.func_id.func_name
        )
        library.enable_object_caching()
        library._optimize_functions = lambda _: None
        library._optimize_final_module = lambda: self.optimise(library)
        return _passes(self.state, _LowerKernel)

    def optimise(self, library: Any) -> None:
        _run_passes(library, unrolled=False)


class ShapePipeline(KernelPipeline):
    """Inlines every routine, so that built-in sizes reach every loop, and then unrolls the loops."""

    def optimise(self, library: Any) -> None:
        # Once inlined, the tuples on the stack dissolve, and notes on their aliasing would only slow LLVM.
        code = str(library._final_module).replace("noalias dereferenceable", "dereferenceable")
        module = binding.parse_assembly(_with_unrolling(code))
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
    first = binding.create_new_module_pass_manager()
    first.add_dead_code_elimination_pass()  # Or the unused loads of whole tuples would be taken apart.
    first.run(library._final_module, builder)
    if unrolled:  # Each routine is simplified once here, and not in each of its copies.
        for function in library._final_module.functions:
            passes, their_builder = library.codegen._function_pass_manager()
            passes.run(function, their_builder)
    builder.getModulePassManager().run(library._final_module, builder)
