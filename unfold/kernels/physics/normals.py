"""The constraints' normals on the sphere: n_k = h_k·y_k − W/I_k, and last n = Q·W/crlb − W.

y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere. Where there is no constraint the normal is zero.
The floors' normals are never formed, since all of them together would cost K times a layer.
"""

from typing import NamedTuple

from unfold.kernels.physics.objective import INTERFERENCE, Point, lit_part
from unfold.kernels.physics.problem import Problem, channels_of, new_beams, steering_of
from unfold.kernels.physics.structure import RELIEF, WEIGHT, Structure, apply_structure
from unfold.kernels.simd.algebra import fill, inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, add_product, any_lane, conjugate, dot, squared, where
from unfold.kernels.simd.matrix import Matrix, adjoint, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import TINY


class Normals(NamedTuple):
    rows: Matrix  # y: [users, streams]
    radial: Matrix  # 1/I: [1, users]
    ceiling: Matrix  # the last normal, like W
    couplings: Matrix  # A_ij = 2·Re⟨n_i, P·n_j⟩: [users + 1, users + 1]
    products: Matrix  # HᴴPH without the own-channel damping
    gains: Matrix  # [users, streams]
    slopes: Matrix  # [1, users + 1]
    spare: Matrix  # like W


@routine
def new_normals(scratch: Scratch, problem: Problem) -> Normals:
    users = problem.users
    return Normals(
        complex_matrix(scratch, users, problem.streams),
        real_matrix(scratch, 1, users),
        new_beams(scratch, problem),
        real_matrix(scratch, users + 1, users + 1),
        complex_matrix(scratch, users, users),
        complex_matrix(scratch, users, problem.streams),
        real_matrix(scratch, 1, users + 1),
        new_beams(scratch, problem),
    )


@routine
def fill_normals(normals: Normals, point: Point, problem: Problem, crlb: Real) -> None:
    """After `score` and `differentiate_bound`."""
    gains, ceiling = point.seen, normals.ceiling
    for k in range(problem.users):
        floored = problem.bounds[k] > 0.0
        radial = normals.radial[k] = where(floored, 1.0 / point.links[INTERFERENCE, k], 0.0)
        for j in range(problem.streams):
            normals.rows[k, j] = gains[k, j] * -radial
        normals.rows[k, k] = gains[k, k] * where(floored, 1.0 / (squared(gains[k, k]) + TINY**0.5), 0.0)
    capped = problem.bounds[problem.users] * crlb > 0.0
    fill(ceiling, 0.0)
    if any_lane(capped):
        multiply(lit_part(point.pull, problem), point.fisher.quadratic, lit_part(point.seen, problem))
        multiply(ceiling, steering_of(problem), lit_part(point.pull, problem))
        per_crlb = 1.0 / crlb
        for i in range(ceiling.rows):
            for j in range(ceiling.columns):
                ceiling[i, j] = where(capped, ceiling[i, j] * per_crlb - point.beams[i, j], 0.0)


@routine
def find_slopes(out: Matrix, normals: Normals, problem: Problem, beams: Matrix, step: Matrix) -> None:
    """out = 2·Re⟨n, step⟩: how each c changes along `step`, to first order."""
    multiply(normals.gains, adjoint(channels_of(problem)), step)
    outward = inner(beams, step)
    for k in range(problem.users):
        total = -outward * normals.radial[k]
        for j in range(problem.streams):
            total += dot(normals.rows[k, j], normals.gains[k, j])
        out[k] = 2.0 * total
    out[problem.users] = 2.0 * inner(normals.ceiling, step)


@routine
def combine_normals(out: Matrix, normals: Normals, problem: Problem, beams: Matrix, shares: Matrix) -> None:
    """out = Σ shares·n."""
    inward = zero(shares)
    for k in range(problem.users):
        inward = add_product(inward, -shares[k], normals.radial[k])
        for j in range(problem.streams):
            normals.gains[k, j] = normals.rows[k, j] * shares[k]
    multiply(out, channels_of(problem), normals.gains)
    for i in range(out.rows):
        for j in range(out.columns):
            entry = add_product(out[i, j], inward, beams[i, j])
            out[i, j] = add_product(entry, shares[problem.users], normals.ceiling[i, j])


@routine
def fill_couplings(normals: Normals, structure: Structure, problem: Problem, beams: Matrix) -> None:
    """A. With M = HᴴH·N, the inverse P_j of column j gives HᴴP_jH = M + (relief_j·C_j/λ)·M·e_j·e_jᵀ·M."""
    users, rows, products, radial = problem.users, normals.rows, normals.products, normals.radial
    couplings, slopes, damped = normals.couplings, normals.slopes, normals.gains
    last = part(couplings, users, users + 1, 0, users + 1)
    fill(last, 0.0)
    if any_lane(problem.bounds[users] > 0.0):
        apply_structure(normals.spare, structure, problem, normals.ceiling)
        find_slopes(last, normals, problem, beams, normals.spare)
    apply_structure(normals.spare, structure, problem, beams)
    find_slopes(slopes, normals, problem, beams, normals.spare)
    outward = 2.0 * inner(beams, normals.spare)
    multiply(products, problem.channel_products, structure.inverse)
    for i in range(users):
        couplings[i, users] = last[i]
        for j in range(users):
            damped[i, j] = conjugate(rows[i, j]) * products[i, j]
        for k in range(i + 1):
            overlap, own = zero(rows), zero(couplings)
            for j in range(problem.streams):
                overlap = add_product(overlap, rows[i, j], conjugate(rows[k, j]))
            for j in range(users):
                factor = structure.factors[RELIEF, j] * structure.factors[WEIGHT, j]
                own = add_product(own, factor, dot(damped[i, j], damped[k, j]))
            entry = 2.0 * add_product(dot(overlap, products[i, k]), own, structure.per_step_size[0])
            entry -= (slopes[i] + outward * radial[i]) * radial[k] + slopes[k] * radial[i]
            couplings[i, k] = couplings[k, i] = entry
