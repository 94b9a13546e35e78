"""A Numba type for small matrices of lanes: a pointer and a shape, with no ownership and no checks.

`matrix[i, j]` reads and writes an entry, and `matrix[i]` one of the first row. Entries with
i > j + band count as zero, which lets products skip the lower half of a triangular matrix.
"""

import operator
from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from unfold.kernels.simd.lanes import ComplexType, conjugated, define_members, padded, parts_of, value_of

Matrix: TypeAlias = Any

DENSE = 2**40
_FIELDS = ("data", "rows", "columns", "stride", "band")


class MatrixType(types.Type):
    """With `flipped`, a read-only view of the conjugate transpose of what is stored."""

    def __init__(self, entry: Any, flipped: bool = False) -> None:
        self.entry, self.flipped = entry, flipped
        super().__init__(f"{'Adjoint' if flipped else 'Matrix'}{entry}")


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, kind: MatrixType) -> None:
        members = [("data", types.CPointer(kind.entry)), *((name, types.intp) for name in _FIELDS[1:])]
        super().__init__(manager, kind, members)


define_members(MatrixType, lambda _: types.intp, rows=1, columns=2, band=4)


def new_matrix(builder: Any, data: Any, rows: Any, columns: Any) -> Any:
    """Emit a dense matrix whose rows follow one another."""
    return cgutils.make_anonymous_struct(builder, [data, rows, columns, columns, rows.type(DENSE)])


def _fields(builder: Any, matrix: Any) -> list[Any]:
    return [builder.extract_value(matrix, index) for index in range(len(_FIELDS))]


def _indices(builder: Any, kind: Any, index: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, index) if isinstance(kind, types.BaseTuple) else [index]


def address_of(builder: Any, kind: MatrixType, matrix: Any, indices: list[Any]) -> Any:
    if len(indices) == 2:
        stride = builder.extract_value(matrix, _FIELDS.index("stride"))
        row, column = indices[:: -1 if kind.flipped else 1]
        indices = [builder.add(builder.mul(row, stride), column)]
    return builder.gep(builder.extract_value(matrix, 0), indices, inbounds=True)


def read_entry(context: Any, builder: Any, kind: MatrixType, matrix: Any, indices: list[Any]) -> Any:
    entry = builder.load(address_of(builder, kind, matrix, indices))
    if kind.flipped and isinstance(kind.entry, ComplexType):
        parts = parts_of(context, builder, kind.entry, entry, kind.entry.width)
        return value_of(builder, conjugated(builder, parts))
    return entry


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda matrix, index: matrix.entry if isinstance(matrix, MatrixType) else None


@lower_builtin(operator.getitem, MatrixType, types.Any)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args
    return read_entry(context, builder, kind, values[0], _indices(builder, index_kind, values[1]))


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    def typer(matrix: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(matrix, MatrixType) and not matrix.flipped else None

    return typer


@lower_builtin(operator.setitem, MatrixType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind, value_kind = signature.args
    parts = parts_of(context, builder, value_kind, values[2], kind.entry.width)
    entry = value_of(builder, padded(parts, 2 if isinstance(kind.entry, ComplexType) else 1))
    builder.store(entry, address_of(builder, kind, values[0], _indices(builder, index_kind, values[1])))
    return context.get_dummy_value()


@intrinsic
def zero(_: Any, matrix: Any) -> Any:
    """Zero, of the type of the entries."""
    return matrix.entry(matrix), lambda context, *_: context.get_constant_null(matrix.entry)


@intrinsic
def adjoint(_: Any, matrix: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, rows, columns, stride, band = _fields(builder, values[0])
        return cgutils.make_anonymous_struct(builder, [data, columns, rows, stride, band])

    return MatrixType(matrix.entry, not matrix.flipped)(matrix), lower


@intrinsic
def part(_: Any, matrix: Any, top: Any, bottom: Any, left: Any, right: Any) -> Any:
    """The view matrix[top:bottom, left:right] of a matrix that is not flipped."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, _, stride, band = _fields(builder, values[0])
        top, bottom, left, right = values[1:]
        corner = builder.gep(data, [builder.add(builder.mul(top, stride), left)])
        shape = builder.sub(bottom, top), builder.sub(right, left)
        band = builder.add(band, builder.sub(left, top))
        return cgutils.make_anonymous_struct(builder, [corner, *shape, stride, band])

    return matrix(matrix, *[types.intp] * 4), lower


@intrinsic
def with_band(_: Any, matrix: Any, band: Any) -> Any:
    """The same matrix, promised to be zero where i > j + band."""
    return matrix(matrix, types.intp), lambda _, builder, __, values: builder.insert_value(*values, 4)


@intrinsic
def row_span(_: Any, matrix: Any, row: Any) -> Any:
    """The range of columns in which a row can be other than zero."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, _, stop, _, band = _fields(builder, values[0])
        start = stop.type(0)
        if matrix.flipped:
            edge = builder.add(builder.add(values[1], band), stop.type(1))
            stop = builder.select(builder.icmp_signed("<", edge, stop), edge, stop)
        else:
            edge = builder.sub(values[1], band)
            start = builder.select(builder.icmp_signed(">", edge, start), edge, start)
        return context.make_tuple(builder, signature.return_type, [start, stop])

    return types.UniTuple(types.intp, 2)(matrix, types.intp), lower


@intrinsic
def view_at(_: Any, array: Any, row: Any, offset: Any, rows: Any, columns: Any) -> Any:
    """A matrix of plain floats that begins at array[row, offset], of a C-ordered array with two axes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, values[0])
        _, length = cgutils.unpack_tuple(builder, fields.shape)
        data = builder.gep(fields.data, [builder.add(builder.mul(values[1], length), values[2])])
        return new_matrix(builder, data, *values[3:])

    return MatrixType(array.dtype)(array, *[types.intp] * 4), lower
