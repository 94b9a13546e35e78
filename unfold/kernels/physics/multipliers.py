"""The constraints' multipliers ν, in units of the objective's slope along W, and the active-set solver."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.physics.constraints import (
    Normals,
    fill_couplings,
    fill_normals,
    fill_slack,
    find_slopes,
    new_normals,
    weigh,
)
from unfold.kernels.physics.links import INTERFERENCE, Balance
from unfold.kernels.physics.objective import Metrics, Point
from unfold.kernels.physics.problem import Problem
from unfold.kernels.physics.structure import Structure, prepare_structure
from unfold.kernels.simd.algebra import copy, fill, solve_linear
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, smaller
from unfold.kernels.simd.lanes import Real, add_product, any_lane, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import FIRST_CEILING_MULTIPLIER, FITTING_RIDGE, FITTING_ROUNDS


class ActiveSet(NamedTuple):
    """To find x ≥ lower with offset + A·x ≥ 0, and one of the two tight in each row. Vectors: [1, rows]."""

    offset: Matrix
    lower: Matrix
    active: Matrix  # 1 where the inequality is taken to be tight, and 0 where x is at its bound
    solution: Matrix  # x
    system: Matrix


@routine
def new_active_set(scratch: Scratch, rows: int) -> ActiveSet:
    return ActiveSet(
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, rows, rows),
    )


@routine
def activate_all(work: ActiveSet, couplings: Matrix, ridge: Real) -> None:
    """Begin with every row that has a normal, and raise A's diagonal by the share `ridge`."""
    for i in range(couplings.rows):
        couplings[i, i] *= 1.0 + ridge
        work.active[i] = where(couplings[i, i] > 0.0, 1.0, 0.0)


@routine
def solve_active_set(work: ActiveSet, couplings: Matrix, rounds: int) -> None:
    """A row stays active while x is above its bound, and becomes active when its inequality fails."""
    rows, solution = couplings.rows, work.solution
    for _ in range(rounds):
        for i in range(rows):
            active = work.active[i] > 0.5
            solution[i] = where(active, -work.offset[i], work.lower[i])
            for j in range(rows):
                work.system[i, j] = where(active, couplings[i, j], 1.0 if i == j else 0.0)
        solve_linear(work.system, solution)
        changes = zero(solution)
        for i in range(rows):
            left = work.offset[i]
            for j in range(rows):
                left = add_product(left, couplings[i, j], solution[j])
            margin = where(work.active[i] > 0.5, solution[i] - work.lower[i], -left)
            after = where((margin > 0.0) & (couplings[i, i] > 0.0), 1.0, 0.0)
            changes += abs(after - work.active[i])
            work.active[i] = after
        if not any_lane(changes > 0.0):
            break
    for i in range(rows):
        solution[i] = larger(solution[i], work.lower[i])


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
