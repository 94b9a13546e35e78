"""Numba types that hold one number for each of several scenes, in one SIMD register.

A kernel written on these reads like scalar code and compiles for any width. Nothing here lets the
compiler reorder arithmetic, so every width gives the same bits.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Real: TypeAlias = Any
Complex: TypeAlias = Any
Mask: TypeAlias = Any

Parts = list[Any]
"""The LLVM vectors of a value: one, or the real and the imaginary part."""


class LanesType(types.Type):
    element: Any = ir.DoubleType()

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(self.element, self.width)


class RealType(LanesType):
    pass


class ComplexType(LanesType):
    pass


class MaskType(LanesType):
    element = ir.IntType(1)


@register_model(RealType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


@register_model(ComplexType)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, [("real", RealType(kind.width)), ("imag", RealType(kind.width))])


def define_members(kind: type, typed: Callable[[Any], Any], **places: int) -> None:
    """Let routines read these members of a struct, each of the type `typed(owner)`."""

    def resolve(_: Any, owner: Any, name: str) -> Any:
        return typed(owner) if name in places else None

    infer_getattr(type("Members", (AttributeTemplate,), {"key": kind, "generic_resolve": resolve}))
    lower_getattr_generic(kind)(
        lambda _, builder, __, value, name: builder.extract_value(value, places[name])
    )


define_members(ComplexType, lambda owner: RealType(owner.width), real=0, imag=1)


def parts_of(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Parts:
    """Take `value` apart; a plain number goes to every lane."""
    if isinstance(kind, ComplexType):
        return [builder.extract_value(value, index) for index in (0, 1)]
    if isinstance(kind, LanesType):
        return [value]
    empty = ir.Constant(RealType(width).vector, ir.Undefined)
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), width)(None))]


def value_of(builder: Any, parts: Parts) -> Any:
    """Put `parts` together again."""
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def padded(parts: Parts, count: int) -> Parts:
    """With an imaginary part of zero, if `count` asks for one."""
    return parts + [parts[0].type(None)] * (count - len(parts))


def _width(kinds: Any) -> int | None:
    if all(isinstance(kind, LanesType | types.Float | types.Integer) for kind in kinds):
        return next((kind.width for kind in kinds if isinstance(kind, LanesType)), None)
    return None


def _result_type(kinds: Any, result: type | None) -> Any:
    """`result`, or else complex if any argument is. None if these are not lanes."""
    if (width := _width(kinds)) is None:
        return None
    any_complex = any(isinstance(kind, ComplexType) for kind in kinds)
    return (result or (ComplexType if any_complex else RealType))(width)


def _lowering(emit: Callable[..., Parts]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        pairs = zip(signature.args, values, strict=True)
        return value_of(builder, emit(builder, *(parts_of(context, builder, *pair, width) for pair in pairs)))

    return lower


def _define_operator(emit: Callable[..., Parts], *symbols: Any, result: type | None = None) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda left, right: _result_type((left, right), result))
        for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(symbol, *kinds)(_lowering(emit))


def _define_unary(emit: Callable[..., Parts], symbol: Any, result: type | None = None) -> None:
    type_callable(symbol)(lambda _: lambda value: _result_type((value,), result))
    lower_builtin(symbol, LanesType)(_lowering(emit))


def _typed(emit: Callable[..., Parts], *kinds: Any, result: type | None = None) -> Any:
    """What an intrinsic returns: its signature, and how to emit it."""
    return _result_type(kinds, result)(*kinds), _lowering(emit)


def call_vector(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f64")
    return builder.call(function, vectors)


def _part_by_part(instruction: str) -> Callable[..., Parts]:
    def emit(builder: Any, left: Parts, right: Parts) -> Parts:
        count = max(len(left), len(right))
        return list(map(getattr(builder, instruction), padded(left, count), padded(right, count)))

    return emit


def _add_product(builder: Any, total: Parts, left: Parts, right: Parts) -> Parts:
    """total + left·right, where an empty `total` is zero."""
    sums = dict(enumerate(total))
    for i, first in enumerate(left):
        for j, second in enumerate(right):
            factor, part = builder.fneg(first) if i and j else first, (i + j) % 2
            if part in sums:
                sums[part] = call_vector(builder, "fmuladd", factor, second, sums[part])
            else:
                sums[part] = builder.fmul(factor, second)
    return list(sums.values())


def _divide(builder: Any, left: Parts, right: Parts) -> Parts:
    if len(right) == 2:
        left = _add_product(builder, [], left, conjugated(builder, right))
        right = _dot(builder, right, right)
    return [builder.fdiv(part, right[0]) for part in left]


def _dot(builder: Any, left: Parts, right: Parts) -> Parts:
    return _add_dot(builder, [], left, right)


def _add_dot(builder: Any, total: Parts, left: Parts, right: Parts) -> Parts:
    for first, second in zip(left, right, strict=True):
        total = _add_product(builder, total, [first], [second])
    return total


def conjugated(builder: Any, parts: Parts) -> Parts:
    return [parts[0], *map(builder.fneg, parts[1:])]


def _comparison(symbol: str) -> Callable[..., Parts]:
    return lambda builder, left, right: [builder.fcmp_ordered(symbol, *left, *right)]


def _function(name: str) -> Callable[..., Parts]:
    return lambda builder, *arguments: [call_vector(builder, name, *(parts[0] for parts in arguments))]


_define_operator(_part_by_part("fadd"), operator.add, operator.iadd)
_define_operator(_part_by_part("fsub"), operator.sub, operator.isub)
_define_operator(lambda builder, *factors: _add_product(builder, [], *factors), operator.mul, operator.imul)
_define_operator(_divide, operator.truediv)
_define_operator(_comparison("<"), operator.lt, result=MaskType)
_define_operator(_comparison(">"), operator.gt, result=MaskType)
_define_operator(_part_by_part("and_"), operator.and_, operator.iand, result=MaskType)
_define_operator(_part_by_part("or_"), operator.or_, operator.ior, result=MaskType)
_define_unary(lambda builder, mask: [builder.not_(*mask)], operator.invert, MaskType)
_define_unary(lambda builder, parts: list(map(builder.fneg, parts)), operator.neg)
_define_unary(_function("fabs"), abs)


@intrinsic
def add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left·right, fused where the processor can."""
    return _typed(_add_product, total, left, right)


@intrinsic
def conjugate(_: Any, value: Any) -> Any:
    return _typed(conjugated, value)


@intrinsic
def dot(_: Any, left: Any, right: Any) -> Any:
    """Re(conj(left)·right)."""
    return _typed(_dot, left, right, result=RealType)


@intrinsic
def add_dot(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + Re(conj(left)·right), fused where the processor can."""
    return _typed(_add_dot, total, left, right, result=RealType)


@intrinsic
def squared(_: Any, value: Any) -> Any:
    """|value|²."""
    return _typed(lambda builder, parts: _dot(builder, parts, parts), value, result=RealType)


@intrinsic
def make_complex(_: Any, real: Any, imag: Any) -> Any:
    return _typed(lambda _, first, second: first + second, real, imag, result=ComplexType)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _typed(_function("sqrt"), value)


@intrinsic
def with_sign(_: Any, size: Any, sign: Any) -> Any:
    return _typed(_function("copysign"), size, sign)


@intrinsic
def phasor(_: Any, angle: Any) -> Any:
    """exp(j·angle)."""

    def emit(builder: Any, parts: Parts) -> Parts:
        return [call_vector(builder, "cos", *parts), call_vector(builder, "sin", *parts)]

    return _typed(emit, angle, result=ComplexType)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(builder: Any, flags: Parts, left: Parts, right: Parts) -> Parts:
        count = max(len(left), len(right))
        pairs = zip(padded(left, count), padded(right, count), strict=True)
        return [builder.select(*flags, *pair) for pair in pairs]

    return _typed(emit, mask, chosen, otherwise)


@intrinsic
def blend(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`where`, for a value that goes back to where `otherwise` came from.

    LLVM would make that a masked store, which AMD's processors take many times longer over.
    """

    def emit(builder: Any, flags: Parts, left: Parts, right: Parts) -> Parts:
        pairs = zip(left, right, strict=True)
        return [call_vector(builder, "arithmetic.fence", builder.select(*flags, *pair)) for pair in pairs]

    return _typed(emit, mask, chosen, otherwise)


def _bit_field(builder: Any, vector: Any, shift: int, keep: int, put: int) -> Any:
    """The float whose bits are (bits >> shift) & keep | put."""
    count = vector.type.count
    integers = ir.VectorType(ir.IntType(64), count)
    bits = builder.lshr(builder.bitcast(vector, integers), integers([shift] * count))
    bits = builder.or_(builder.and_(bits, integers([keep] * count)), integers([put] * count))
    return builder.bitcast(bits, vector.type)


@intrinsic
def mantissa(_: Any, value: Any) -> Any:
    """m in value = m·2^e with 1 ≤ m < 2."""
    return _typed(lambda builder, parts: [_bit_field(builder, parts[0], 0, 2**52 - 1, 1023 << 52)], value)


@intrinsic
def exponent(_: Any, value: Any) -> Any:
    """e in value = m·2^e with 1 ≤ m < 2."""

    def emit(builder: Any, parts: Parts) -> Parts:
        # AVX2 cannot convert 64-bit integers, but the low bits of 2^52 count in ones.
        offset = _bit_field(builder, parts[0], 52, 2047, (1023 + 52) << 52)
        return [builder.fsub(offset, offset.type([2.0**52 + 1023] * offset.type.count))]

    return _typed(emit, value)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def only_lane(_: Any, value: Any) -> Any:
    """The plain float, in a kernel of width 1."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], ir.IntType(32)(0))

    return (types.float64(value), lower) if value == RealType(1) else None
