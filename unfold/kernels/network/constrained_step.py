"""One layer under floors or a ceiling, as in `unfold.nn.constrained_step`."""

from typing import NamedTuple

from unfold.kernels.network.controller import (
    CEILING_AIM,
    DAMPING,
    FIRST_PULL,
    MOMENTUM,
    RETENTION,
    RIDGE,
    ROTATION,
    SECOND_PULL,
    STEP_SIZE,
    STRUCTURE,
    Perceptron,
    new_perceptron,
)
from unfold.kernels.network.packing import Widths
from unfold.kernels.network.rotation import Rotation, find_rotation, new_rotation, rotate
from unfold.kernels.physics.constraints import (
    combine_normals,
    fill_couplings,
    fill_normals,
    fill_slack,
    find_slopes,
)
from unfold.kernels.physics.links import fill_links
from unfold.kernels.physics.metric import bound_targets
from unfold.kernels.physics.multipliers import Multipliers, activate_all, new_multipliers, solve_active_set
from unfold.kernels.physics.objective import Metrics, Point, fill_priorities, new_point, target_rows
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, new_beams, steering_of
from unfold.kernels.physics.structure import Structure, apply_structure, new_structure, prepare_structure
from unfold.kernels.simd.algebra import add_scaled, copy, inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, add_product, any_lane
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import (
    ACTIVE_SET_ROUNDS,
    CONSTRAINT_CONTROLS,
    CONSTRAINT_FEATURES,
    CONSTRAINT_MOMENTUM,
)

_CONTROLS, _FEATURES = len(CONSTRAINT_CONTROLS), len(CONSTRAINT_FEATURES)


class ConstrainedLayer(NamedTuple):
    step: Matrix  # the last one
    update: Matrix  # W + D + Σ Δx·P·n, before the projection
    priorities: Matrix  # [1, users]
    multipliers: Multipliers
    trial: Point
    controller: Perceptron
    structure: Structure
    rotation: Rotation


@routine
def new_constrained_layer(scratch: Scratch, problem: Problem, widths: Widths) -> ConstrainedLayer:
    return ConstrainedLayer(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        real_matrix(scratch, 1, problem.users),
        new_multipliers(scratch, problem),
        new_point(scratch, problem),
        new_perceptron(scratch, 1, _FEATURES, widths.controller, _CONTROLS),
        new_structure(scratch, problem),
        new_rotation(scratch, problem),
    )


@routine
def _push(layer: ConstrainedLayer, point: Point, problem: Problem) -> None:
    """Take the active set's Δx into `update`, the multipliers and their bounds. `trial` is then Π(update)."""
    normals, active_set, trial = layer.multipliers.normals, layer.multipliers.active_set, layer.trial
    combine_normals(normals.spare, normals, problem, point.beams, active_set.solution)
    apply_structure(trial.beams, layer.structure, problem, normals.spare)
    add_scaled(layer.update, layer.update, zero(point.links) + 1.0, trial.beams)
    copy(trial.beams, layer.update)
    project(trial.beams, False)
    for row in range(problem.users + 1):
        layer.multipliers.values[row] += active_set.solution[row]
        active_set.lower[row] -= active_set.solution[row]


@routine
def _aim_again(layer: ConstrainedLayer, point: Point, problem: Problem) -> None:
    """Find U at the trial point, and make the exact c after it the active set's offset."""
    trial, controls, users = layer.trial, layer.controller.output, problem.users
    offset, crlb, gains = (
        layer.multipliers.active_set.offset,
        zero(point.links),
        layer.multipliers.normals.gains,
    )
    find_rotation(layer.rotation, problem, trial.beams, layer.priorities, controls[ROTATION])
    multiply(gains, layer.rotation.gains, layer.rotation.unitary)
    fill_links(trial.links, gains)
    if any_lane(problem.bounds[users] > 0.0):
        multiply(target_rows(trial.projections, problem), adjoint(steering_of(problem)), trial.beams)
        crlb, _ = bound_targets(trial.fisher, problem, target_rows(trial.projections, problem))
    fill_slack(offset, trial.links, crlb, problem)
    add_scaled(trial.residual, trial.beams, zero(offset) - 1.0, point.beams)
    offset[users] -= controls[CEILING_AIM] * (abs(offset[users]) + inner(trial.residual, trial.residual))
    for row in range(users + 1):
        offset[row] *= controls[SECOND_PULL]


@routine
def constrained_step(
    layer: ConstrainedLayer, point: Point, metrics: Metrics, problem: Problem, unit: Real
) -> Real:
    """Move `point.beams`, `layer.step` and the multipliers on, with the controls that have been chosen.

    Returns the predicted gain.
    """
    (values, slack, normals, active_set), controls = layer.multipliers, layer.controller.output
    strength, per_unit = controls[STRUCTURE] / metrics.multiplier, metrics.multiplier / unit
    prepare_structure(layer.structure, problem, point, controls[STEP_SIZE], strength, controls[DAMPING])
    apply_structure(layer.update, layer.structure, problem, point.residual)
    add_scaled(layer.update, layer.update, controls[MOMENTUM] + CONSTRAINT_MOMENTUM, layer.step)
    fill_priorities(layer.priorities, point.weights)
    fill_normals(normals, point, problem, metrics.crlb)
    fill_couplings(normals, layer.structure, problem, point.beams)
    activate_all(active_set, normals.couplings, controls[RIDGE])
    find_slopes(active_set.offset, normals, problem, point.beams, layer.update)
    for row in range(problem.users + 1):
        values[row] = values[row] / per_unit
        active_set.lower[row] = -values[row] / (1.0 + controls[RETENTION])
        active_set.offset[row] = add_product(active_set.offset[row], controls[FIRST_PULL], slack[row])
    add_scaled(layer.update, layer.update, zero(values) + 1.0, point.beams)
    for corrected in range(2):
        solve_active_set(active_set, normals.couplings, 1 if corrected else ACTIVE_SET_ROUNDS)
        _push(layer, point, problem)
        if not corrected:
            _aim_again(layer, point, problem)
    for row in range(problem.users + 1):
        values[row] *= per_unit
    return rotate(point, layer.step, layer.trial.beams, layer.rotation)
