"""The general layer, as in `unfold.nn.general`: W ← W + P·(r + Σ Δx_j·n_j)/λ + m·(last step).

An active set finds the change Δx of the multipliers that keeps every constraint to first order, and one more
solve corrects it from the exact slack. κ, a secant estimate of the curvature that M leaves out, is added to
M's diagonal. Only the start and the last point are restored.
"""

import math
from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.general.constraints import (
    UNBOUNDED,
    combine_normals,
    fill_couplings,
    fill_prices,
    fill_residual,
    fill_slack,
    find_slopes,
    fit_multipliers,
    is_equality,
    linearise,
)
from unfold.kernels.general.driver import (
    EVALUATIONS,
    ITERATIONS,
    Work,
    driver_for,
    keep_if_better,
    restore_point,
)
from unfold.kernels.general.links import heard_product
from unfold.kernels.general.objective import Metrics, receive
from unfold.kernels.general.power import station_of
from unfold.kernels.general.problem import FUNCTION, MEASURE, Problem, Task, constraint_rows, new_beams
from unfold.kernels.general.restoration import first_multipliers
from unfold.kernels.general.structure import apply_structure, prepare_structure
from unfold.kernels.network.controller import Perceptron, choose_controls, new_perceptron
from unfold.kernels.network.packing import Packed
from unfold.kernels.physics.multipliers import activate_all, solve_active_set
from unfold.kernels.simd.algebra import add_scaled, copy, copy_where, fill, inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import coarse_log, larger, signed_log, smaller
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, sqrt, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import (
    ACTIVE_SET_ROUNDS,
    CEILING_MARGIN,
    CONVERGED_GAIN,
    EARLY_GENERAL_GAIN,
    FAR_GENERAL_GAIN,
    GENERAL_CONTROLS,
    GENERAL_FEATURES,
    GENERAL_MOMENTUM,
    GENERAL_RIDGE,
    HEADROOM_RANGE,
    MISS_FLOOR,
    PROMISE_FLOOR,
    SQUARE_FLOOR,
    TINY,
)

_STEP_SIZE, _CURVATURE, _DAMPING, _MOMENTUM, _RETENTION, _FIRST_PULL, _LONGEST_STEP, _MEMORY = range(
    len(GENERAL_CONTROLS)
)
_CONTROLS, _FEATURES = len(GENERAL_CONTROLS), len(GENERAL_FEATURES)
_KAPPA, _STOPPED, _RESTORED = range(3)


class State(NamedTuple):
    step: Matrix  # the last one
    last_residual: Matrix  # r where it began, at the multipliers that it ended with
    last_projections: Matrix  # NᴴW there
    last_multipliers: Matrix
    last_step: Matrix  # these two are copies, for a scene that must not move
    numbers: Matrix  # κ; whether the scene has stopped early; whether the point is the restored last one
    controller: Perceptron


@routine
def _new_state(scratch: Scratch, problem: Problem, weights: Packed) -> State:
    return State(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        real_matrix(scratch, 1, constraint_rows(problem)),
        new_beams(scratch, problem),
        real_matrix(scratch, 1, 3),
        new_perceptron(scratch, 1, _FEATURES, weights.widths.controller, _CONTROLS),
    )


@routine
def _last_curvatures(state: State, work: Work, problem: Problem) -> tuple[Real, Real]:
    """Along the last step Δ, per ‖Δ‖²: the fall of r, and what M without κ had predicted of it."""
    structure, step, one = work.structure, state.step, zero(state.numbers) + 1.0
    length, moved = inner(step, step), work.spare.projections
    add_scaled(moved, work.point.projections, -one, state.last_projections)
    modelled = heard_product(moved, length, structure.prices, structure.damping, problem)
    for station in range(len(problem.shares)):
        own = station_of(step, problem, station)
        modelled = add_product(modelled, structure.diagonal[station], inner(own, own))
    found = inner(step, state.last_residual) - inner(step, work.rows.residual)
    return found / (length + SQUARE_FLOOR), modelled / (length + SQUARE_FLOOR)


@routine
def _fill_features(
    out: Matrix, state: State, work: Work, problem: Problem, found: Real, modelled: Real
) -> None:
    rows, users, none = work.rows, problem.users, zero(out)
    residual, length = (
        inner(rows.residual, rows.residual) + SQUARE_FLOOR,
        inner(state.step, state.step) + SQUARE_FLOOR,
    )
    along, predicted = (
        inner(rows.residual, state.step),
        abs(inner(state.last_residual, state.step)) + PROMISE_FLOOR,
    )
    worst = of_floors = of_stations = none
    for row in range(rows.slack.columns):
        worst = larger(abs(rows.slack[row]) if is_equality(problem, row) else -rows.slack[row], worst)
        of_floors += rows.multipliers[row] if row <= users else none
        of_stations += rows.multipliers[row] if row > users else none
    headroom = smaller(
        larger(work.balance.headroom[0] - 1.0, none + HEADROOM_RANGE[0]), none + HEADROOM_RANGE[1]
    )
    out[0], out[1], out[2] = coarse_log(residual), coarse_log(length), along / sqrt(residual * length)
    out[3], out[4] = coarse_log(predicted), signed_log(along / predicted)
    out[5] = signed_log(state.numbers[_KAPPA])
    out[6] = signed_log(found / (modelled + state.numbers[_KAPPA] + MISS_FLOOR) - 1.0)
    out[7], out[8], out[9] = (
        coarse_log(worst + MISS_FLOOR),
        coarse_log(of_floors + MISS_FLOOR),
        signed_log(of_stations),
    )
    out[10], out[11] = coarse_log(headroom), 1.0 - rows.weights[users]
    out[12] = coarse_log(none + len(problem.shares))


@routine
def _push(state: State, work: Work, problem: Problem, per_step_size: Real) -> None:
    """Take the active set's Δx into the step, the multipliers, their bounds and the last residual."""
    rows, change, one = work.rows, work.rows.active_set.solution, zero(state.numbers) + 1.0
    combine_normals(work.spare.sensing, rows, work.point, problem, change)
    apply_structure(rows.spare, work.structure, work.spare.sensing)
    add_scaled(state.step, state.step, per_step_size, rows.spare)
    add_scaled(state.last_residual, state.last_residual, one, work.spare.sensing)
    add_scaled(rows.multipliers, rows.multipliers, one, change)
    add_scaled(rows.active_set.lower, rows.active_set.lower, -one, change)


@routine
def _move(state: State, work: Work, problem: Problem) -> None:
    """Find the step and the new multipliers, with the controls that have been chosen."""
    point, trial, rows, structure, _, _, _, _ = work
    controls, active_set, step, one = (
        state.controller.output,
        rows.active_set,
        state.step,
        zero(state.numbers) + 1.0,
    )
    step_size, kappa = controls[_STEP_SIZE], controls[_CURVATURE] * state.numbers[_KAPPA]
    fill_prices(structure, rows, point, problem, controls[_DAMPING])
    for station in range(len(problem.shares)):
        structure.diagonal[station] += kappa
    prepare_structure(structure, problem)
    for station in range(len(problem.shares)):
        structure.diagonal[station] -= kappa
    fill_couplings(rows, structure, point, problem)
    activate_all(active_set, rows.couplings, GENERAL_RIDGE * one)
    apply_structure(rows.spare, structure, rows.residual)
    rows.slack[problem.users] -= rows.present[problem.users] * (CEILING_MARGIN + 0.3 * inner(step, step))
    scale(step, controls[_MOMENTUM] + GENERAL_MOMENTUM)
    add_scaled(step, step, 1.0 / step_size, rows.spare)
    find_slopes(active_set.offset, rows, point, problem, step, 0)
    for row in range(rows.slack.columns):
        active_set.offset[row] = step_size * add_product(
            active_set.offset[row], controls[_FIRST_PULL], rows.slack[row]
        )
        active_set.lower[row] = -rows.multipliers[row] / (1.0 + controls[_RETENTION])
        if is_equality(problem, row):
            active_set.lower[row] = where(rows.couplings[row, row] > 0.0, UNBOUNDED, 0.0)
    copy(state.last_residual, rows.residual)
    for corrected in range(2):
        solve_active_set(active_set, rows.couplings, 1 if corrected else ACTIVE_SET_ROUNDS)
        _push(state, work, problem, 1.0 / step_size)
        longest = controls[_LONGEST_STEP] * (1.5 if corrected else 1.0)
        scale(step, smaller(longest / sqrt(inner(step, step) + TINY), one))
        if not corrected:
            add_scaled(trial.beams, point.beams, one, step)
            receive(trial, problem)
            find_slopes(active_set.offset, rows, point, problem, step, problem.users)
            active_set.offset[problem.users] += rows.slack[
                problem.users
            ]  # The cost is known only to first order.
            fill_slack(active_set.offset, trial, problem)
            scale(active_set.offset, step_size)


@routine
def _has_converged(state: State, work: Work, metrics: Metrics, limit: float) -> Mask:
    """Whether the last step's predicted gain, and what the slack still has at stake, are below `limit`."""
    left, rows = abs(inner(state.last_residual, state.step)), work.rows
    for row in range(rows.slack.columns):
        left += abs(rows.multipliers[row] * rows.slack[row])
    return left * metrics.unit < limit * metrics.size


@routine
def _run_layer(
    state: State, work: Work, metrics: Metrics, problem: Problem, task: Task, weights: Packed, index: int
) -> None:
    """Where a FUNCTION gave NaN, the layer only takes back most of the last step."""
    point, rows, numbers, none = work.point, work.rows, state.numbers, zero(state.numbers)
    fill_residual(rows, point, problem, rows.multipliers)
    found, modelled = _last_curvatures(state, work, problem) if index else (none, none)
    _fill_features(state.controller.features, state, work, problem, found, modelled)
    choose_controls(state.controller, weights, index)
    memory, running = state.controller.output[_MEMORY], numbers[_STOPPED] < 0.5
    rejected = ~metrics.usable if task.metric == FUNCTION else none > 0.0
    numbers[_KAPPA] = larger(
        where(rejected, 0.0, found - modelled), numbers[_KAPPA] * memory / (1.0 + memory)
    )
    copy(state.last_projections, point.projections)
    copy(state.last_multipliers, rows.multipliers)
    copy(state.last_step, state.step)
    _move(state, work, problem)
    if any_lane(rejected | ~running):
        scale(state.last_step, where(rejected & running, -0.7, 0.0))
        copy_where(state.step, rejected | ~running, state.last_step)
        copy_where(rows.multipliers, rejected | ~running, state.last_multipliers)
    add_scaled(point.beams, point.beams, none + 1.0, state.step)
    if any_lane(rejected):
        scale(state.step, where(rejected, -3.0 / 7.0, 1.0))  # What is left of the last step.
    work.result[ITERATIONS] += where(running, 1.0, 0.0)


@routine
def _assess(work: Work, metrics: Metrics, problem: Problem, job: Job) -> None:
    """Let the point compete, with its residual. The rows' shares are left as the prices of `Task`."""
    rows, none = work.rows, zero(work.result)
    gain, residual = none, sqrt(fit_multipliers(rows, work.structure, work.point, problem, False))
    if (
        job.check_stationarity
    ):  # From the fitted multipliers: the layers' own may have grown until no step is left.
        gain = fit_multipliers(rows, work.structure, work.point, problem, True)
    keep_if_better(
        work,
        metrics,
        problem,
        residual,
        gain * metrics.unit > FAR_GENERAL_GAIN * metrics.size,
        job.max_iterations < 0,
    )
    scale(rows.shares, metrics.unit)
    rows.shares[problem.users] = rows.shares[problem.users] / metrics.slope


@routine
def _advance(
    state: State, work: Work, metrics: Metrics, problem: Problem, job: Job, task: Task, weights: Packed
) -> bool:
    """The restored start is evaluated first, then the point after each layer, and last its restored copy."""
    rows, point, numbers, none = work.rows, work.point, state.numbers, zero(state.numbers)
    index, depth = (
        0,
        0 if task.purpose == MEASURE else min(len(weights.controller), job.max_iterations),
    )
    while any_lane(work.result[EVALUATIONS] > index + 0.5):
        index += 1
    linearise(rows, point, metrics, problem)
    if not index:
        fill(numbers, 0.0)
        numbers[_STOPPED] = where(work.balance.headroom[0] < 1.0, 1.0, 0.0)
        fill(state.step, 0.0)
        fill(state.last_residual, 0.0)
        fill(rows.multipliers, 1.0 / len(problem.shares))
        if task.purpose != MEASURE:
            first_multipliers(rows, work.balance, point.links, problem)
        for _ in range(2 if len(job.start) and (depth or job.check_stationarity) else 0):
            fit_multipliers(rows, work.structure, point, problem, True)
    if not depth or any_lane(numbers[_RESTORED] > 0.5):
        _assess(work, metrics, problem, job)
        return False
    if index:
        converged = _has_converged(
            state, work, metrics, EARLY_GENERAL_GAIN if job.early_stop else CONVERGED_GAIN
        )
        numbers[_STOPPED] += where(converged, 1.0, 0.0)
    else:
        keep_if_better(work, metrics, problem, none + math.inf, none < 1.0, False)
    running = any_lane(numbers[_STOPPED] < 0.5)
    if running:
        _run_layer(state, work, metrics, problem, task, weights, index)
    if index + 1 == depth or not running:
        restore_point(work, problem)
        numbers[_RESTORED] = 1.0
    return True


_drive = driver_for(_new_state, _advance)


def general_network_kernel(
    scratch: Scratch, batch: Batch, job: Job, output: Output, task: Task, weights: Packed
) -> int:
    return _drive(scratch, batch, job, output, task, weights)
