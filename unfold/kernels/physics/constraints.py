"""The floors and the ceiling: their slack c, their normals n, and the restoration of the floors.

    c_k = ln(SINR_k/γ_k) ≥ 0    n_k = h_k·y_k − W/I_k    for each user
    c = ln(C/crlb) ≥ 0          n = Q·W/crlb − W         last

y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere. Where there is no constraint, c and n are zero.
The floors' normals are never formed, since all of them together would cost K times a layer.
A multiplier only adds to the weight of its user's rate, or to that of the CRLB.
"""

from typing import NamedTuple

from unfold.kernels.physics.links import INTERFERENCE, PRICE, SINR, Balance
from unfold.kernels.physics.objective import Metrics, Point, differentiate, target_rows
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, channels_of, new_beams, steering_of
from unfold.kernels.physics.structure import DAMPING, WEIGHT, Structure, apply_structure
from unfold.kernels.simd.algebra import fill, inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, log, smaller
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, conjugate, dot, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, adjoint, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import FLOOR_MARGIN, FLOOR_ROUNDING, MET, SLACK_RANGE, TINY


@routine
def is_constrained(problem: Problem) -> Mask:
    found = problem.bounds[problem.users] > 0.0
    for k in range(problem.users):
        found |= problem.bounds[k] > 0.0
    return found


@routine
def meets_constraints(links: Matrix, metrics: Metrics, problem: Problem) -> Mask:
    per_ceiling = problem.bounds[problem.users]
    met = ~(per_ceiling > 0.0) | (metrics.regular & (metrics.crlb * per_ceiling < 1.0 + MET))
    for k in range(problem.users):
        met &= ~(problem.bounds[k] > 0.0) | (links[SINR, k] > problem.bounds[k] * (1.0 - MET))
    return met


@routine
def fill_slack(slack: Matrix, links: Matrix, crlb: Real, problem: Problem) -> None:
    """c, which is zero where there is no constraint, and for a ceiling where F is singular."""
    widest = zero(slack) + SLACK_RANGE
    for row in range(problem.users + 1):
        bound = problem.bounds[row] if row < problem.users else problem.bounds[row] * crlb
        ratio = (links[SINR, row] if row < problem.users else zero(slack) + 1.0) / bound
        slack[row] = where(bound > 0.0, log(smaller(larger(ratio, 1.0 / widest), widest)), 0.0)


@routine
def weigh(point: Point, problem: Problem, scored: Metrics, multipliers: Matrix, unit: Real) -> Metrics:
    """μ and r of the Lagrangian f + unit·Σ ν·c, after `score` and `differentiate_bound`."""
    users = problem.users
    for k in range(users):
        share = point.links[PRICE, k] * point.links[INTERFERENCE, k]  # SINR/(1 + SINR)
        point.weights[k] = problem.weights[k] + unit * multipliers[k] / (share + TINY**0.5)
    extra = where(scored.crlb > 0.0, unit * multipliers[users] / scored.crlb, 0.0)
    point.weights[users] = problem.weights[users] + extra
    return differentiate(point, problem, scored)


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
    gains, ceiling = point.projections, normals.ceiling
    for k in range(problem.users):
        floored = problem.bounds[k] > 0.0
        radial = normals.radial[k] = where(floored, 1.0 / point.links[INTERFERENCE, k], 0.0)
        for j in range(problem.streams):
            normals.rows[k, j] = gains[k, j] * -radial
        normals.rows[k, k] = gains[k, k] * where(floored, 1.0 / (squared(gains[k, k]) + TINY**0.5), 0.0)
    capped = problem.bounds[problem.users] * crlb > 0.0
    fill(ceiling, 0.0)
    if any_lane(capped):
        multiply(
            target_rows(point.coefficients, problem),
            point.fisher.quadratic,
            target_rows(point.projections, problem),
        )
        multiply(ceiling, steering_of(problem), target_rows(point.coefficients, problem))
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
    """A. With M = HᴴH·N, the inverse P_j of column j gives HᴴP_jH = M + (damping_j·C_j/λ)·M·e_j·e_jᵀ·M."""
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
                factor = structure.factors[DAMPING, j] * structure.factors[WEIGHT, j]
                own = add_product(own, factor, dot(damped[i, j], damped[k, j]))
            entry = 2.0 * add_product(dot(overlap, products[i, k]), own, structure.per_step_size[0])
            entry -= (slopes[i] + outward * radial[i]) * radial[k] + slopes[k] * radial[i]
            couplings[i, k] = couplings[k, i] = entry


@routine
def _share_needed(gains: Matrix, balance: Balance, problem: Problem, user: int) -> Real:
    """How far along the segment |G_kk|² − γ·I_k turns positive."""
    margin = FLOOR_MARGIN + FLOOR_ROUNDING * sqrt(problem.channel_products[user, user].real)
    floor = problem.bounds[user] * (1.0 + margin)
    a, b, c = zero(problem.bounds), zero(problem.bounds), -floor
    for j in range(problem.streams):
        gain, factor = gains[user, j], zero(problem.bounds) + 1.0 if j == user else -floor
        change = balance.gains[user, j] * balance.phases[j] - gain if j < problem.users else -gain
        a = add_product(a, factor, squared(change))
        b = add_product(b, factor, dot(gain, change))
        c = add_product(c, factor, squared(gain))
    return first_crossing(a, b, c)


@routine
def first_crossing(a: Real, b: Real, c: Real) -> Real:
    """The least t in [0, 1] with a·t² + 2b·t + c ≥ 0, or 1 if there is none."""
    root = sqrt(b * b - a * c)
    share = where(b > 0.0, -c / (b + root), (root - b) / a)
    return where(c < 0.0, where((share > 0.0) & (share < 1.0), share, 1.0), 0.0)


@routine
def restore(out: Matrix, beams: Matrix, balance: Balance, problem: Problem, gains: Matrix) -> None:
    """Move toward the balanced beams until every floor holds. This is what makes the floors a guarantee.

    With each balanced beam turned to the phase of its user's gain, a floor along that segment is a quadratic
    inequality that holds at the far end and, once met, stays met. Scaling to full power raises the SINRs.
    Where the floors cannot be met, `out` is the balanced beams. `gains` is overwritten with HᴴW.
    """
    multiply(gains, adjoint(channels_of(problem)), beams)
    for k in range(problem.users):
        power = squared(gains[k, k])
        balance.phases[k] = where(power > TINY, gains[k, k] / sqrt(power), 1.0)
    share = where(balance.headroom[0] < 1.0, 1.0, 0.0)
    for k in range(problem.users):
        share = larger(_share_needed(gains, balance, problem, k), share)
    for j in range(problem.streams):
        for i in range(out.rows):
            out[i, j] = beams[i, j] * (1.0 - share)
        if j < problem.users:
            factor = balance.phases[j] * share
            for i in range(out.rows):
                out[i, j] = add_product(out[i, j], factor, balance.beams[i, j])
    project(out, False)
