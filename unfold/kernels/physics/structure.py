"""The step's inverse P = (λI + H·C·Hᴴ)⁻¹ with C = a·w·Σ2/μ for the rates' weights w.

It is applied through a K × K system. With N = (λI + C·HᴴH)⁻¹, P·x = (x − H·N·C·Hᴴx)/λ.
In its own column a user's entry of C is divided by 1 + b·SINR, the own-channel damping,
which changes N by rank one.
"""

from typing import NamedTuple

from unfold.kernels.physics.links import PRICE, SINR
from unfold.kernels.physics.objective import Point
from unfold.kernels.physics.problem import Problem, channels_of
from unfold.kernels.simd.algebra import invert, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, add_product
from unfold.kernels.simd.matrix import Matrix, adjoint, part
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import RIDGE

WEIGHT, DAMPING, DIAGONAL = range(3)


class Structure(NamedTuple):
    inverse: Matrix  # N
    factors: Matrix  # [3, users]: C, the size of the rank-one change, and the diagonal of N⁻¹
    per_step_size: Matrix  # [1, 1]: 1/λ
    weighted_gains: Matrix  # C·Hᴴx: [users, streams]
    solved: Matrix  # [users, streams]


@routine
def new_structure(scratch: Scratch, problem: Problem) -> Structure:
    return Structure(
        complex_matrix(scratch, problem.users, problem.users),
        real_matrix(scratch, 3, problem.users),
        real_matrix(scratch, 1, 1),
        complex_matrix(scratch, problem.users, problem.streams),
        complex_matrix(scratch, problem.users, problem.streams),
    )


@routine
def prepare_structure(
    structure: Structure, problem: Problem, point: Point, step_size: Real, strength: Real, damping: Real
) -> None:
    """Form N for λ = `step_size`, a/μ = `strength` and b = `damping`."""
    inverse, factors = structure.inverse, structure.factors
    structure.per_step_size[0] = 1.0 / step_size
    for k in range(problem.users):
        weight = factors[WEIGHT, k] = strength * point.weights[k] * point.links[PRICE, k]
        for j in range(problem.users):
            inverse[k, j] = weight * problem.channel_products[k, j]
        inverse[k, k] = factors[DIAGONAL, k] = inverse[k, k].real * (1.0 + RIDGE) + step_size
    invert(inverse)
    for k in range(problem.users):
        extra = step_size * damping * point.links[SINR, k]
        factors[DAMPING, k] = extra / (1.0 + extra * abs(inverse[k, k].real))


@routine
def apply_structure(out: Matrix, structure: Structure, problem: Problem, direction: Matrix) -> None:
    """out = P·direction, column by column."""
    channels, gains, solved = channels_of(problem), structure.weighted_gains, structure.solved
    multiply(gains, adjoint(channels), direction)
    for k in range(problem.users):
        for j in range(problem.streams):
            gains[k, j] *= structure.factors[WEIGHT, k]
    multiply(solved, structure.inverse, gains)
    for j in range(problem.users):
        change = -structure.factors[DAMPING, j] * solved[j, j]
        for k in range(problem.users):
            solved[k, j] = add_product(solved[k, j], structure.inverse[k, j], change)
    reached, factor = min(channels.rows, channels.columns + channels.band), structure.per_step_size[0]
    multiply(part(out, 0, reached, 0, out.columns), channels, solved)
    for i in range(reached):
        for j in range(out.columns):
            out[i, j] = (direction[i, j] - out[i, j]) * factor
    for i in range(reached, out.rows):
        for j in range(out.columns):
            out[i, j] = direction[i, j] * factor
