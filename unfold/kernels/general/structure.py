"""The inverse P of M = Σ_k prices_k·(h_k·h_kᴴ + E_k) + Σ_s d_s·D_s, the curvature of Theorem 1's structure.

In its own column a user's price on h_k·h_kᴴ is multiplied by its own-channel damping, which adds
β_k·P·h_k·h_kᴴ·P to P.
"""

from typing import NamedTuple

from unfold.kernels.general.links import fill_heard_matrix
from unfold.kernels.general.problem import Problem, columns_of
from unfold.kernels.simd.algebra import column_of, copy, fill, inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import add_product, conjugate
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import RIDGE


class Structure(NamedTuple):
    prices: Matrix  # [1, users]
    damping: Matrix  # [1, users]
    diagonal: Matrix  # d: [1, stations]
    inverse: Matrix  # P
    channels: Matrix  # P·H
    own: Matrix  # β: [1, users]


@routine
def new_structure(scratch: Scratch, problem: Problem) -> Structure:
    users, dimensions = problem.users, problem.columns.rows
    return Structure(
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 1, len(problem.shares)),
        complex_matrix(scratch, dimensions, dimensions),
        complex_matrix(scratch, dimensions, users),
        real_matrix(scratch, 1, users),
    )


@routine
def invert_hermitian(matrix: Matrix) -> None:
    """From the lower half of a positive definite matrix, by sweeping out one pivot after the other.

    Meanwhile the first row, right of the diagonal, holds a copy of the pivot's row.
    """
    size, last = matrix.rows, matrix.rows - 1
    for i in range(size):
        matrix[i, i] = matrix[i, i].real * (1.0 + 10 * RIDGE)
    for pivot in range(size):
        factor = 1.0 / matrix[pivot, pivot].real
        for j in range(last):
            matrix[0, j + 1] = matrix[pivot, j] if j < pivot else conjugate(matrix[j, pivot])
        end = matrix[last, pivot]
        for i in range(size):
            entry = conjugate(matrix[0, i + 1]) if i < last else end
            scaled = entry * -factor
            if i != pivot:
                for j in range(min(i + 1, last)):
                    matrix[i, j] = add_product(matrix[i, j], scaled, matrix[0, j + 1])
            if i > pivot:
                matrix[i, pivot] = -scaled
            elif i < pivot:
                matrix[pivot, i] = -conjugate(scaled)
        matrix[last, last] = add_product(matrix[last, last], end * -factor, conjugate(end))
        matrix[pivot, pivot] = -factor
    for i in range(size):
        for j in range(i):
            matrix[i, j] = -matrix[i, j]
            matrix[j, i] = conjugate(matrix[i, j])
        matrix[i, i] = -matrix[i, i].real


@routine
def prepare_structure(structure: Structure, problem: Problem) -> None:
    """Form P for the prices, the damping and the diagonal that `structure` holds."""
    fill_heard_matrix(structure.inverse, structure.prices, structure.diagonal, problem)
    invert_hermitian(structure.inverse)
    multiply(structure.channels, structure.inverse, columns_of(problem.columns, 0, problem.users))
    for k in range(problem.users):
        removed = structure.prices[k] * (1.0 - structure.damping[k])
        left = 1.0 - removed * inner(column_of(problem.columns, k), column_of(structure.channels, k))
        structure.own[k] = removed / larger(left, structure.damping[k] + 1e-9)  # Less only by rounding.


@routine
def make_identity(structure: Structure, problem: Problem) -> None:
    fill(structure.inverse, 0.0)
    copy(structure.channels, problem.columns)
    fill(structure.own, 0.0)
    for i in range(structure.inverse.rows):
        structure.inverse[i, i] = 1.0


@routine
def apply_structure(out: Matrix, structure: Structure, direction: Matrix) -> None:
    """out = P·direction, column by column."""
    multiply(out, structure.inverse, direction)
    for k in range(structure.own.columns):
        along = zero(out)
        for i in range(out.rows):
            along = add_product(along, conjugate(structure.channels[i, k]), direction[i, k])
        along *= structure.own[k]
        for i in range(out.rows):
            out[i, k] = add_product(out[i, k], along, structure.channels[i, k])
