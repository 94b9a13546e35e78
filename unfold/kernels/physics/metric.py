"""The sensing metric: tr(Λ·F⁻¹) and its gradient, from the covariance C = ZZᴴ of Z = [A, Ȧ]ᴴW.

Write each reflection as α·(1 + 2δ). The echo's derivative by direction p of target m is then
α·(b_p·a_mᴴ + b_m·a_pᴴ) for its position and for Re δ alike, and j times that of Re δ for Im δ. So one
formula gives every entry, and the CRLB counts the variances of δ with the weight 4|α|².
The unknowns are in the order of the directions, with Im δ last.
"""

from typing import NamedTuple

from unfold.kernels.physics.problem import Problem
from unfold.kernels.simd.algebra import fill, invert_symmetric, row_products
from unfold.kernels.simd.compiling import routine, unrolled_routine
from unfold.kernels.simd.lanes import Mask, Real, add_product, conjugate, make_complex, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT


class Fisher(NamedTuple):
    covariance: Matrix  # C
    matrix: Matrix  # F, and then F⁻¹
    diagonal: Matrix  # of F
    work_row: Matrix  # [1, unknowns]
    sensitivity: Matrix  # Ψ = −∂crlb/∂F
    quadratic: Matrix  # Q = [A, Ȧ]·quadratic·[A, Ȧ]ᴴ


@routine
def new_fisher(scratch: Scratch, problem: Problem) -> Fisher:
    directions, unknowns = problem.receive_products.rows, problem.crlb_weights.columns
    return Fisher(
        complex_matrix(scratch, directions, directions),
        real_matrix(scratch, unknowns, unknowns),
        real_matrix(scratch, 1, unknowns),
        real_matrix(scratch, 1, unknowns),
        real_matrix(scratch, unknowns, unknowns),
        complex_matrix(scratch, directions, directions),
    )


_fill_covariance = unrolled_routine(row_products.py_func)


@unrolled_routine
def _fill_information(matrix: Matrix, receive: Matrix, covariance: Matrix, targets: int) -> None:
    """The lower half of F."""
    last, m = receive.rows, 0
    for p in range(last):
        n = 0
        for q in range(p + 1):
            entry = receive[p, q] * covariance[n, m]
            entry = add_product(entry, receive[p, n], covariance[q, m])
            entry = add_product(entry, receive[m, q], covariance[n, p])
            entry = add_product(entry, receive[m, n], covariance[q, p])
            matrix[p, q] = entry.real
            if q < targets:
                matrix[last + q, p] = -entry.imag
            if p < targets:
                matrix[last + p, q] = entry.imag
                matrix[last + p, last + q] = entry.real
            n = n + 1 if n + 1 < targets else 0
        m = m + 1 if m + 1 < targets else 0


@unrolled_routine
def _invert_information(matrix: Matrix, diagonal: Matrix, work_row: Matrix, targets: int) -> Mask:
    """Invert F in place, and say where it is regular. A comparison with NaN is false, as needed."""
    for i in range(matrix.rows):
        diagonal[i] = matrix[i, i]
    invert_symmetric(matrix, work_row)
    regular = diagonal[0] > 0.0
    for i in range(matrix.rows):
        inflation = matrix[i, i] * diagonal[i]
        regular &= (diagonal[i] > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1.0 / SINGULAR_PIVOT)
    for m in range(targets):
        for angle in range(targets + m, matrix.rows - targets, targets):
            regular &= diagonal[angle] > 0.25 * SINGULAR_ANGLE * diagonal[m]
    return regular


@unrolled_routine
def _fill_quadratic(out: Matrix, receive: Matrix, sensitivity: Matrix, targets: int) -> None:
    """Carry Ψ back through `_fill_information`."""
    fill(out, 0.0)
    last, m = receive.rows, 0
    for p in range(last):
        n = 0
        for q in range(p + 1):
            real, imag = sensitivity[p, q], zero(sensitivity)
            if q < targets:
                imag = sensitivity[last + q, p]
            if p < targets:
                real += sensitivity[last + p, last + q]
                imag -= sensitivity[last + p, q]
            weight = make_complex(real, imag) * (0.5 if p == q else 1.0)
            out[m, n] = add_product(out[m, n], weight, receive[p, q])
            out[m, q] = add_product(out[m, q], weight, receive[p, n])
            out[p, n] = add_product(out[p, n], weight, receive[m, q])
            out[p, q] = add_product(out[p, q], weight, receive[m, n])
            n = n + 1 if n + 1 < targets else 0
        m = m + 1 if m + 1 < targets else 0
    for p in range(last):
        for q in range(p + 1):
            out[p, q] += conjugate(out[q, p])
            out[q, p] = conjugate(out[p, q])


@routine
def bound_targets(fisher: Fisher, problem: Problem, projections: Matrix) -> tuple[Real, Mask]:
    """The CRLB for Z = `projections`, and where F is regular. Elsewhere the CRLB is left at zero."""
    _fill_covariance(fisher.covariance, projections)
    _fill_information(fisher.matrix, problem.receive_products, fisher.covariance, problem.targets)
    regular = _invert_information(fisher.matrix, fisher.diagonal, fisher.work_row, problem.targets)
    crlb = zero(fisher.matrix)
    for i in range(fisher.matrix.rows):
        crlb = add_product(crlb, problem.crlb_weights[i], fisher.matrix[i, i])
    return where(regular, crlb, 0.0), regular


@unrolled_routine
def differentiate_bound(fisher: Fisher, problem: Problem, regular: Mask) -> None:
    """Q at the point of the last `bound_targets`, from Ψ = F⁻¹·Λ·F⁻¹. Zero where F is not `regular`."""
    inverse, weights = fisher.matrix, problem.crlb_weights
    for i in range(inverse.rows):
        for k in range(inverse.rows):
            fisher.work_row[k] = inverse[i, k] * weights[k]
        for j in range(i + 1):
            total = zero(inverse)
            for k in range(inverse.rows):
                total = add_product(total, fisher.work_row[k], inverse[j, k])
            fisher.sensitivity[i, j] = where(regular, total, 0.0)
    _fill_quadratic(fisher.quadratic, problem.receive_products, fisher.sensitivity, problem.targets)
