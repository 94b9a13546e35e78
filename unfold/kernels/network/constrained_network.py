"""The network under floors or a ceiling. After each layer a restored copy competes for the best point."""

from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output, Sizes
from unfold.kernels.driver import driver_for
from unfold.kernels.network.constrained_step import ConstrainedLayer, constrained_step, new_constrained_layer
from unfold.kernels.network.controller import choose_controls
from unfold.kernels.network.features import Last, fill_constraint_features, fill_scene_features
from unfold.kernels.network.packing import Packed, Widths
from unfold.kernels.physics.constraints import fill_slack, meets_constraints, restore, weigh
from unfold.kernels.physics.links import Balance, balance_users, new_balance
from unfold.kernels.physics.metric import differentiate_bound
from unfold.kernels.physics.multipliers import first_multipliers, fit_multipliers
from unfold.kernels.physics.objective import Metrics, Point, evaluate, is_identifiable, objective_size, score
from unfold.kernels.physics.power import Tangent, new_tangent
from unfold.kernels.physics.problem import Problem, new_beams, new_problem
from unfold.kernels.physics.status import Outcome, is_far_from_stationary
from unfold.kernels.simd.algebra import copy, copy_where, fill
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import EARLY_CONSTRAINED_GAIN


class Work(NamedTuple):
    layer: ConstrainedLayer
    balance: Balance
    best: Matrix
    last_slack: Matrix
    tangent: Tangent  # empty
    weights: Packed


class Best(NamedTuple):
    value: Real
    rank: Real


@routine
def _rank(links: Matrix, metrics: Metrics, problem: Problem) -> Real:
    """0 for a point that misses a constraint, of which the last counts; 2, or 3 if it is identifiable."""
    rank = where(is_identifiable(metrics, problem), 3.0, 2.0)
    return where(meets_constraints(links, metrics, problem), rank, 0.0)


@routine
def _priced(values: Matrix, slack: Matrix, unit: Real) -> Real:
    """What the multipliers add to the objective in the Lagrangian."""
    total = zero(values)
    for row in range(values.columns):
        total = add_product(total, values[row], slack[row])
    return total * unit


@routine
def _move(
    work: Work, point: Point, metrics: Metrics, last: Last, problem: Problem, unit: Real, index: int
) -> Last:
    """One layer. The controller sees the last step's gain in the Lagrangian, at the present multipliers."""
    layer, (values, slack, _, _) = work.layer, work.layer.multipliers
    features, before = layer.controller.features, Last(metrics.value, metrics.residual_square, zero(values))
    if index:
        shift = _priced(values, work.last_slack, unit) - _priced(values, slack, unit)
        before = Last(last.value + shift, last.residual_square, last.predicted_gain)
    fill_scene_features(features, problem, point, metrics, before, layer.step)
    fill_constraint_features(features, problem, metrics, values, slack, unit, work.balance.headroom[0])
    choose_controls(layer.controller, work.weights, index)
    copy(work.last_slack, slack)
    predicted = constrained_step(layer, point, metrics, problem, unit)
    return Last(metrics.value, metrics.residual_square, predicted)


@routine
def _compete(work: Work, point: Point, problem: Problem, best: Best, running: Mask) -> Best:
    """Let a restored copy of `point` replace the best one."""
    trial = work.layer.trial
    restore(trial.beams, point.beams, work.balance, problem, work.layer.multipliers.normals.gains)
    shown = score(trial, problem)
    rank = _rank(trial.links, shown, problem)
    better = (rank > best.rank) | (~(rank < best.rank) & ((shown.value > best.value) | (rank < 1.0)))
    better &= running & (shown.multiplier > 0.0)  # False for NaN.
    copy_where(work.best, better, trial.beams)
    return Best(where(better, shown.value, best.value), where(better, rank, best.rank))


@routine
def _run_layers(work: Work, point: Point, scored: Metrics, problem: Problem, job: Job) -> Real:
    """From the restored start in `point` to the best restored point. Returns the number of layers."""
    none, (values, slack, _, _) = zero(point.links), work.layer.multipliers
    best, last = Best(scored.value, _rank(point.links, scored, problem)), Last(none, none, none)
    iterations, running = none, none < 1.0
    copy(work.best, point.beams)
    fill(work.layer.step, 0.0)
    for index in range(min(len(work.weights.controller), job.max_iterations)):
        differentiate_bound(point.fisher, problem, scored.regular)
        metrics = weigh(point, problem, scored, values, scored.multiplier)
        fill_slack(slack, point.links, metrics.crlb, problem)
        if job.early_stop:
            lagrangian = metrics.value + _priced(values, slack, scored.multiplier)
            left = metrics.residual_square * metrics.multiplier + abs(lagrangian - best.value)
            running &= (best.rank < 1.0) | (left > EARLY_CONSTRAINED_GAIN * objective_size(metrics, problem))
            if not any_lane(running):
                break
        last = _move(work, point, metrics, last, problem, scored.multiplier, index)
        best, scored = _compete(work, point, problem, best, running), score(point, problem)
        iterations += where(running, 1.0, 0.0)
    copy(point.beams, work.best)
    return iterations


@routine
def _iterate(work: Work, point: Point, metrics: Metrics, problem: Problem, job: Job) -> Outcome:
    layer, multipliers = work.layer, work.layer.multipliers
    iterations = unused = none = zero(point.links)
    balance_users(work.balance, problem)
    restore(point.beams, point.beams, work.balance, problem, multipliers.normals.gains)
    for finished in range(2):  # A loop, so that a kernel for one shape holds each routine once.
        scored = evaluate(point, problem)
        if finished or len(job.start):
            metrics, unused = fit_multipliers(multipliers, layer.structure, point, problem, scored)
        else:
            first_multipliers(multipliers.values, work.balance, point.links, problem)
        if not finished:
            iterations = _run_layers(work, point, scored, problem, job)
    if not job.check_stationarity:
        return Outcome(metrics, iterations, none > 0.0)
    return Outcome(
        metrics,
        iterations,
        is_far_from_stationary(layer.update, layer.structure, work.tangent, point, problem, metrics, unused),
    )


_drive = driver_for(_iterate)


@routine
def run_constrained_network(
    scratch: Scratch, sizes: Sizes, widths: Widths, batch: Batch, job: Job, output: Output, weights: Packed
) -> int:
    problem, stage = new_problem(scratch, sizes)
    work = Work(
        new_constrained_layer(scratch, problem, widths),
        new_balance(scratch, problem),
        new_beams(scratch, problem),
        real_matrix(scratch, 1, problem.users + 1),
        new_tangent(scratch, problem),
        weights,
    )
    return _drive(work, weights.start, scratch, problem, stage, batch, job, output)
