"""One layer for scenes without constraints, and the choice of users before the first."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.network.choice import Search, leave_out, new_search
from unfold.kernels.network.controller import (
    DAMPING,
    MOMENTUM,
    ON_BEAMS,
    ON_STEP,
    ROTATION,
    STEP_SIZE,
    STRUCTURE,
    Perceptron,
    apply_gates,
    choose_controls,
    choose_gates,
    new_perceptron,
    respond,
)
from unfold.kernels.network.features import Last, fill_column_features, fill_scene_features
from unfold.kernels.network.packing import Packed, Widths
from unfold.kernels.network.rotation import Rotation, find_rotation, new_rotation, rotate
from unfold.kernels.physics.objective import Metrics, Point, fill_priorities
from unfold.kernels.physics.power import (
    Tangent,
    level_rows,
    make_tangent,
    new_tangent,
    prepare_tangent,
    project,
)
from unfold.kernels.physics.problem import Problem, new_beams
from unfold.kernels.physics.structure import Structure, apply_structure, new_structure, prepare_structure
from unfold.kernels.simd.algebra import add_scaled, fill, inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import add_product, sqrt, squared
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import CONTROLS, GATE_FEATURES, LONGEST_ROW_STEP, SCENE_FEATURES, TINY

_CONTROLS, _SCENE_FEATURES, _GATE_FEATURES = len(CONTROLS), len(SCENE_FEATURES), len(GATE_FEATURES)


class Layer(NamedTuple):
    step: Matrix  # the last one
    update: Matrix
    priorities: Matrix  # [1, users]
    controller: Perceptron
    gate: Perceptron
    chooser: Perceptron
    structure: Structure
    tangent: Tangent
    rotation: Rotation
    search: Search


@routine
def new_layer(scratch: Scratch, problem: Problem, widths: Widths) -> Layer:
    return Layer(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        real_matrix(scratch, 1, problem.users),
        new_perceptron(scratch, 1, _SCENE_FEATURES, widths.controller, _CONTROLS),
        new_perceptron(scratch, problem.streams, _GATE_FEATURES, widths.gate, 2),
        new_perceptron(scratch, problem.streams, _GATE_FEATURES, widths.choice, 2),
        new_structure(scratch, problem),
        new_tangent(scratch, problem),
        new_rotation(scratch, problem),
        new_search(scratch, problem.users),
    )


@routine
def no_move(layer: Layer, metrics: Metrics, problem: Problem) -> Last:
    """Make ready for the first layer."""
    fill(layer.step, 0.0)
    fill_priorities(layer.priorities, problem.weights)
    return Last(metrics.value, metrics.residual_square, zero(layer.priorities))


@routine
def choose_users(
    layer: Layer, left_out: Matrix, point: Point, metrics: Metrics, problem: Problem, weights: Packed
) -> bool:
    """Leave users out, from the start in `point` that serves all. Says whether there are any."""
    scene, one, worth = layer.controller.features, zero(left_out) + 1.0, zero(left_out)
    fill_scene_features(scene, problem, point, metrics, no_move(layer, metrics, problem), layer.step)
    prepare_structure(layer.structure, problem, point, 2.0 * one, one / metrics.multiplier, one)
    fill_column_features(
        layer.chooser.features, problem, point, metrics, layer.structure, layer.priorities, scene
    )
    respond(layer.chooser, weights.choice, np.intp(0))
    for k in range(problem.users):
        worth += problem.weights[k]
    return leave_out(left_out, layer.search, layer.chooser, layer.priorities, problem, worth > TINY)


@routine
def _make_tangent(layer: Layer, point: Point, problem: Problem, corrections: int) -> None:
    """Under the per-antenna limit: make the step in `update` tangent, and with corrections also short."""
    update, one = layer.update, zero(point.links) + 1.0
    prepare_tangent(layer.tangent, layer.structure, problem, point.beams)
    make_tangent(update, layer.tangent, layer.structure, problem, point.beams)
    if corrections:
        scale(update, 1.0 / sqrt(larger(inner(update, update) / LONGEST_ROW_STEP**2, one)))


@routine
def _advance(layer: Layer, point: Point, problem: Problem, corrections: int) -> None:
    """From D in `update` to the next W there: Π((W + D·gate + m·last step)·gate)."""
    update, step, gates, momentum = (
        layer.update,
        layer.step,
        layer.gate.output,
        layer.controller.output[MOMENTUM],
    )
    if not problem.per_antenna:  # In one pass.
        power = zero(gates)
        for j in range(problem.streams):
            on_step, on_beams, of_column = gates[j, ON_STEP], gates[j, ON_BEAMS], zero(gates)
            for i in range(update.rows):
                entry = add_product(
                    add_product(point.beams[i, j], on_step, update[i, j]), momentum, step[i, j]
                )
                entry = update[i, j] = entry * on_beams
                of_column += squared(entry)
            power += of_column
        scale(update, 1.0 / sqrt(power + TINY))
        return
    apply_gates(update, layer.gate, ON_STEP)
    add_scaled(update, update, momentum, step)
    _make_tangent(layer, point, problem, corrections)
    add_scaled(update, update, zero(gates) + 1.0, point.beams)
    apply_gates(update, layer.gate, ON_BEAMS)
    for _ in range(corrections):
        level_rows(update, step, layer.tangent, layer.structure, problem)
    project(update, problem.per_antenna)


@routine
def move(
    layer: Layer, point: Point, metrics: Metrics, last: Last, problem: Problem, weights: Packed, index: int
) -> Last:
    """Move `point.beams` and `layer.step` on by one layer."""
    controls, scene, structure = layer.controller.output, layer.controller.features, layer.structure
    fill_scene_features(scene, problem, point, metrics, last, layer.step)
    choose_controls(layer.controller, weights, index)
    strength = controls[STRUCTURE] / metrics.multiplier
    prepare_structure(structure, problem, point, controls[STEP_SIZE], strength, controls[DAMPING])
    apply_structure(layer.update, structure, problem, point.residual)
    if index < len(weights.gate):
        fill_column_features(layer.gate.features, problem, point, metrics, structure, layer.priorities, scene)
        choose_gates(layer.gate, weights, index)
    else:
        fill(layer.gate.output, 1.0)
    _advance(layer, point, problem, weights.row_corrections)
    find_rotation(layer.rotation, problem, layer.update, layer.priorities, controls[ROTATION])
    return Last(
        metrics.value, metrics.residual_square, rotate(point, layer.step, layer.update, layer.rotation)
    )
