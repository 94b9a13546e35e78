"""The augmented Lagrangian f − Σ (max(0, π − ρ·c)² − π²)/(2ρ), with a multiplier π and a ρ for each row."""

from typing import NamedTuple

from unfold.kernels.physics.constraints import fill_slack, is_constrained, weigh
from unfold.kernels.physics.fisher import differentiate_bound
from unfold.kernels.physics.objective import Metrics, Point, evaluate, score
from unfold.kernels.physics.problem import Problem
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import smaller
from unfold.kernels.simd.lanes import any_lane
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix


class Penalty(NamedTuple):
    """Each [1, users + 1], or empty in a kernel that knows no constraints."""

    multipliers: Matrix  # π, in the objective's unit
    stiffness: Matrix  # ρ
    aims: Matrix  # taken off c
    misses: Matrix  # min(c, π/ρ) at the last point, which is zero at a solution
    pressures: Matrix  # max(0, π − ρ·c) there


@routine
def new_penalty(scratch: Scratch, rows: int) -> Penalty:
    return Penalty(
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
    )


@routine
def evaluate_penalised(point: Point, problem: Problem, penalty: Penalty) -> Metrics:
    """As `evaluate`, with the augmented Lagrangian in place of f."""
    if not penalty.misses.columns or not any_lane(is_constrained(problem)):
        return evaluate(point, problem)
    scored = score(point, problem)
    differentiate_bound(point.fisher, problem, scored.regular)
    fill_slack(penalty.misses, point.links, scored.crlb, problem)
    value = scored.value
    for row in range(problem.users + 1):
        multiplier, stiffness = penalty.multipliers[row], penalty.stiffness[row]
        miss = penalty.misses[row] = smaller(penalty.misses[row] - penalty.aims[row], multiplier / stiffness)
        penalty.pressures[row] = stiffness * (multiplier / stiffness - miss)
        value += miss * (multiplier - 0.5 * stiffness * miss)
    metrics = weigh(point, problem, scored, penalty.pressures, zero(point.links) + 1.0)
    return Metrics(
        value, scored.sum_rate, scored.crlb, metrics.multiplier, metrics.residual_square, scored.regular
    )
