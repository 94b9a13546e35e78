"""A lone scene leaves all lanes but one empty, so its products put four columns into the vector instead."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from unfold.kernels.simd.lanes import ComplexType, call_vector, parts_of
from unfold.kernels.simd.matrix import address_of, read_entry

_FOUR = ir.VectorType(ir.DoubleType(), 8)
_PLACES = ir.VectorType(ir.IntType(32), 8)
_LONE = ComplexType(1)


@intrinsic
def multiply_across(_: Any, out: Any, left: Any, right: Any, row: Any, column: Any) -> Any:
    """out[row, column : column + 4] for the inner indices in `row` = (i, start, stop), if that can be done.

    Says whether it could, which is a constant. The operations and their order are those of `add_product`.
    """
    able = out.entry == left.entry == right.entry == _LONE and not right.flipped

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not able:
            return cgutils.false_bit
        i, start, stop = cgutils.unpack_tuple(builder, values[3])
        total = cgutils.alloca_once(builder, _FOUR)
        builder.store(_FOUR(None), total)
        with cgutils.for_range(builder, stop, start=start) as loop:
            factor = read_entry(context, builder, left, values[1], [i, loop.index])
            real, imag = parts_of(context, builder, _LONE, factor, 1)
            place = address_of(builder, right, values[2], [loop.index, values[4]])
            entries = builder.load(builder.bitcast(place, _FOUR.as_pointer()), align=8)
            swapped = builder.shuffle_vector(entries, entries, _PLACES([1, 0, 3, 2, 5, 4, 7, 6]))
            reals = builder.shuffle_vector(real, real, _PLACES([0] * 8))
            imags = builder.shuffle_vector(builder.fneg(imag), imag, _PLACES([0, 1] * 4))
            partial = call_vector(builder, "fmuladd", reals, entries, builder.load(total))
            builder.store(call_vector(builder, "fmuladd", imags, swapped, partial), total)
        place = address_of(builder, out, values[0], [i, values[4]])
        builder.store(builder.load(total), builder.bitcast(place, _FOUR.as_pointer()), align=8)
        return cgutils.true_bit

    return types.boolean(out, left, right, types.UniTuple(types.intp, 3), types.intp), lower
