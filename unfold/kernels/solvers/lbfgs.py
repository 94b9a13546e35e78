"""The exact solver: L-BFGS, and under floors or a ceiling an augmented Lagrangian around it."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.arguments import BUILT_IN, Batch, Job, Output
from unfold.kernels.driver import PLAIN_START, driver_for
from unfold.kernels.physics.constraints import (
    fill_couplings,
    fill_normals,
    is_constrained,
    meets_constraints,
    restore,
)
from unfold.kernels.physics.links import Balance, balance_users, new_balance
from unfold.kernels.physics.multipliers import (
    Multipliers,
    first_multipliers,
    fit_multipliers,
    new_multipliers,
)
from unfold.kernels.physics.objective import (
    Metrics,
    Point,
    evaluate,
    exceeds,
    is_identifiable,
    new_point,
    objective_size,
)
from unfold.kernels.physics.problem import Problem, new_problem, sizes_of
from unfold.kernels.physics.status import Outcome, solver_outcome
from unfold.kernels.physics.structure import prepare_structure
from unfold.kernels.simd.algebra import copy, fill, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import any_lane, only_lane, sqrt, where
from unfold.kernels.simd.matrix import zero
from unfold.kernels.simd.memory import Scratch
from unfold.kernels.solvers.ascent import (
    History,
    Penalty,
    ascend,
    evaluate_penalised,
    new_history,
    new_penalty,
)

_ROUNDS = 200
_ROUND_ITERATIONS = 100
"""At most. Along a flat valley the multipliers and the stiffness go stale before a round converges."""
_FIRST_STIFFNESS, _LARGEST_STIFFNESS = 0.2, 1e8
_FIRST_PRECISION = 3e-2
_ROUNDING = 1e-14


class Work(NamedTuple):
    history: History
    penalty: Penalty
    balance: Balance
    multipliers: Multipliers
    current: Point  # where the ascent stands
    restored: Point


class Schedule(NamedTuple):
    stiffness: float
    precision: float  # the residual at which a round ends
    aim: float  # how far under the ceiling
    miss: float  # the last round's largest


@routine
def _assess(work: Work, source: Point, problem: Problem) -> Metrics:
    """Restore `source` into `work.restored`, and fit multipliers there. A second pass mends the rounding."""
    restored = work.restored
    copy(restored.beams, source.beams)
    for _ in range(2):
        restore(restored.beams, restored.beams, work.balance, problem, work.multipliers.normals.gains)
    plain = evaluate(restored, problem)
    metrics, _ = fit_multipliers(work.multipliers, work.history.structure, restored, problem, plain)
    scale(work.multipliers.values, plain.multiplier)
    return metrics


@routine
def _stiffen(work: Work, problem: Problem, stiffness: float) -> None:
    """ρ = stiffness·μ/A_ii, so that every constraint is equally stiff in the metric of the first Hessian."""
    point, normals, structure = work.current, work.multipliers.normals, work.history.structure
    metrics, one = evaluate_penalised(point, problem, work.penalty), zero(point.links) + 1.0
    prepare_structure(structure, problem, point, 2.0 * one, one / metrics.multiplier, one)
    fill_normals(normals, point, problem, metrics.crlb)
    fill_couplings(normals, structure, problem, point.beams)
    for row in range(problem.users + 1):
        coupling = normals.couplings[row, row]
        work.penalty.stiffness[row] = stiffness * metrics.multiplier / where(coupling > 0.1, coupling, 0.1)


@routine
def _next_multipliers(work: Work, problem: Problem) -> float:
    """π ← max(0, π − ρ·c). Returns the largest miss."""
    evaluate_penalised(work.current, problem, work.penalty)
    copy(work.penalty.multipliers, work.penalty.pressures)
    worst = 0.0
    for row in range(problem.users + 1):
        worst = max(worst, abs(only_lane(work.penalty.misses[row])))
    return worst


@routine
def _begin(work: Work, problem: Problem, metrics: Metrics) -> None:
    """From the restored start. Fitted multipliers are worth having only near a solution."""
    penalty = work.penalty
    copy(work.current.beams, work.restored.beams)
    copy(penalty.multipliers, work.multipliers.values)
    if not any_lane(metrics.residual_square < 0.01):
        first_multipliers(penalty.multipliers, work.balance, work.restored.links, problem)
        scale(penalty.multipliers, evaluate(work.current, problem).multiplier)
    fill(penalty.aims, 0.0)
    fill(penalty.stiffness, 1e-9 * only_lane(metrics.multiplier))


@routine
def _next_schedule(schedule: Schedule, miss: float, tolerance: float, converged: bool) -> Schedule:
    """Stiffen if the misses fall slowly, and ask of the next round about as much as they leave to gain.

    After a round that `converged` but did not end the run, less of the ceiling is left unused.
    """
    stiffness, precision, aim, last_miss = schedule
    if miss > 0.25 * last_miss and miss > 3.0 * precision:
        stiffness = min(3.0 * stiffness, _LARGEST_STIFFNESS)
    useful = min(max(0.3 * miss, 0.03 * precision), 0.3 * precision)
    needed = min(0.3 * tolerance, 0.7 * precision)
    return Schedule(stiffness, max(useful, needed), max(0.1 * aim, 1e-12) if converged else aim, miss)


@routine
def _is_better(metrics: Metrics, kept: Metrics, problem: Problem) -> bool:
    level = kept.value - _ROUNDING * objective_size(kept, problem)
    return any_lane(
        exceeds(metrics.value, is_identifiable(metrics, problem), level, is_identifiable(kept, problem))
    )


@routine
def _under_constraints(work: Work, best: Point, problem: Problem, job: Job) -> Outcome:
    """`best` goes from the start to the best restored point, or to the last if none meets the ceiling."""
    balance_users(work.balance, problem)
    kept = metrics = _assess(work, best, problem)
    _begin(work, problem, metrics)
    tolerance, iterations, pairs, met = min(job.tolerance, 1e-2), np.intp(0), np.intp(0), False
    precision = min(_FIRST_PRECISION, only_lane(sqrt(kept.residual_square)))
    schedule = Schedule(_FIRST_STIFFNESS, precision, 0.03 * tolerance, np.inf)
    for done in range(_ROUNDS):
        meets = any_lane(meets_constraints(work.restored.links, metrics, problem))
        converged = meets and any_lane(sqrt(metrics.residual_square) < tolerance)
        usable = any_lane(metrics.multiplier > 0.0)  # False for NaN.
        if not done or (meets and _is_better(metrics, kept, problem)) or (usable and not met):
            kept, met = metrics, meets
            copy(best.beams, work.restored.beams)
            copy(best.links, work.restored.links)
            if converged and (not done or schedule.miss < 0.1 * tolerance):
                break
        if iterations >= job.max_iterations or any_lane(work.balance.headroom[0] < 1.0):
            break
        work.penalty.aims[problem.users] = where(problem.bounds[problem.users] > 0.0, schedule.aim, 0.0)
        _stiffen(work, problem, schedule.stiffness)
        budget, precision = min(job.max_iterations - iterations, _ROUND_ITERATIONS), schedule.precision
        _, spent, pairs = ascend(work.history, work.current, problem, work.penalty, precision, budget, pairs)
        iterations += spent
        schedule = _next_schedule(schedule, _next_multipliers(work, problem), tolerance, converged)
        metrics = _assess(work, work.current, problem)
    return solver_outcome(kept, iterations)


@routine
def _without_constraints(
    work: tuple[History, Penalty], point: Point, metrics: Metrics, problem: Problem, job: Job
) -> Outcome:
    history, penalty = work
    metrics, iterations, _ = ascend(
        history, point, problem, penalty, job.tolerance, job.max_iterations, np.intp(0)
    )
    return solver_outcome(metrics, iterations)


@routine
def _iterate(work: Work, point: Point, metrics: Metrics, problem: Problem, job: Job) -> Outcome:
    if any_lane(is_constrained(problem)):
        return _under_constraints(work, point, problem, job)
    return _without_constraints((work.history, work.penalty), point, metrics, problem, job)


_drive, _drive_without_constraints = driver_for(_iterate), driver_for(_without_constraints)


def lbfgs_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    problem, stage = new_problem(scratch, sizes_of(batch, job, output))
    work = Work(
        new_history(scratch, problem),
        new_penalty(scratch, problem.users + 1),
        new_balance(scratch, problem),
        new_multipliers(scratch, problem),
        new_point(scratch, problem),
        new_point(scratch, problem),
    )
    return _drive(work, PLAIN_START, scratch, problem, stage, batch, job, output)


def shaped_lbfgs_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    """For scenes of one shape without constraints."""
    problem, stage = new_problem(scratch, BUILT_IN[0])
    work = new_history(scratch, problem), new_penalty(scratch, 0)
    return _drive_without_constraints(work, PLAIN_START, scratch, problem, stage, batch, job, output)
