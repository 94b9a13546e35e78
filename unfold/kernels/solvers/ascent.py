"""L-BFGS on the power limit's surface, with the structure's inverse as its first Hessian.

Under constraints it climbs the augmented Lagrangian f − Σ (max(0, π − ρ·c)² − π²)/(2ρ), with a multiplier π
and a stiffness ρ for each constraint.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from unfold.kernels.physics.constraints import fill_slack, is_constrained, weigh
from unfold.kernels.physics.metric import differentiate_bound
from unfold.kernels.physics.objective import (
    Metrics,
    Point,
    evaluate,
    exceeds,
    is_identifiable,
    new_point,
    score,
)
from unfold.kernels.physics.power import Tangent, make_tangent, new_tangent, prepare_tangent, project
from unfold.kernels.physics.problem import Problem, new_beams
from unfold.kernels.physics.structure import Structure, apply_structure, new_structure, prepare_structure
from unfold.kernels.simd.algebra import add_scaled, copy, inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import smaller
from unfold.kernels.simd.lanes import any_lane, only_lane, sqrt
from unfold.kernels.simd.matrix import Matrix, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import TINY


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


_MEMORY = 12
_LONG_MEMORY = 48
"""Under constraints, where power can move along several flat valleys at once."""
_HALVINGS = 25
_LONGEST_STEP = 0.5
_NOISE = 1e-11
"""A change in f below this share of its size may be rounding, and the slope decides instead."""


class History(NamedTuple):
    steps: Matrix  # the last changes of W, one below the other
    changes: Matrix  # the falls of r that went with them
    curvatures: Matrix  # ⟨step, change⟩
    shares: Matrix  # the two-loop recursion's coefficients
    direction: Matrix
    spare: Matrix
    structure: Structure
    tangent: Tangent
    trial: Point


@routine
def new_history(scratch: Scratch, problem: Problem) -> History:
    return History(
        complex_matrix(scratch, _LONG_MEMORY * problem.columns.rows, problem.streams),
        complex_matrix(scratch, _LONG_MEMORY * problem.columns.rows, problem.streams),
        real_matrix(scratch, 1, _LONG_MEMORY),
        real_matrix(scratch, 1, _LONG_MEMORY),
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        new_structure(scratch, problem),
        new_tangent(scratch, problem),
        new_point(scratch, problem),
    )


@routine
def _slot(stack: Matrix, index: int) -> Matrix:
    rows = stack.rows // _LONG_MEMORY
    top = index % _LONG_MEMORY * rows
    return part(stack, top, top + rows, 0, stack.columns)


@routine
def _precondition(out: Matrix, history: History, problem: Problem, beams: Matrix, vector: Matrix) -> None:
    apply_structure(out, history.structure, problem, vector)
    if problem.per_antenna:
        make_tangent(out, history.tangent, history.structure, problem, beams)


@routine
def _choose_direction(history: History, point: Point, metrics: Metrics, problem: Problem, count: int) -> None:
    """The two-loop recursion over the last of `count` stored pairs."""
    direction, spare, one = history.direction, history.spare, zero(history.shares) + 1.0
    prepare_structure(history.structure, problem, point, 2.0 * one, one / metrics.multiplier, one)
    if problem.per_antenna:
        prepare_tangent(history.tangent, history.structure, problem, point.beams)
    factor, oldest = one, max(0, count - (_LONG_MEMORY if any_lane(is_constrained(problem)) else _MEMORY))
    if count:
        change = _slot(history.changes, count - 1)
        _precondition(direction, history, problem, point.beams, change)
        factor = history.curvatures[(count - 1) % _LONG_MEMORY] / (inner(change, direction) + TINY)
    copy(spare, point.residual)
    for pair in range(count - 1, oldest - 1, -1):
        share = inner(_slot(history.steps, pair), spare) / history.curvatures[pair % _LONG_MEMORY]
        history.shares[pair % _LONG_MEMORY] = share
        add_scaled(spare, spare, -share, _slot(history.changes, pair))
    _precondition(direction, history, problem, point.beams, spare)
    scale(direction, factor)
    for pair in range(oldest, count):
        back = inner(_slot(history.changes, pair), direction) / history.curvatures[pair % _LONG_MEMORY]
        add_scaled(
            direction, direction, history.shares[pair % _LONG_MEMORY] - back, _slot(history.steps, pair)
        )


@routine
def _search_line(
    trial: Point, point: Point, metrics: Metrics, direction: Matrix, problem: Problem, penalty: Penalty
) -> tuple[Metrics, bool]:
    """Halve the step until f rises enough. Says whether it did, with the point in `trial`."""
    slope, identifiable = inner(point.residual, direction), is_identifiable(metrics, problem)
    if not any_lane(slope > 0.0):
        return metrics, False
    length = zero(point.links) + min(1.0, _LONGEST_STEP / math.sqrt(only_lane(inner(direction, direction))))
    noise = _NOISE * (abs(metrics.value) + metrics.multiplier)
    for _ in range(_HALVINGS):
        add_scaled(trial.beams, point.beams, length, direction)
        project(trial.beams, problem.per_antenna)
        tried = evaluate_penalised(trial, problem, penalty)
        enough = metrics.value + 1e-4 * length * slope * metrics.multiplier
        if any_lane(
            (length * slope * metrics.multiplier < noise) & (inner(trial.residual, direction) > -slope)
        ):
            enough = metrics.value - noise
        if any_lane(exceeds(tried.value, is_identifiable(tried, problem), enough, identifiable)):
            return tried, True
        length *= 0.5
    return metrics, False


@routine
def _remember(history: History, point: Point, trial: Point, count: int) -> int:
    """Store the pair if its curvature is positive. Returns the new count."""
    step, change, minus = history.direction, history.spare, zero(history.shares) - 1.0
    add_scaled(step, trial.beams, minus, point.beams)
    add_scaled(change, point.residual, minus, trial.residual)
    curvature = inner(step, change)
    if not any_lane(curvature > 1e-12 * sqrt(inner(step, step) * inner(change, change)) + TINY):
        return 0
    copy(_slot(history.steps, count), step)
    copy(_slot(history.changes, count), change)
    history.curvatures[count % _LONG_MEMORY] = curvature
    return count + 1


@routine
def ascend(
    history: History,
    point: Point,
    problem: Problem,
    penalty: Penalty,
    tolerance: float,
    budget: int,
    count: Any,
) -> tuple[Metrics, np.intp, int]:
    """Move `point`, its beams and links, until the tolerance, the budget, or no step gives a rise.

    `count` pairs of an earlier run are still in `history`. Returns metrics, iterations and the new count.
    """
    result, trial = point, history.trial
    metrics = evaluate_penalised(point, problem, penalty)
    iterations = np.intp(0)  # For a literal 0, Numba would compile each callee twice.
    while iterations < budget and any_lane(sqrt(metrics.residual_square) > tolerance):
        _choose_direction(history, point, metrics, problem, count)
        metrics, risen = _search_line(trial, point, metrics, history.direction, problem, penalty)
        if risen:
            count = _remember(history, point, trial, count)
            point, trial = trial, point
            iterations += 1
        elif count:
            count = np.intp(0)
        else:
            break
    copy(result.beams, point.beams)
    copy(result.links, point.links)
    return metrics, iterations, count
