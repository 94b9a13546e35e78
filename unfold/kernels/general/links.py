"""What the users receive under a channel error, and the normal of each user's ln SINR.

    SINR_k = |G_kk|²/I_k      I_k = 1 + Σ_(j≠k) |G_kj|² + tr(Wᴴ·E_k·W)      n_k = h_k·y_k − E_k·W/I_k

y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere.
"""

from unfold.kernels.general.problem import Problem, columns_of, rows_of
from unfold.kernels.physics.links import INTERFERENCE, PRICE, RATE, SINR
from unfold.kernels.simd.algebra import inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import log1p
from unfold.kernels.simd.lanes import Complex, Real, add_dot, add_product, conjugate, dot, squared
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.model.constants import TINY


@routine
def project_beams(projections: Matrix, problem: Problem, beams: Matrix) -> None:
    """projections = NᴴW, or as many of its first rows as it has."""
    multiply(projections, adjoint(columns_of(problem.columns, 0, projections.rows)), beams)


@routine
def unwanted_product(left: Matrix, right: Matrix, problem: Problem, user: int) -> Real:
    """Re⟨left, right⟩ over the entries of two projections NᴴW that are interference to the user."""
    first = problem.users + user * problem.deviations
    total = inner(
        rows_of(left, first, first + problem.deviations), rows_of(right, first, first + problem.deviations)
    )
    for j in range(left.columns):
        if j != user:
            total = add_dot(total, left[user, j], right[user, j])
    return total


@routine
def fill_links(links: Matrix, projections: Matrix, power: Real, problem: Problem) -> None:
    """For beams with these projections and ‖W‖² = `power`."""
    for k in range(problem.users):
        wanted = squared(projections[k, k])
        interference = 1.0 + problem.white[k] * power
        interference += unwanted_product(projections, projections, problem, k)
        sinr = links[SINR, k] = wanted / interference
        links[INTERFERENCE, k], links[RATE, k] = interference, log1p(sinr)
        links[PRICE, k] = sinr / (wanted + interference)


@routine
def normal_row(projections: Matrix, factor: Real, user: int, stream: int) -> Complex:
    """An entry of y_k, for `factor` = −1/I_k."""
    gain = projections[user, stream]
    return gain * (1.0 / (squared(gain) + TINY**0.5) if stream == user else factor)


@routine
def fill_normal(
    out: Matrix, beams: Matrix, projections: Matrix, links: Matrix, problem: Problem, user: int
) -> None:
    first, factor = problem.users + user * problem.deviations, -1.0 / links[INTERFERENCE, user]
    last, white = first + problem.deviations, problem.white[user] * factor
    if problem.deviations:
        multiply(out, columns_of(problem.columns, first, last), rows_of(projections, first, last))
    for j in range(out.columns):
        heard = normal_row(projections, factor, user, j)
        for i in range(out.rows):
            entry = add_product(white * beams[i, j], problem.columns[i, user], heard)
            out[i, j] = add_product(entry, factor, out[i, j]) if problem.deviations else entry


@routine
def fill_heard_matrix(out: Matrix, prices: Matrix, diagonal: Matrix, problem: Problem) -> None:
    """The lower half of Σ_k prices_k·(h_k·h_kᴴ + E_k) + Σ_s diagonal_s·D_s. D_s keeps station s's rows."""
    white, size = zero(prices), out.rows
    for k in range(problem.users):
        white = add_product(white, prices[k], problem.white[k])
    for station in range(len(problem.shares)):
        for i in range(problem.edges[station], problem.edges[station + 1]):
            for j in range(i):
                out[i, j] = 0.0
            out[i, i] = diagonal[station] + white
            for k in range(problem.users):
                price = prices[k]
                if problem.deviations:
                    for j in range(i + 1):
                        out[i, j] = add_product(out[i, j], price, problem.covariances[k * size + i, j])
                else:
                    factor = price * problem.columns[i, k]
                    for j in range(i + 1):
                        out[i, j] = add_product(out[i, j], factor, conjugate(problem.columns[j, k]))


@routine
def heard_product(
    projections: Matrix, power: Real, prices: Matrix, damping: Matrix, problem: Problem
) -> Real:
    """Σ_k prices_k·⟨X, (h_k·h_kᴴ + E_k)·X⟩ for X with these projections, less the own-channel damping."""
    total = zero(prices)
    for k in range(problem.users):
        heard = unwanted_product(projections, projections, problem, k) + problem.white[k] * power
        total = add_product(total, prices[k], heard + damping[k] * dot(projections[k, k], projections[k, k]))
    return total
