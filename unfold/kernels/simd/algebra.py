"""Products, inverses and norms of small matrices. A result goes into the first argument."""

from unfold.kernels.simd.columns import multiply_across
from unfold.kernels.simd.compiling import routine, unrolled_routine
from unfold.kernels.simd.lanes import Mask, Real, add_dot, add_product, blend, conjugate
from unfold.kernels.simd.matrix import Matrix, part, row_span, zero


@routine
def _multiply_four(out: Matrix, left: Matrix, right: Matrix, row: tuple[int, int, int], j: int) -> None:
    """Four sums at a time stay in registers and hide each other's latency."""
    i, start, stop = row
    first = second = third = fourth = zero(out)
    for k in range(start, stop):
        factor = left[i, k]
        first = add_product(first, factor, right[k, j])
        second = add_product(second, factor, right[k, j + 1])
        third = add_product(third, factor, right[k, j + 2])
        fourth = add_product(fourth, factor, right[k, j + 3])
    out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3] = first, second, third, fourth


@routine
def multiply(out: Matrix, left: Matrix, right: Matrix) -> None:
    """out = left·right."""
    for i in range(out.rows):
        start, stop = row_span(left, i)
        for j in range(0, out.columns - 3, 4):
            if not multiply_across(out, left, right, (i, start, stop), j):
                _multiply_four(out, left, right, (i, start, stop), j)
        if out.columns & 2:
            j, first, second = out.columns & ~3, zero(out), zero(out)
            for k in range(start, stop):
                first, second = (
                    add_product(first, left[i, k], right[k, j]),
                    add_product(second, left[i, k], right[k, j + 1]),
                )
            out[i, j], out[i, j + 1] = first, second
        if out.columns & 1:
            j, total = out.columns - 1, zero(out)
            for k in range(start, stop):
                total = add_product(total, left[i, k], right[k, j])
            out[i, j] = total


@routine
def row_products(out: Matrix, matrix: Matrix) -> None:
    """out = matrix·matrixᴴ."""
    for i in range(matrix.rows):
        for j in range(i + 1):
            total = zero(out)
            for k in range(matrix.columns):
                total = add_product(total, matrix[i, k], conjugate(matrix[j, k]))
            out[j, i] = conjugate(total)
            out[i, j] = total


@routine
def invert(matrix: Matrix) -> None:
    """Gauss-Jordan in place. Lanes cannot pivot apart, and no matrix here needs it.

    Each is positive definite up to a scaling of its rows, or has a positive definite Hermitian part.
    """
    size = matrix.rows
    for pivot in range(size):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(size):
            matrix[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor = -matrix[i, pivot]
                matrix[i, pivot] = 0.0
                for j in range(size):
                    matrix[i, j] = add_product(matrix[i, j], factor, matrix[pivot, j])


@unrolled_routine
def invert_symmetric(matrix: Matrix, room: Matrix) -> None:
    """From the lower half of a real positive definite matrix, as L⁻ᵀ·D⁻¹·L⁻¹. room: [1, rows]."""
    size = matrix.rows
    for i in range(size):  # Row i of −L goes below the diagonal, and 1/D on it.
        pivot = matrix[i, i]
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry = add_product(entry, room[k], matrix[j, k])
            room[j], matrix[i, j] = entry, -entry * matrix[j, j]
            pivot = add_product(pivot, entry, matrix[i, j])
        matrix[i, i] = 1.0 / pivot
    for i in range(size):  # L⁻¹ in its place.
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j + 1, i):
                entry = add_product(entry, matrix[i, k], matrix[k, j])
            matrix[i, j] = entry
    for i in range(size):
        room[i] = matrix[i, i]
        for k in range(i + 1, size):
            room[k] = matrix[k, i] * matrix[k, k]
        for j in range(i + 1):
            entry = room[i] * matrix[i, j] if j < i else room[i]
            for k in range(i + 1, size):
                entry = add_product(entry, room[k], matrix[k, j])
            matrix[i, j] = matrix[j, i] = entry


@routine
def solve_linear(matrix: Matrix, vector: Matrix) -> None:
    """vector ← matrix⁻¹·vector by elimination, which uses `matrix` up. It does not pivot either."""
    size = matrix.rows
    for pivot in range(size):
        matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot]
        for i in range(pivot + 1, size):
            factor = -matrix[i, pivot] * matrix[pivot, pivot]
            vector[i] = add_product(vector[i], factor, vector[pivot])
            for j in range(pivot + 1, size):
                matrix[i, j] = add_product(matrix[i, j], factor, matrix[pivot, j])
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, size):
            total = add_product(total, -matrix[i, j], vector[j])
        vector[i] = total * matrix[i, i]


@routine
def column_of(matrix: Matrix, index: int) -> Matrix:
    return part(matrix, 0, matrix.rows, index, index + 1)


@routine
def inner(left: Matrix, right: Matrix) -> Real:
    """Re tr(leftᴴ·right)."""
    total = zero(left).real
    for i in range(left.rows):
        of_row = zero(left).real  # A sum of its own, which need not wait for the last row's.
        for j in range(left.columns):
            of_row = add_dot(of_row, left[i, j], right[i, j])
        total += of_row
    return total


@routine
def fill(out: Matrix, value: float) -> None:
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] = value


@routine
def scale(out: Matrix, factor: Real) -> None:
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] *= factor


@routine
def copy(out: Matrix, source: Matrix) -> None:
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] = source[i, j]


@routine
def copy_where(out: Matrix, mask: Mask, source: Matrix) -> None:
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] = blend(mask, source[i, j], out[i, j])


@routine
def add_scaled(out: Matrix, base: Matrix, factor: Real, addend: Matrix) -> None:
    """out = base + factor·addend."""
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] = add_product(base[i, j], factor, addend[i, j])
