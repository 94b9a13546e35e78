"""The network for scenes without constraints: the start, the layers, and the best point on the way."""

from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output, Sizes
from unfold.kernels.driver import driver_for
from unfold.kernels.network.layer import Layer, choose_users, move, new_layer, no_move
from unfold.kernels.network.packing import Packed, Widths
from unfold.kernels.physics.objective import (
    Metrics,
    Point,
    evaluate,
    exceeds,
    is_identifiable,
    objective_size,
)
from unfold.kernels.physics.problem import Problem, new_beams, new_problem
from unfold.kernels.physics.status import Outcome, is_far_from_stationary
from unfold.kernels.simd.algebra import copy, copy_where
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import any_lane, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch
from unfold.model.constants import EARLY_GAIN


class Work(NamedTuple):
    layer: Layer
    best: Matrix
    weights: Packed


@routine
def _choose(work: Work, left_out: Matrix, point: Point, metrics: Metrics, problem: Problem, job: Job) -> bool:
    if len(job.start) or len(job.left_out) or problem.users < 2 or not len(work.weights.choice):
        return False
    return choose_users(work.layer, left_out, point, metrics, problem, work.weights)


@routine
def _iterate(work: Work, point: Point, metrics: Metrics, problem: Problem, job: Job) -> Outcome:
    """From the start in `point` to the best point on the way, which is left there.

    A lane that has stopped early is held at its best point while the others go on.
    """
    layer, none, depth = work.layer, zero(point.links), min(len(work.weights.controller), job.max_iterations)
    best_value, best_identifiable = metrics.value, is_identifiable(metrics, problem)
    last, iterations, running, behind = no_move(layer, metrics, problem), none, none < 1.0, none > 0.0
    copy(work.best, point.beams)
    for index in range(depth + 1):
        if job.early_stop:
            running &= metrics.residual_square * metrics.multiplier > EARLY_GAIN * objective_size(
                metrics, problem
            )
        running &= none + index < depth
        if any_lane(running):
            last = move(layer, point, metrics, last, problem, work.weights, index)
        elif not any_lane(behind):
            break
        if any_lane(~running):
            copy_where(point.beams, ~running, work.best)
        metrics = evaluate(point, problem)
        identifiable = is_identifiable(metrics, problem)
        better = running & exceeds(metrics.value, identifiable, best_value, best_identifiable)
        copy_where(work.best, better, point.beams)
        best_value, best_identifiable = (
            where(better, metrics.value, best_value),
            best_identifiable | identifiable,
        )
        iterations, behind = iterations + where(running, 1.0, 0.0), running & ~better
    if not job.check_stationarity:
        return Outcome(metrics, iterations, none > 0.0)
    return Outcome(
        metrics,
        iterations,
        is_far_from_stationary(layer.update, layer.structure, layer.tangent, point, problem, metrics, none),
    )


_drive = driver_for(_iterate, _choose)


@routine
def run_network(
    scratch: Scratch, sizes: Sizes, widths: Widths, batch: Batch, job: Job, output: Output, weights: Packed
) -> int:
    problem, stage = new_problem(scratch, sizes)
    work = Work(new_layer(scratch, problem, widths), new_beams(scratch, problem), weights)
    return _drive(work, weights.start, scratch, problem, stage, batch, job, output)
