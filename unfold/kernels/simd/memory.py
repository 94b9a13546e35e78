"""Where a kernel's matrices live, and how NumPy arrays get into and out of the lanes.

A kernel allocates nothing. It carves its matrices from one scratch array, whose items are as many
floats as there are lanes: the type of that array is what sets the width.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from unfold.kernels.simd.lanes import ComplexType, RealType, parts_of, value_of
from unfold.kernels.simd.matrix import MatrixType, new_matrix

Scratch: TypeAlias = Any
Group: TypeAlias = Any
"""The index of the scene in each lane."""


def new_scratch(items: int, width: int) -> np.ndarray:
    """Aligned memory for `items` real entries. The first item counts how many are taken."""
    size = 8 * width
    raw = np.empty((items + 1) * size, np.uint8)
    skip = -raw.ctypes.data % size
    return raw[skip : skip + items * size].view([("lanes", float, (width,))])


def _width(scratch: Any) -> int:
    return scratch.dtype.size // 8


def _counter(context: Any, builder: Any, kind: Any, scratch: Any) -> Any:
    return builder.bitcast(
        context.make_array(kind)(context, builder, scratch).data, cgutils.intp_t.as_pointer()
    )


@intrinsic
def release_all(_: Any, scratch: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(cgutils.intp_t(1), _counter(context, builder, scratch, values[0]))
        return context.get_dummy_value()

    return types.none(scratch), lower


@intrinsic
def taken(_: Any, scratch: Any) -> Any:
    """How many items the matrices so far need. None of them may be touched if the array is shorter."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_counter(context, builder, scratch, values[0]))

    return types.intp(scratch), lower


def _carve(scratch: Any, entry: Any, items_each: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, scratch, values[0])
        before, entries = builder.load(counter), builder.mul(*values[1:])
        builder.store(builder.add(before, builder.mul(entries, entries.type(items_each))), counter)
        data = builder.gep(counter, [builder.mul(before, before.type(entry.width))])
        return new_matrix(
            builder, builder.bitcast(data, context.get_data_type(entry).as_pointer()), *values[1:]
        )

    return MatrixType(entry)(scratch, types.intp, types.intp), lower


@intrinsic
def real_matrix(_: Any, scratch: Any, rows: Any, columns: Any) -> Any:
    return _carve(scratch, RealType(_width(scratch)), 1)


@intrinsic
def complex_matrix(_: Any, scratch: Any, rows: Any, columns: Any) -> Any:
    return _carve(scratch, ComplexType(_width(scratch)), 2)


@intrinsic
def group_at(_: Any, scratch: Any, first: Any, count: Any) -> Any:
    """The scenes from `first` on, one to a lane. Lanes past the end repeat the last scene."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        last = builder.sub(values[2], cgutils.intp_t(1))
        scenes = [builder.add(values[1], cgutils.intp_t(lane)) for lane in range(_width(scratch))]
        scenes = [builder.select(builder.icmp_signed("<", scene, last), scene, last) for scene in scenes]
        return context.make_tuple(builder, signature.return_type, scenes)

    return types.UniTuple(types.intp, _width(scratch))(scratch, types.intp, types.intp), lower


def _places(context: Any, builder: Any, kind: Any, array: Any, group: Any, offset: Any) -> list[list[Any]]:
    """For the real part and any imaginary one, each lane's pointer into a C-ordered array."""
    fields = context.make_array(kind)(context, builder, array)
    stride = cgutils.intp_t(1)
    for length in cgutils.unpack_tuple(builder, fields.shape)[1:]:
        stride = builder.mul(stride, length)
    entries = [
        builder.gep(fields.data, [builder.add(builder.mul(scene, stride), offset)])
        for scene in cgutils.unpack_tuple(builder, group)
    ]
    if isinstance(kind.dtype, types.Complex):
        return [[cgutils.gep_inbounds(builder, entry, 0, index) for entry in entries] for index in (0, 1)]
    return [entries]


@intrinsic
def gather(_: Any, array: Any, group: Any, offset: Any) -> Any:
    """array[scene].flat[offset] for the scene of each lane."""
    result = (ComplexType if isinstance(array.dtype, types.Complex) else RealType)(len(group))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for pointers in _places(context, builder, array, *values):
            vector = ir.Constant(result.vector, ir.Undefined)
            for lane, pointer in enumerate(pointers):
                vector = builder.insert_element(vector, builder.load(pointer), ir.IntType(32)(lane))
            parts.append(vector)
        return value_of(builder, parts)

    return result(array, group, types.intp), lower


@intrinsic
def scatter(_: Any, array: Any, group: Any, offset: Any, value: Any) -> Any:
    """array[scene].flat[offset] = value for the scene of each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = parts_of(context, builder, value, values[3], len(group))
        for vector, pointers in zip(parts, _places(context, builder, array, *values[:3]), strict=True):
            for lane, pointer in enumerate(pointers):
                number = builder.extract_element(vector, ir.IntType(32)(lane))
                if isinstance(array.dtype, types.Integer):
                    number = builder.fptosi(number, context.get_value_type(array.dtype))
                builder.store(number, pointer)
        return context.get_dummy_value()

    return types.none(array, group, types.intp, value), lower
