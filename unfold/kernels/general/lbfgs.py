"""The general solver: L-BFGS with a line search on an augmented Lagrangian, one trial point at a time.

It climbs f/unit − Σ (max(0, x − ρ·c)² − x²)/(2ρ). The first inverse Hessian is that of M + 2·Σ ρ·n·nᴴ over
the active rows, by Woodbury's identity. The multipliers are renewed once a step predicts less gain than
their change would cost. Near a solution the point is restored and assessed, and only such points are kept.
"""

import math
from typing import Any, NamedTuple

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.general.constraints import (
    combine_normals,
    fill_couplings,
    fill_prices,
    fill_residual,
    find_slopes,
    fit_multipliers,
    is_equality,
    linearise,
)
from unfold.kernels.general.driver import (
    EVALUATIONS,
    ITERATIONS,
    RANK,
    RESIDUAL,
    UNFINISHED,
    Work,
    driver_for,
    keep_if_better,
    restore_point,
)
from unfold.kernels.general.objective import Metrics, is_identifiable
from unfold.kernels.general.problem import Problem, Task, constraint_rows, new_beams, rows_of
from unfold.kernels.general.restoration import first_multipliers
from unfold.kernels.general.structure import apply_structure, prepare_structure
from unfold.kernels.simd.algebra import add_scaled, copy, fill, inner, invert_symmetric, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import add_product, any_lane, only_lane, sqrt
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import NEARLY_FULL, TINY

_MEMORY = 64
_FLOOR_STIFFNESS, _STIFFNESS_OF_REST = 0.03, 0.3
"""ρ at first. Soft floors let the ascent follow curved valleys."""
_LONGEST_ROUND = 40
"""Steps between two renewals of the multipliers."""
_NOISE = 1e-11
"""A change in f below this share of its size may be rounding, and the slope decides instead."""
_ASSESSED, _RESUMED, _TRIED = range(3)
"""Why a point is evaluated: it is a restored one, it is where the ascent stands, or it is a trial."""
_MOST_STALLS = 4.5
"""Failed line searches that end a run. Each accepted step forgives a tenth of them."""
_HOPELESS_MULTIPLIER = 1e7
"""A ceiling whose multiplier has grown this far cannot be met from here."""
_LONGEST_STEP = 0.5

# The places in `State.numbers`.
_PHASE = 0
_VALUE, _IDENTIFIABLE = 1, 2  # of the augmented Lagrangian, where the ascent stands
_UNIT, _COST_SLOPE = 3, 4  # the units of the gradient and of the ceiling's slack, fixed between renewals
_SLOPE, _LENGTH = 5, 6  # along the direction, and the share of it that is being tried
_PAIRS, _SCALE = 7, 8  # how many pairs have been stored, and the factor on M's diagonal
_STIFFNESS, _LAST_MISS, _SINCE_RENEWAL = 9, 10, 11  # the factor on ρ, and the last renewal's miss and age
_TRIGGER = 12  # the residual and the miss below which a point is restored and assessed
_STALLS = 13
_NUMBERS = 14


class State(NamedTuple):
    beams: Matrix  # where the ascent stands
    residual: Matrix  # the augmented Lagrangian's gradient there
    direction: Matrix
    steps: Matrix  # the last changes of W, one below the other
    changes: Matrix  # the falls of r that went with them
    pairs: Matrix  # [2, memory]: each ⟨step, change⟩, and the two-loop recursion's coefficients
    multipliers: Matrix  # x; the rows' own are max(0, x − ρ·c)
    numbers: Matrix


@routine
def _new_state(scratch: Scratch, problem: Problem, _: Any) -> State:
    return State(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        complex_matrix(scratch, _MEMORY * problem.columns.rows, problem.streams),
        complex_matrix(scratch, _MEMORY * problem.columns.rows, problem.streams),
        real_matrix(scratch, 2, _MEMORY),
        real_matrix(scratch, 1, constraint_rows(problem)),
        real_matrix(scratch, 1, _NUMBERS),
    )


@routine
def _slot(stack: Matrix, index: int) -> Matrix:
    rows = stack.rows // _MEMORY
    return rows_of(stack, index % _MEMORY * rows, (index % _MEMORY + 1) * rows)


@routine
def _stiffness(state: State, problem: Problem, row: int) -> float:
    """ρ. A gain grows with a station's power, and so faster than a penalty on its logarithm unless ρ > x."""
    factor = only_lane(state.numbers[_STIFFNESS])
    if row <= problem.users:
        return factor * (_FLOOR_STIFFNESS if row < problem.users else _STIFFNESS_OF_REST)
    return factor * _STIFFNESS_OF_REST + 3.0 * abs(only_lane(state.multipliers[row]))


@routine
def _penalise(state: State, work: Work, metrics: Metrics, problem: Problem) -> tuple[float, float, float]:
    """Fill the rows' multipliers and residual. Returns the value, the worst miss and a renewal's cost."""
    rows, value, worst, cost = work.rows, only_lane(metrics.value / state.numbers[_UNIT]), 0.0, 0.0
    for row in range(rows.slack.columns):
        multiplier, stiffness = only_lane(state.multipliers[row]), _stiffness(state, problem, row)
        miss = only_lane(rows.slack[row])
        if row == problem.users:  # Nothing restores the ceiling, so it aims a little lower.
            miss -= 0.3 * min(only_lane(state.numbers[_TRIGGER]), 1e-4) * only_lane(rows.present[row])
        if not any_lane(rows.present[row] > 0.5):
            miss = multiplier / stiffness
        elif not is_equality(problem, row):
            miss = min(miss, multiplier / stiffness)
        rows.multipliers[row] = stiffness * (multiplier / stiffness - miss)
        value += miss * (multiplier - 0.5 * stiffness * miss)
        worst, cost = max(worst, abs(miss)), cost + 0.5 * stiffness * miss * miss
    fill_residual(rows, work.point, problem, rows.multipliers)
    return value, worst, cost


@routine
def _prepare_hessian(state: State, work: Work, problem: Problem) -> None:
    """P, and in the active set's system the inverse of diag(1/ρ) + A over the active rows."""
    rows, structure, one = work.rows, work.structure, zero(state.numbers) + 1.0
    fill_prices(structure, rows, work.point, problem, one)
    scale(structure.diagonal, state.numbers[_SCALE])
    prepare_structure(structure, problem)
    fill_couplings(rows, structure, work.point, problem)
    active, system = rows.active_set.active, rows.active_set.system
    for i in range(system.rows):
        active[i] = 1.0 if is_equality(problem, i) or any_lane(rows.multipliers[i] > 0.0) else 0.0
        for j in range(i + 1):
            system[i, j] = rows.couplings[i, j] * active[i] * active[j]
        system[i, i] = system[i, i] * (1.0 + 1e-12) + 1.0 / _stiffness(state, problem, i)
    invert_symmetric(system, rows.active_set.offset)


@routine
def _precondition(out: Matrix, work: Work, problem: Problem, vector: Matrix) -> None:
    rows, active_set = work.rows, work.rows.active_set
    apply_structure(out, work.structure, vector)
    find_slopes(active_set.offset, rows, work.point, problem, out, 0)
    for i in range(rows.slack.columns):
        total = zero(rows.slack)
        for j in range(rows.slack.columns):
            total = add_product(total, active_set.system[i, j], active_set.offset[j])
        rows.shares[i] = total * active_set.active[i]
    combine_normals(work.spare.sensing, rows, work.point, problem, rows.shares)
    apply_structure(rows.spare, work.structure, work.spare.sensing)
    add_scaled(out, out, zero(rows.slack) - 1.0, rows.spare)


@routine
def _choose_direction(state: State, work: Work, problem: Problem) -> float:
    """The two-loop recursion from the rows' residual. Returns the slope along the direction."""
    direction, rest, count = state.direction, work.spare.beams, int(only_lane(state.numbers[_PAIRS]))
    oldest = max(0, count - _MEMORY)
    copy(rest, work.rows.residual)
    for pair in range(count - 1, oldest - 1, -1):
        share = state.pairs[1, pair % _MEMORY] = (
            inner(_slot(state.steps, pair), rest) / state.pairs[0, pair % _MEMORY]
        )
        add_scaled(rest, rest, -share, _slot(state.changes, pair))
    _precondition(direction, work, problem, rest)
    for pair in range(oldest, count):
        back = inner(_slot(state.changes, pair), direction) / state.pairs[0, pair % _MEMORY]
        add_scaled(direction, direction, state.pairs[1, pair % _MEMORY] - back, _slot(state.steps, pair))
    return only_lane(inner(work.rows.residual, direction))


@routine
def _remember(state: State, work: Work) -> bool:
    """Store the pair of the accepted step, if its curvature is positive. Says whether it was."""
    step, change, minus = state.direction, work.spare.beams, zero(state.numbers) - 1.0
    add_scaled(step, work.point.beams, minus, state.beams)
    add_scaled(change, state.residual, minus, work.rows.residual)
    curvature, count = inner(step, change), int(only_lane(state.numbers[_PAIRS]))
    if not any_lane(curvature > 1e-12 * sqrt(inner(step, step) * inner(change, change)) + TINY):
        state.numbers[_PAIRS], state.numbers[_SCALE] = 0.0, 0.5 * state.numbers[_SCALE] + 1e-4
        return False
    copy(_slot(state.steps, count), step)
    copy(_slot(state.changes, count), change)
    state.pairs[0, count % _MEMORY], state.numbers[_PAIRS] = curvature, count + 1.0
    return True


@routine
def _rescale(state: State, work: Work, problem: Problem) -> None:
    """Move the scale of M's diagonal toward the Barzilai-Borwein ratio of the last pair.

    It aims at a first Hessian that is 1.6 times too soft, which saves steps along flat valleys.
    """
    last = int(only_lane(state.numbers[_PAIRS])) - 1
    _precondition(state.direction, work, problem, _slot(state.changes, last))
    ratio = only_lane(inner(_slot(state.changes, last), state.direction) / state.pairs[0, last % _MEMORY])
    factor = min(max(ratio / 1.6, 0.1), 10.0) ** 0.3
    state.numbers[_SCALE] = min(max(only_lane(state.numbers[_SCALE]) * factor, 1e-3), 1e12)


@routine
def _renew(state: State, work: Work, metrics: Metrics, problem: Problem, miss: float, settled: bool) -> None:
    """x ← max(0, x − ρ·c), in the units of this point. ρ grows if the misses fall slowly."""
    numbers, rows = state.numbers, work.rows
    ratio = numbers[_UNIT] / metrics.unit
    if abs(only_lane(ratio) - 1.0) < 0.3 and abs(only_lane(numbers[_COST_SLOPE] / metrics.slope) - 1.0) < 0.3:
        copy(state.multipliers, rows.multipliers)
    else:
        fill(state.multipliers, 0.0)
        add_scaled(state.multipliers, state.multipliers, ratio, rows.multipliers)
        state.multipliers[problem.users] *= metrics.slope / numbers[_COST_SLOPE]
        numbers[_UNIT], numbers[_COST_SLOPE], numbers[_PAIRS] = metrics.unit, metrics.slope, 0.0
        linearise(rows, work.point, metrics, problem)
    if (
        (settled or miss > 0.3)
        and miss > 0.5 * only_lane(numbers[_LAST_MISS])
        and miss > 0.1 * only_lane(numbers[_TRIGGER])
    ):
        numbers[_STIFFNESS] = min(2.0 * only_lane(numbers[_STIFFNESS]), 1e8)
    numbers[_LAST_MISS], numbers[_SINCE_RENEWAL] = miss, 0.0


@routine
def _begin(state: State, work: Work, metrics: Metrics, problem: Problem, tolerance: float) -> None:
    """From the restored start, with the multipliers that fit it."""
    numbers = state.numbers
    fill(numbers, 0.0)
    numbers[_UNIT], numbers[_COST_SLOPE] = metrics.unit, metrics.slope
    numbers[_SCALE] = numbers[_STIFFNESS] = 1.0
    numbers[_LAST_MISS], numbers[_TRIGGER] = math.inf, 0.7 * tolerance
    first_multipliers(work.rows, work.balance, work.point.links, problem)
    for _ in range(2):
        fit_multipliers(work.rows, work.structure, work.point, problem, True)
    copy(state.multipliers, work.rows.multipliers)
    copy(state.beams, work.point.beams)


@routine
def _is_spent(work: Work, job: Job) -> bool:
    return any_lane(work.result[ITERATIONS] > job.max_iterations - 0.5)


@routine
def _assess(state: State, work: Work, metrics: Metrics, problem: Problem, job: Job) -> bool:
    """Let a restored point compete. Says whether the run goes on, from where the ascent stood."""
    rows, numbers, result, tolerance = work.rows, state.numbers, work.result, min(job.tolerance, 1e-2)
    linearise(rows, work.point, metrics, problem)
    residual = sqrt(fit_multipliers(rows, work.structure, work.point, problem, False))
    keep_if_better(work, metrics, problem, residual, zero(numbers) > 0.0, True)
    converged = (result[RANK] > 1.0) & (result[RESIDUAL] < tolerance) & (result[UNFINISHED] < 0.5)
    if any_lane(converged | (work.balance.headroom[0] < 1.0)) or _is_spent(work, job):
        return False
    if any_lane(result[EVALUATIONS] > 0.5):
        numbers[_TRIGGER] *= 0.3
    else:
        _begin(state, work, metrics, problem, tolerance)
    copy(work.point.beams, state.beams)
    numbers[_PHASE] = _RESUMED
    return not any_lane((numbers[_STALLS] > _MOST_STALLS) | (numbers[_TRIGGER] < 1e-15))


@routine
def _ask_for_assessment(state: State, work: Work, problem: Problem) -> None:
    restore_point(work, problem)
    state.numbers[_PHASE] = _ASSESSED


@routine
def _is_accepted(state: State, work: Work, value: float, identifiable: bool) -> bool:
    numbers = state.numbers
    before, slope = only_lane(numbers[_VALUE]), only_lane(numbers[_SLOPE])
    if identifiable != any_lane(numbers[_IDENTIFIABLE] > 0.5):
        return identifiable
    gain, noise = only_lane(numbers[_LENGTH]) * slope, _NOISE * (abs(before) + 1.0)
    if gain < noise:
        return value > before - noise and only_lane(inner(work.rows.residual, state.direction)) > -slope
    return value > before + 1e-4 * gain


@routine
def _step_back(state: State, work: Work, problem: Problem, job: Job) -> None:
    """After a rejected trial: try a shorter step, or if none is left, begin again without the pairs."""
    numbers, beams = state.numbers, work.point.beams
    numbers[_LENGTH] *= 0.3
    visible = numbers[_LENGTH] * sqrt(inner(state.direction, state.direction)) > 1e-14
    if any_lane(visible & (numbers[_LENGTH] > 1e-7)) and not _is_spent(work, job):
        add_scaled(beams, state.beams, numbers[_LENGTH], state.direction)
        return
    copy(beams, state.beams)
    numbers[_PHASE], numbers[_PAIRS], numbers[_SINCE_RENEWAL] = _RESUMED, 0.0, math.inf
    numbers[_STALLS] += 1.0
    if _is_spent(work, job) or any_lane(numbers[_STALLS] > _MOST_STALLS):
        _ask_for_assessment(state, work, problem)


@routine
def _step_on(
    state: State, work: Work, metrics: Metrics, problem: Problem, penalised: tuple[float, float, float]
) -> None:
    """From where the ascent stands to the next trial point, with new multipliers if they are due."""
    numbers, (value, miss, renewal) = state.numbers, penalised
    slope = _choose_direction(state, work, problem)
    settled = slope < 0.1 * renewal
    if settled or any_lane(numbers[_SINCE_RENEWAL] > _LONGEST_ROUND):
        _renew(state, work, metrics, problem, miss, settled)
        value = _penalise(state, work, metrics, problem)[0]
        slope = _choose_direction(state, work, problem)
    copy(state.residual, work.rows.residual)
    numbers[_PHASE], numbers[_VALUE], numbers[_SLOPE], numbers[_LENGTH] = _TRIED, math.inf, 0.0, 0.0
    if slope > 0.0:  # Otherwise the same point is tried again, and rejected.
        length = math.sqrt(only_lane(inner(state.direction, state.direction)) + TINY)
        numbers[_VALUE], numbers[_SLOPE], numbers[_LENGTH] = value, slope, min(1.0, _LONGEST_STEP / length)
        add_scaled(work.point.beams, state.beams, numbers[_LENGTH], state.direction)


@routine
def _advance(
    state: State, work: Work, metrics: Metrics, problem: Problem, job: Job, task: Task, extra: Any
) -> bool:
    numbers, rows = state.numbers, work.rows
    phase = int(only_lane(numbers[_PHASE])) if any_lane(work.result[EVALUATIONS] > 0.5) else _ASSESSED
    if phase == _ASSESSED:
        return _assess(state, work, metrics, problem, job)

    value, cost, size, usable = metrics.value, metrics.cost, metrics.size, metrics.usable
    linearise(
        rows, work.point, Metrics(value, cost, numbers[_COST_SLOPE], numbers[_UNIT], size, usable), problem
    )
    penalised, remembered = _penalise(state, work, metrics, problem), False
    uncapped = ~(problem.bounds[problem.users] < math.inf)
    identifiable = any_lane(is_identifiable(metrics, problem) & (usable | uncapped))
    work.result[ITERATIONS] += 1.0
    if phase == _TRIED:
        if not _is_accepted(state, work, penalised[0], identifiable):
            _step_back(state, work, problem, job)
            return True
        remembered = _remember(state, work)
        numbers[_SINCE_RENEWAL] += 1.0
        numbers[_STALLS] *= 0.9
    copy(state.beams, work.point.beams)
    numbers[_IDENTIFIABLE] = 1.0 if identifiable else 0.0

    trigger = only_lane(numbers[_TRIGGER])
    residual = only_lane(sqrt(inner(rows.residual, rows.residual)) * numbers[_UNIT] / metrics.unit)
    near = residual < trigger and penalised[1] < (
        min(trigger, 0.3 * NEARLY_FULL) if problem.full_power else trigger
    )
    if any_lane(rows.multipliers[problem.users] > _HOPELESS_MULTIPLIER):
        numbers[_STALLS] = math.inf
    if (near and phase == _TRIED) or _is_spent(work, job) or any_lane(numbers[_STALLS] > _MOST_STALLS):
        _ask_for_assessment(state, work, problem)
        return True
    _prepare_hessian(state, work, problem)
    if remembered:
        _rescale(state, work, problem)
    _step_on(state, work, metrics, problem, penalised)
    return True


_drive = driver_for(_new_state, _advance)


def general_lbfgs_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output, task: Task) -> int:
    return _drive(scratch, batch, job, output, task, 0)
