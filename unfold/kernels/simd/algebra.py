"""Products, inverses and norms of small matrices. A result goes into the first argument."""

from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, add_product, conjugate, dot, where
from unfold.kernels.simd.matrix import Matrix, row_span, zero


@routine
def multiply(out: Matrix, left: Matrix, right: Matrix) -> None:
    """out = left·right. Four sums at a time stay in registers and hide each other's latency."""
    for i in range(out.rows):
        start, stop = row_span(left, i)
        j = 0
        while j + 4 <= out.columns:
            first = second = third = fourth = zero(out)
            for k in range(start, stop):
                factor = left[i, k]
                first = add_product(first, factor, right[k, j])
                second = add_product(second, factor, right[k, j + 1])
                third = add_product(third, factor, right[k, j + 2])
                fourth = add_product(fourth, factor, right[k, j + 3])
            out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3] = first, second, third, fourth
            j += 4
        while j < out.columns:
            total = zero(out)
            for k in range(start, stop):
                total = add_product(total, left[i, k], right[k, j])
            out[i, j] = total
            j += 1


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


@routine
def inner(left: Matrix, right: Matrix) -> Real:
    """Re tr(leftᴴ·right)."""
    total = zero(left).real
    for i in range(left.rows):
        for j in range(left.columns):
            total += dot(left[i, j], right[i, j])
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
            out[i, j] = where(mask, source[i, j], out[i, j])


@routine
def add_scaled(out: Matrix, base: Matrix, factor: Real, addend: Matrix) -> None:
    """out = base + factor·addend."""
    for i in range(out.rows):
        for j in range(out.columns):
            out[i, j] = add_product(base[i, j], factor, addend[i, j])
