"""The constraints' multipliers ν, in units of the objective's slope along W: first ones, and the best fit."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.physics.active_set import ActiveSet, activate_all, new_active_set, solve_active_set
from unfold.kernels.physics.balance import Balance
from unfold.kernels.physics.constraints import fill_slack, weigh
from unfold.kernels.physics.normals import Normals, fill_couplings, fill_normals, find_slopes, new_normals
from unfold.kernels.physics.objective import INTERFERENCE, Metrics, Point
from unfold.kernels.physics.problem import Problem
from unfold.kernels.physics.structure import Structure, prepare_structure
from unfold.kernels.simd.algebra import copy, fill
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, smaller
from unfold.kernels.simd.lanes import Real, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import FIRST_CEILING_MULTIPLIER, FITTING_RIDGE, FITTING_ROUNDS


class Multipliers(NamedTuple):
    values: Matrix  # ν: [1, users + 1]
    slack: Matrix  # c, likewise
    normals: Normals
    active_set: ActiveSet


@routine
def new_multipliers(scratch: Scratch, problem: Problem) -> Multipliers:
    rows = problem.users + 1
    return Multipliers(
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        new_normals(scratch, problem),
        new_active_set(scratch, rows),
    )


@routine
def first_multipliers(values: Matrix, balance: Balance, links: Matrix, problem: Problem) -> None:
    """ν_k = q_k·I_k/√headroom."""
    factor = 1.0 / sqrt(larger(balance.headroom[0], zero(values) + 1.0))
    for k in range(problem.users):
        values[k] = balance.uplink[k] * links[INTERFERENCE, k] * factor
    values[problem.users] = where(problem.bounds[problem.users] > 0.0, FIRST_CEILING_MULTIPLIER, 0.0)


@routine
def fit_multipliers(
    work: Multipliers, structure: Structure, point: Point, problem: Problem, plain: Metrics
) -> tuple[Metrics, Real]:
    """The ν ≥ 0 that minimise ‖r + Σ ν·n‖² + Σ (ν·c)², after `evaluate` has given `plain`.

    Returns the metrics with that sum, divided by μ² like r², as the residual's square. The second value
    estimates, in units of μ, what using up the slack of constraints that have a multiplier would gain.
    """
    normals, active_set, none = work.normals, work.active_set, zero(work.values)
    fill_slack(work.slack, point.links, plain.crlb, problem)
    fill_normals(normals, point, problem, plain.crlb)
    prepare_structure(structure, problem, point, none + 1.0, none, none)  # P = I
    fill_couplings(normals, structure, problem, point.beams)
    for row in range(problem.users + 1):
        normals.couplings[row, row] += 2.0 * squared(work.slack[row])
    find_slopes(active_set.offset, normals, problem, point.beams, point.residual)
    fill(active_set.lower, 0.0)
    activate_all(active_set, normals.couplings, none + FITTING_RIDGE)
    solve_active_set(active_set, normals.couplings, np.intp(FITTING_ROUNDS))
    copy(work.values, active_set.solution)

    metrics = weigh(point, problem, plain, work.values, plain.multiplier)
    square, unused = metrics.residual_square, none
    for row in range(problem.users + 1):
        share = work.values[row] * (plain.multiplier / metrics.multiplier)
        square += squared(share * work.slack[row])
        unused += share * smaller(work.slack[row], 0.25 * share * normals.couplings[row, row])
    return Metrics(plain.value, plain.sum_rate, plain.crlb, metrics.multiplier, square, plain.regular), unused
