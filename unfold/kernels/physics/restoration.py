"""What makes the floors a guarantee: move toward the balanced beams until every floor holds.

With each balanced beam turned to the phase of its user's gain, a floor along that segment is a quadratic
inequality that holds at the far end and, once met, stays met. Scaling to full power only raises the SINRs.
"""

from unfold.kernels.physics.balance import Balance
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, channels_of
from unfold.kernels.simd.algebra import multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Real, add_product, dot, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.model.constants import FLOOR_MARGIN, FLOOR_ROUNDING, TINY


@routine
def _share_needed(gains: Matrix, balance: Balance, problem: Problem, user: int) -> Real:
    """The least t in [0, 1] at which |G_kk(t)|² − γ·I_k(t) = a·t² + 2b·t + c is not negative."""
    margin = FLOOR_MARGIN + FLOOR_ROUNDING * sqrt(problem.channel_products[user, user].real)
    floor = problem.bounds[user] * (1.0 + margin)
    a, b, c = zero(problem.bounds), zero(problem.bounds), -floor
    for j in range(problem.streams):
        gain, factor = gains[user, j], zero(problem.bounds) + 1.0 if j == user else -floor
        change = balance.gains[user, j] * balance.phases[j] - gain if j < problem.users else -gain
        a = add_product(a, factor, squared(change))
        b = add_product(b, factor, dot(gain, change))
        c = add_product(c, factor, squared(gain))
    root = sqrt(b * b - a * c)
    share = where(b > 0.0, -c / (b + root), (root - b) / a)
    return where(c < 0.0, where((share > 0.0) & (share < 1.0), share, 1.0), 0.0)


@routine
def restore(out: Matrix, beams: Matrix, balance: Balance, problem: Problem, gains: Matrix) -> None:
    """Where the floors cannot be met, `out` is the balanced beams. gains: room for HᴴW."""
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
