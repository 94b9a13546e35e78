"""The unfolded network, layer for layer as in `unfold.nn`."""

from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.driver import driver_for
from unfold.kernels.launch import launch, width_for
from unfold.kernels.network.controller import (
    MOMENTUM,
    ON_BEAMS,
    ON_STEP,
    RELIEF,
    ROTATION,
    STEP_SIZE,
    STRUCTURE,
    Perceptron,
    apply_gates,
    choose_controls,
    choose_gates,
    new_perceptron,
)
from unfold.kernels.network.features import Last, fill_column_features, fill_scene_features
from unfold.kernels.network.packing import Packed
from unfold.kernels.network.rotation import Rotation, find_rotation, new_rotation
from unfold.kernels.physics.objective import (
    Metrics,
    Point,
    evaluate,
    exceeds,
    fill_priorities,
    is_identifiable,
)
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, new_beams, new_problem, sizes_of
from unfold.kernels.physics.status import Outcome, unjudged
from unfold.kernels.physics.structure import Structure, apply_structure, new_structure, prepare_structure
from unfold.kernels.physics.tangent import Tangent, make_tangent, new_tangent, prepare_tangent
from unfold.kernels.simd.algebra import add_scaled, copy, copy_where, fill, inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import any_lane, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.request import Request
from unfold.scene import Scene
from unfold.scene.solution import Solution


class Work(NamedTuple):
    step: Matrix  # the last one
    update: Matrix
    best: Matrix
    priorities: Matrix
    controller: Perceptron
    gate: Perceptron
    structure: Structure
    tangent: Tangent
    rotation: Rotation


@routine
def _layer(
    work: Work, point: Point, metrics: Metrics, last: Last, problem: Problem, weights: Packed, index: int
) -> Last:
    """Move `point.beams` and `work.step` on by one layer."""
    update, step, controls = work.update, work.step, work.controller.output
    one, gated = zero(controls) + 1.0, index < len(weights.gate_hidden)
    fill_scene_features(work.controller.features, problem, point, metrics, last, step)
    choose_controls(work.controller, weights, index)
    strength = controls[STRUCTURE] / metrics.multiplier
    prepare_structure(work.structure, problem, point, controls[STEP_SIZE], strength, controls[RELIEF])
    apply_structure(update, work.structure, problem, point.residual)
    if gated:
        fill_column_features(
            work.gate.features,
            problem,
            point,
            metrics,
            work.structure,
            work.priorities,
            work.controller.features,
        )
        choose_gates(work.gate, weights, index)
        apply_gates(update, work.gate, ON_STEP)
    add_scaled(update, update, controls[MOMENTUM], step)
    if problem.per_antenna:
        prepare_tangent(work.tangent, work.structure, problem, point.beams)
        make_tangent(update, work.tangent, work.structure, problem, point.beams)
    add_scaled(update, update, one, point.beams)
    if gated:
        apply_gates(update, work.gate, ON_BEAMS)
    project(update, problem.per_antenna)
    add_scaled(step, update, -one, point.beams)
    promise = inner(point.residual, step)

    find_rotation(work.rotation, problem, update, work.priorities, controls[ROTATION])
    multiply(point.beams, update, work.rotation.unitary)
    copy(update, step)
    multiply(step, update, work.rotation.unitary)
    return Last(metrics.value, metrics.residual_square, promise)


@routine
def _iterate(network: tuple[Work, Packed], point: Point, problem: Problem, job: Job) -> Outcome:
    """From the start in `point` to the best point on the way, which is left there."""
    work, weights = network
    depth = min(len(weights.constants), job.max_iterations)
    metrics = evaluate(point, problem)
    best_value, best_identifiable, behind = metrics.value, is_identifiable(metrics, problem), False
    last = Last(metrics.value, metrics.residual_square, zero(point.links))
    copy(work.best, point.beams)
    fill(work.step, 0.0)
    fill_priorities(work.priorities, problem.weights)
    for index in range(depth):
        last = _layer(work, point, metrics, last, problem, weights, index)
        metrics = evaluate(point, problem)
        identifiable = is_identifiable(metrics, problem)
        better = exceeds(metrics.value, identifiable, best_value, best_identifiable)
        copy_where(work.best, better, point.beams)
        best_value, best_identifiable = (
            where(better, metrics.value, best_value),
            best_identifiable | identifiable,
        )
        behind = any_lane(~better)
    if behind:
        copy(point.beams, work.best)
        metrics = evaluate(point, problem)
    return unjudged(metrics, depth)


_drive = driver_for(_iterate)


def network_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output, weights: Packed) -> int:
    problem, stage = new_problem(scratch, sizes_of(batch, job, output))
    work = Work(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        real_matrix(scratch, 1, problem.users),
        new_perceptron(scratch, 1, weights.controller_hidden, weights.controller_output),
        new_perceptron(scratch, problem.streams, weights.gate_hidden, weights.gate_output),
        new_structure(scratch, problem),
        new_tangent(scratch, problem),
        new_rotation(scratch, problem),
    )
    return _drive((work, weights), weights.start, scratch, problem, stage, batch, job, output)


def solve_block(weights: Packed, scenes: Scene, request: Request) -> Solution:
    return launch(network_kernel, width_for(scenes), scenes, request, weights)
