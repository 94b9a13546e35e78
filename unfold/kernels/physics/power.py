"""The power set, a sphere or equal rows: the projection Π, and steps that keep each row's power."""

import math
from typing import NamedTuple

from unfold.kernels.physics.problem import Problem, channels_of
from unfold.kernels.physics.structure import DAMPING, WEIGHT, Structure, apply_structure
from unfold.kernels.simd.algebra import add_scaled, inner, invert, multiply, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import add_product, conjugate, dot, sqrt, where
from unfold.kernels.simd.matrix import Matrix, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import ROW_FLOOR, TINY


@routine
def project(beams: Matrix, per_antenna: bool) -> None:
    """Scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry."""
    pieces, rows = (beams.rows, 1) if per_antenna else (1, beams.rows)
    for top in range(pieces):
        piece = part(beams, top, top + rows, 0, beams.columns)
        power = inner(piece, piece)
        scale(piece, 1.0 / sqrt(power * pieces + TINY))
        piece[0] = where(power < math.sqrt(TINY), 1.0 / math.sqrt(pieces), piece[0])


_RIDGE = 1e-12


class Tangent(NamedTuple):
    """All empty under the total limit."""

    system: Matrix  # [antennas, antennas]
    radial: Matrix  # [1, antennas]
    nulled: Matrix  # H·N
    normal: Matrix  # diag(ν)·W
    correction: Matrix  # P·diag(ν)·W


@routine
def new_tangent(scratch: Scratch, problem: Problem) -> Tangent:
    antennas = problem.columns.rows if problem.per_antenna else 0
    return Tangent(
        real_matrix(scratch, antennas, antennas),
        real_matrix(scratch, 1, antennas),
        complex_matrix(scratch, antennas, problem.users),
        complex_matrix(scratch, antennas, problem.streams),
        complex_matrix(scratch, antennas, problem.streams),
    )


@routine
def prepare_tangent(tangent: Tangent, structure: Structure, problem: Problem, beams: Matrix) -> None:
    """Invert Re Σ_j P_j ∘ conj(w_j·w_jᴴ), where P_j is the inverse for column j."""
    channels, nulled, factors = channels_of(problem), tangent.nulled, structure.factors
    multiply(nulled, channels, structure.inverse)
    for m in range(beams.rows):
        for n in range(m + 1):
            shared, covariance, own = (
                zero(beams) + (1.0 + _RIDGE if m == n else 0.0),
                zero(beams),
                zero(factors),
            )
            for j in range(beams.columns):
                covariance = add_product(covariance, beams[m, j], conjugate(beams[n, j]))
            for k in range(problem.users):
                weighted = nulled[m, k] * factors[WEIGHT, k]
                shared = add_product(shared, -weighted, conjugate(channels[n, k]))
                overlap = dot(weighted * conjugate(beams[m, k]), nulled[n, k] * conjugate(beams[n, k]))
                own = add_product(own, factors[DAMPING, k], overlap)
            entry = (dot(shared, covariance) + own) * structure.per_step_size[0]
            tangent.system[m, n] = tangent.system[n, m] = entry
    invert(tangent.system)


@routine
def make_tangent(
    step: Matrix, tangent: Tangent, structure: Structure, problem: Problem, beams: Matrix
) -> None:
    """step ← step − P·diag(ν)·W, with the ν for which Re diag(step·Wᴴ) = 0."""
    streams = beams.columns
    for n in range(beams.rows):
        tangent.radial[n] = inner(part(step, n, n + 1, 0, streams), part(beams, n, n + 1, 0, streams))
    for m in range(beams.rows):
        multiplier = zero(tangent.system)
        for n in range(beams.rows):
            multiplier = add_product(multiplier, tangent.system[m, n], tangent.radial[n])
        for j in range(streams):
            tangent.normal[m, j] = multiplier * beams[m, j]
    apply_structure(tangent.correction, structure, problem, tangent.normal)
    add_scaled(step, step, zero(tangent.system) - 1.0, tangent.correction)


@routine
def level_rows(
    beams: Matrix, spare: Matrix, tangent: Tangent, structure: Structure, problem: Problem
) -> None:
    """Take the rows' excess power out along P, which keeps the nulls that scaling the rows would fill.

    With E = W·(1 − 1/(Nt·‖row‖²))/2, W ← W − E + tangent(E).
    """
    for n in range(beams.rows):
        row = part(beams, n, n + 1, 0, beams.columns)
        excess = 0.5 - 0.5 / (beams.rows * inner(row, row) + ROW_FLOOR)
        for j in range(beams.columns):
            spare[n, j] = excess * beams[n, j]
    prepare_tangent(tangent, structure, problem, beams)
    make_tangent(spare, tangent, structure, problem, beams)
    add_scaled(beams, beams, zero(tangent.system) - 1.0, tangent.correction)
