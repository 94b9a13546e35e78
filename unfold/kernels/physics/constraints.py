"""The floors and the ceiling: c_k = ln(SINR_k/γ_k) ≥ 0 for each user, and last c = ln(C/crlb) ≥ 0.

A multiplier only adds to the weight of its user's rate, or to that of the CRLB.
"""

from unfold.kernels.physics.objective import INTERFERENCE, PRICE, SINR, Metrics, Point, differentiate
from unfold.kernels.physics.problem import Problem
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, log, smaller
from unfold.kernels.simd.lanes import Mask, Real, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.model.constants import MET, SLACK_RANGE, TINY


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
