"""From Numba's typed code to LLVM's, with a calling convention that suits routines.

Numba takes a tuple apart at every call, and the tuples that hold a kernel's matrices have hundreds of
numbers. Writing, optimising and running that code was most of a kernel's cost in compile time. Here such a
tuple is written to the stack once, and routines are given its address.
"""

import functools
import operator
from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from unfold.kernels.simd.lanes import MaskType
from unfold.kernels.simd.matrix import MatrixType

_LONG_LOOP = 1000
"""In statements. The loops over the scenes, the layers and the iterations are longer than this."""
_implementations: dict[tuple[Any, ...], Any] = {}


@functools.cache
def _by_address(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple) and any(
        isinstance(member, MatrixType | types.Array) or _by_address(member) for member in kind
    )


@functools.cache
def _passed_by_address(kind: Any) -> bool:
    """Masks too: with AVX-512, LLVM 22 can abort the process over a mask that is passed in a register."""
    if isinstance(kind, types.BaseTuple):
        return _by_address(kind) or any(map(_passed_by_address, kind))
    return isinstance(kind, MaskType)


def _load_tuple(builder: Any, address: Any) -> Any:
    """The tuple at `address`, which must not be written again except right before this load runs again.

    Its members are read from there when they are needed, and LLVM drops this load if nothing else uses it.
    """
    value = builder.load(address)
    value.address = address
    return value


def _stored(builder: Any, value: Any) -> Any:
    if hasattr(value, "address"):
        return value
    address = cgutils.alloca_once(builder, value.type)
    builder.store(value, address)
    return _load_tuple(builder, address)


def _member(builder: Any, value: Any, index: int, kind: Any) -> Any:
    if not hasattr(value, "address"):
        return builder.extract_value(value, index)
    address = cgutils.gep_inbounds(builder, value.address, 0, index)
    return _load_tuple(builder, address) if _by_address(kind) else builder.load(address)


def _declare(context: Any, module: Any, routine: Any) -> Any:
    """status = routine(address of the result, address of an exception, *arguments)."""
    if routine.mangled_name in module.globals:
        return module.globals[routine.mangled_name]
    usual = context.call_conv.get_function_type(types.none, ())
    values = [context.get_value_type(kind) for kind in routine.argtypes]
    arguments = [
        value.as_pointer() if _passed_by_address(kind) else value
        for kind, value in zip(routine.argtypes, values, strict=True)
    ]
    result = context.get_value_type(routine.restype).as_pointer()
    signature = llvm.FunctionType(usual.return_type, [result, usual.args[1], *arguments])
    function = llvm.Function(module, signature, routine.mangled_name)
    for kind, argument in zip(routine.argtypes, function.args[2:], strict=True):
        if _passed_by_address(kind):
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = context.get_abi_sizeof(argument.type.pointee)
    return function


def call_of(routine: Any, library: Any) -> Any:
    """How any compiled function calls `routine`, a function descriptor of Numba's."""

    def emit(context: Any, builder: Any, signature: Any, values: Any, loc: Any = None) -> Any:
        function = _declare(context, builder.module, routine)
        result = cgutils.alloca_once(builder, function.args[0].type.pointee)
        arguments = [
            _stored(builder, value).address if _passed_by_address(kind) else value
            for kind, value in zip(routine.argtypes, values, strict=True)
        ]
        status = builder.call(function, [result, builder.function.args[1], *arguments])
        with builder.if_then(builder.icmp_signed("!=", status, status.type(0))):
            builder.ret(status)
        return _load_tuple(builder, result) if _by_address(routine.restype) else builder.load(result)

    emit.libs = (library,)  # type: ignore[attr-defined]
    return emit


class _FoldingBuilder(llvm.IRBuilder):
    """Does not write the code to take apart what it has just put together, which was a third of all."""

    def extract_value(self, whole: Any, index: Any, name: str = "") -> Any:
        while isinstance(whole, llvm.InsertValue) and isinstance(index, int) and len(whole.indices) == 1:
            if whole.indices[0] == index:
                return whole.value
            whole = whole.aggregate
        return super().extract_value(whole, index, name)


def _new_range(builder: Any, given: list[Any]) -> Any:
    limits = [cgutils.intp_t(0), *given] if len(given) == 1 else given
    return cgutils.make_anonymous_struct(builder, [*limits, cgutils.intp_t(1)][:3])


def _begin_range(builder: Any, limits: Any) -> Any:
    """Numba's iterator, without the count of turns, whose division and branches LLVM must work to remove."""
    start, stop, step = (builder.extract_value(limits, index) for index in range(3))
    place = cgutils.alloca_once(builder, start.type)
    builder.store(start, place)
    return cgutils.make_anonymous_struct(builder, [place, stop, step, place])


def _next_in_range(builder: Any, iterator: Any) -> Any:
    place, stop, step = (builder.extract_value(iterator, index) for index in range(3))
    index = builder.load(place)
    builder.store(builder.add(index, step, flags=["nsw"]), place)
    rising = builder.icmp_signed(">", step, step.type(0))
    going = builder.select(
        rising, builder.icmp_signed("<", index, stop), builder.icmp_signed(">", index, stop)
    )
    return cgutils.make_anonymous_struct(builder, [index, going])


def _second_entrance(header: Any) -> tuple[Any, Any]:
    """Blocks by which to enter a loop and to begin its next turn, such that LLVM does not see a loop.

    Whenever LLVM changes a loop it analyses the outermost one around it again, so its time grows with the
    square of a kernel's length. A cycle with two entrances is no loop to it. The second is never taken.
    """
    entrance, way_back = (llvm.IRBuilder(header.function.append_basic_block()) for _ in range(2))
    zero = cgutils.int32_t(0)
    unknown = entrance.asm(llvm.FunctionType(zero.type, [zero.type]), "", "=r,0", [zero], side_effect=False)
    entrance.cbranch(entrance.icmp_signed("==", unknown, zero), header, way_back.block).set_weights([999, 1])
    marker = cgutils.get_or_insert_function(
        header.module, llvm.FunctionType(llvm.VoidType(), []), "llvm.sideeffect"
    )
    way_back.call(marker, [], attrs=("convergent",))  # So that the block is neither removed nor copied.
    if header.module.triple.startswith("x86_64"):
        # This steers the scratch array's address into rbx or rbp. In r12 to r15 it makes a third of a
        # one-shape kernel's instructions a byte longer, and the kernel a tenth slower.
        way_back.asm(marker.function_type, "", "~{r12},~{r13},~{r14},~{r15}", [], side_effect=True)
    way_back.branch(header)
    return entrance.block, way_back.block


class KernelLower(Lower):
    """Keeps variables in registers, and looks each operator up once. Nothing here counts references."""

    def _find_singly_assigned_variable(self) -> None:
        blocks = self.func_ir.blocks.values()
        counts = Counter(line.target.name for block in blocks for line in block.find_insts(ir.Assign))
        self._singly_assigned_vars = {name for name, count in counts.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_function_body(self) -> Any:
        """Each block after one that leads to it, so that a variable is assigned before it is read."""
        entry, order = self.builder.basic_block, [self.firstblk]
        for label in order:
            order += [
                next_one for next_one in self.blocks[label].terminator.get_targets() if next_one not in order
            ]
        self.blkmap.update({label: self.function.append_basic_block(f"B{label}") for label in sorted(order)})
        self.pre_lower()
        own, detours = dict(self.blkmap), self._hide_long_loops()
        for label in order:
            self.builder.position_at_end(own[label])
            for loop, (entrance, way_back) in detours:
                self.blkmap[loop.header] = way_back if label in loop.body else entrance
            for line in self.blocks[label].body:
                self.loc = line.loc
                self.lower_inst(line)
        self.post_lower()
        return entry

    def _hide_long_loops(self) -> list[Any]:
        """Also notes this function's length, in statements, with all that it calls written out."""
        lengths = {label: len(block.body) for label, block in self.blocks.items()}
        for label, block in self.blocks.items():
            for call in block.find_exprs("call"):
                if isinstance(callee := self.typeof(call.func.name), types.Dispatcher):
                    compiled = callee.dispatcher.overloads[self.fndesc.calltypes[call].args]
                    lengths[label] += getattr(compiled.library, "length", 0)
        self.library.length = sum(lengths.values())
        loops = compute_cfg_from_blocks(self.blocks).loops().values()
        return [
            (loop, _second_entrance(self.blkmap[loop.header]))
            for loop in loops
            if sum(lengths[label] for label in loop.body) > _LONG_LOOP
        ]

    def lower_inst(self, line: Any) -> None:
        if not isinstance(line, ir.Assign):
            if isinstance(line, ir.SetItem | ir.StaticSetItem) and self._is_matrix(line.target):
                index = line.index if isinstance(line, ir.SetItem) else line.index_var
                self._apply(operator.setitem, line, line.target, index, line.value)
            elif not isinstance(line, ir.Del):
                super().lower_inst(line)
            return
        name, kind = line.target.name, self.typeof(line.target.name)
        value = self.lower_assign(kind, line)
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = _stored(self.builder, value) if _by_address(kind) else value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        operation = expression.op
        if operation in ("getattr", "static_getitem"):
            owner = self.typeof(expression.value.name)
            index = expression.attr if operation == "getattr" else expression.index
            if isinstance(owner, types.BaseNamedTuple) and index in owner.fields:
                index = owner.fields.index(index)
            if isinstance(owner, types.BaseTuple) and isinstance(index, int):
                value = self.loadvar(expression.value.name)
                member = _member(self.builder, value, index % len(owner), owner[index])
                return self.context.cast(self.builder, member, owner[index], kind)
        if operation in ("getitem", "static_getitem") and self._is_matrix(expression.value):
            index = expression.index if operation == "getitem" else expression.index_var
            return self._apply(operator.getitem, expression, expression.value, index, result=kind)
        if operation in ("binop", "inplace_binop"):
            function = expression.fn if operation == "binop" else expression.immutable_fn
            if function is not operator.pow and not self.typeof(expression.lhs.name).mutable:
                return self._apply(function, expression, expression.lhs, expression.rhs, result=kind)
        if operation == "call" and kind == types.range_state64_type and self._calls_range(expression):
            given = [self._cast_var(argument, types.intp) for argument in expression.args]
            return _new_range(self.builder, given)
        if operation == "getiter" and self.typeof(expression.value.name) == types.range_state64_type:
            return _begin_range(self.builder, self.loadvar(expression.value.name))
        if operation == "iternext" and self.typeof(expression.value.name) == types.range_iter64_type:
            return _next_in_range(self.builder, self.loadvar(expression.value.name))
        if operation in ("pair_first", "pair_second"):
            return self.builder.extract_value(
                self.loadvar(expression.value.name), int(operation == "pair_second")
            )
        return super().lower_expr(kind, expression)

    def _calls_range(self, call: Any) -> bool:
        return getattr(self.typeof(call.func.name), "typing_key", None) is range and not call.vararg

    def _is_matrix(self, variable: Any) -> bool:
        return isinstance(self.typeof(variable.name), MatrixType)

    def _apply(self, function: Any, line: Any, *operands: Any, result: Any = types.none) -> Any:
        context, signature = self.context, self.fndesc.calltypes[line]
        if (key := (function, signature.args)) not in _implementations:
            typed = context.typing_context.resolve_value_type(function)
            found = typed.get_call_type(context.typing_context, signature.args, {})
            _implementations[key] = context.get_function(typed, found)._imp, found
        emit, found = _implementations[key]
        values = [self._cast_var(*pair) for pair in zip(operands, signature.args, strict=True)]
        value = emit(context, self.builder, found, values, loc=None)
        context.add_linking_libs(getattr(emit, "libs", ()))
        return context.cast(self.builder, value, signature.return_type, result)


class RoutineLower(KernelLower):
    """A function that is called as in `call_of`."""

    def emit_environment_object(self) -> None:
        """A routine holds no Python objects."""

    def setup_function(self, routine: Any) -> None:
        self.function = _declare(self.context, self.module, routine)
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = _FoldingBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> None:
        self.fnargs = [
            _load_tuple(self.builder, argument) if _passed_by_address(kind) else argument
            for kind, argument in zip(self.fndesc.argtypes, self.function.args[2:], strict=True)
        ]

    def lower_inst(self, line: Any) -> None:
        if isinstance(line, ir.Return):
            self.builder.store(self.loadvar(line.value.name), self.function.args[0])
            self.builder.ret(self.function.return_value.type(0))
        else:
            super().lower_inst(line)
