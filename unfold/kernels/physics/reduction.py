"""Householder QR, which needs no full rank: into the span of a matrix's columns, and out again."""

from typing import NamedTuple

from unfold.kernels.simd.algebra import multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import add_product, conjugate, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, part, zero
from unfold.model.constants import TINY


class Basis(NamedTuple):
    """Q = Π(I − v·vᴴ). Without any reflector it is the antennas' own basis."""

    reflectors: Matrix  # [dimensions or 0, antennas]: each row is a vᴴ, from the diagonal on
    overlaps: Matrix  # [1, columns]: vᴴ·X


@routine
def _reflect(matrix: Matrix, basis: Basis, index: int) -> None:
    """matrix ← (I − v·vᴴ)·matrix."""
    reflector = part(basis.reflectors, index, index + 1, index, matrix.rows)
    rest = part(matrix, index, matrix.rows, 0, matrix.columns)
    overlaps = part(basis.overlaps, 0, 1, 0, matrix.columns)
    multiply(overlaps, reflector, rest)
    for i in range(rest.rows):
        factor = -conjugate(reflector[i])
        for j in range(rest.columns):
            rest[i, j] = add_product(rest[i, j], factor, overlaps[j])


@routine
def factorise(matrix: Matrix, basis: Basis) -> None:
    """matrix = Q·R: leave the triangular R in `matrix`, and Q in `basis`."""
    for j in range(basis.reflectors.rows):
        below = zero(matrix).real
        for i in range(j + 1, matrix.rows):
            below += squared(matrix[i, j])
        head = matrix[j, j]
        head_size, length = sqrt(squared(head)), sqrt(squared(head) + below)
        diagonal = -length * where(squared(head) > TINY, head / head_size, 1.0)
        matrix[j, j] = head - diagonal
        half_norm = length * (length + head_size)
        factor = where(half_norm > 1e40 * TINY, 1.0 / sqrt(half_norm), 0.0)
        for i in range(j, matrix.rows):
            basis.reflectors[j, i] = conjugate(matrix[i, j]) * factor
            matrix[i, j] = 0.0
        matrix[j, j] = diagonal
        _reflect(part(matrix, 0, matrix.rows, j + 1, matrix.columns), basis, j)


@routine
def into_basis(matrix: Matrix, basis: Basis) -> None:
    """matrix ← Qᴴ·matrix. Its first rows are then the coordinates."""
    for index in range(basis.reflectors.rows):
        _reflect(matrix, basis, index)


@routine
def out_of_basis(matrix: Matrix, basis: Basis) -> None:
    """matrix ← Q·matrix."""
    for index in range(basis.reflectors.rows - 1, -1, -1):
        _reflect(matrix, basis, index)
