"""A unitary U that raises the rates of W·U, whose CRLB is that of W."""

from typing import NamedTuple

from unfold.kernels.physics.links import interference_at
from unfold.kernels.physics.objective import Point
from unfold.kernels.physics.problem import Problem, channels_of
from unfold.kernels.simd.algebra import fill, invert, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, add_dot, conjugate
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix
from unfold.model.constants import ROTATION_FLOOR


class Rotation(NamedTuple):
    gains: Matrix  # [users, streams]
    unitary: Matrix  # [streams, streams]


@routine
def new_rotation(scratch: Scratch, problem: Problem) -> Rotation:
    streams = problem.streams
    return Rotation(
        complex_matrix(scratch, problem.users, streams), complex_matrix(scratch, streams, streams)
    )


@routine
def find_rotation(
    rotation: Rotation, problem: Problem, beams: Matrix, priorities: Matrix, size: Real
) -> None:
    """U = 2·(I − Ω/2)⁻¹ − I with Ω_ij = η·(X − Xᴴ)_ij/(X_ii + X_jj) and X_ij = u_j·conj(G_ji)·G_jj/I_j."""
    gains, matrix, streams = rotation.gains, rotation.unitary, problem.streams
    multiply(gains, adjoint(channels_of(problem)), beams)
    fill(matrix, 0.0)
    for j in range(problem.users):
        receiver = gains[j, j] * (priorities[j] / interference_at(gains, j))
        for i in range(streams):
            matrix[i, j] = conjugate(gains[j, i]) * receiver
    for i in range(streams):
        for j in range(i):
            rate = 0.25 * size / (matrix[i, i].real + matrix[j, j].real + ROTATION_FLOOR)
            turn = rate * (matrix[i, j] - conjugate(matrix[j, i]))
            matrix[i, j], matrix[j, i] = -turn, conjugate(turn)
    for i in range(streams):
        matrix[i, i] = 0.5
    invert(matrix)
    for i in range(streams):
        matrix[i, i] -= 1.0


@routine
def rotate(point: Point, step: Matrix, beams: Matrix, rotation: Rotation) -> Real:
    """End a layer at beams·U, and turn its step too. Returns the predicted gain, and uses the residual up."""
    predicted, change = zero(point.links), point.residual
    for i in range(beams.rows):
        of_row = zero(point.links)
        for j in range(beams.columns):
            entry = beams[i, j] - point.beams[i, j]
            of_row = add_dot(of_row, point.residual[i, j], entry)
            change[i, j] = entry
        predicted += of_row
    multiply(point.beams, beams, rotation.unitary)
    multiply(step, change, rotation.unitary)
    return predicted
