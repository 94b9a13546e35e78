"""The general layer, as in `unfold.kernels.general`: W ← W + P·(r + Σ Δx_j·n_j)/λ + m·(last step).

An active set finds the change Δx of the multipliers that keeps every constraint to first order, and one more
solve corrects it from the exact slack. κ, a secant estimate of the curvature that M leaves out, is added to
M's diagonal.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from unfold.model.constants import (
    ACTIVE_SET_ROUNDS,
    CEILING_MARGIN,
    CONVERGED_GAIN,
    GENERAL_CONTROLS,
    GENERAL_FEATURES,
    GENERAL_MOMENTUM,
    GENERAL_RIDGE,
    MISS_FLOOR,
    TINY,
)
from unfold.model.sensing_cost import FunctionCost
from unfold.nn.constraints import activate_all, solve_active_set
from unfold.nn.controller import Perceptron, to_controls, with_clipped_gradient
from unfold.nn.elementary import inner, per_scene
from unfold.nn.general.constraints import Normals, with_free_equalities
from unfold.nn.general.features import general_features, last_curvatures
from unfold.nn.general.links import received_power
from unfold.nn.general.objective import floor_slack, station_slack
from unfold.nn.general.power import station_powers
from unfold.nn.general.structure import Structure, apply_structure, find_prices, prepare_structure
from unfold.nn.problem import Move, Point, Prepared, Secant, parts_of


class Controls(NamedTuple):
    """Each [scenes, 1]."""

    step_size: Tensor  # λ
    curvature: Tensor  # the factor on κ
    damping: Tensor  # the own-channel damping
    momentum: Tensor  # m, beyond `GENERAL_MOMENTUM`
    retention: Tensor  # s/(1 − s), where a multiplier keeps at least the share s
    first_pull: Tensor  # the factor on c in the step
    longest_step: Tensor  # before the correction, which may add half as much
    curvature_memory: Tensor  # s/(1 − s), where κ keeps at least the share s


def _controls(values: Tensor) -> Controls:
    """From a controller's outputs, which are zero before training. values: [scenes, controls]."""
    return Controls(*to_controls(values, values.new_tensor([*GENERAL_CONTROLS.values()])).split(1, 1))


def untrained_controls(point: Point) -> Controls:
    return _controls(point.objective.new_zeros(len(point.objective), len(GENERAL_CONTROLS)))


class GeneralController(nn.Module):
    """A learned constant for each control of one layer, plus what a perceptron adds for the scene."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.constants = nn.Parameter(torch.zeros(len(GENERAL_CONTROLS), dtype=torch.float64))
        self.perceptron = Perceptron(GENERAL_FEATURES, width, len(GENERAL_CONTROLS))

    def forward(self, features: Tensor) -> Controls:
        """features: [scenes, features]."""
        return _controls(with_clipped_gradient(self.constants + self.perceptron(features), self.training))


def _shortened(step: Tensor, longest: Tensor) -> Tensor:
    length = (inner(step, step) + TINY**0.5).sqrt().unsqueeze(1)
    return step * (longest / length.maximum(longest)).unsqueeze(2)


def _slack_after(problem: Prepared, beams: Tensor, of_ceiling: Tensor) -> Tensor:
    """The exact c of the floors and the stations, with the ceiling's between them."""
    powers = station_powers(problem.general_part.stations, beams)
    received = received_power(problem.links, problem.links.project(beams), powers.sum(1, keepdim=True))
    return torch.cat(
        [floor_slack(problem, torch.div(*received)), of_ceiling, station_slack(problem, powers)], 1
    )


def bend_step(
    problem: Prepared, point: Point, structure: Structure, step: Tensor, last_step: Tensor, controls: Controls
) -> tuple[Tensor, Tensor, Tensor]:
    """step + P·Σ Δx_j·n_j/λ, the multipliers x + Δx, and r at them.

    With A_ij = 2·Re⟨n_i, P·n_j⟩, Δx makes c + 2·Re⟨n, step⟩ + A·Δx/λ ≥ 0 with a multiplier at its lower bound
    wherever that is not tight. Nothing restores the ceiling, so it gets a margin.
    """
    (constraints, rows), normals, users = parts_of(point), Normals(problem, point), problem.users
    slack, multipliers, residual = rows.slack, constraints.multipliers, point.residual
    couplings, active = activate_all(
        normals.couplings(structure), torch.full_like(point.objective, GENERAL_RIDGE)
    )
    of_ceiling = slack[:, users : users + 1]
    if problem.has_ceiling:
        capped = (problem.general_part.ceiling < math.inf) & rows.usable
        of_ceiling = of_ceiling - (capped * (CEILING_MARGIN + 0.3 * inner(last_step, last_step))).unsqueeze(1)
        slack = torch.cat([slack[:, :users], of_ceiling, slack[:, users + 1 :]], 1)
    offset = normals.slopes(step).addcmul(controls.first_pull, slack)
    lower = with_free_equalities(problem, multipliers / (-1.0 - controls.retention), couplings)
    per_step_size = controls.step_size.reciprocal().unsqueeze(2)
    for corrected in (False, True):
        rounds = 1 if corrected else ACTIVE_SET_ROUNDS
        change, active = solve_active_set(couplings, offset * controls.step_size, lower, active, rounds)
        push = normals.combined(change)
        step = step + apply_structure(structure, push) * per_step_size
        step = _shortened(step, controls.longest_step * 1.5 if corrected else controls.longest_step)
        multipliers, residual = multipliers + change, residual + push
        if not corrected:
            if problem.has_ceiling:  # The cost is known only to first order.
                of_ceiling = of_ceiling + normals.slopes(step)[:, users : users + 1]
            offset, lower = _slack_after(problem, point.beams + step, of_ceiling), lower - change
    return step, multipliers, residual


def general_move(
    problem: Prepared, point: Point, last: Move, controller: GeneralController | None, training: bool
) -> Move:
    """One layer. Where a metric's function gave NaN, it only takes back most of the last step.

    In `training` the features and the measured curvature are detached, which is faster and steadier.
    """
    curvature = torch.zeros_like(point.objective) if last.secant is None else last.secant.curvature
    with torch.set_grad_enabled(torch.is_grad_enabled() and not training):
        found, modelled = last_curvatures(problem, point, last)
        missing = found / (modelled + curvature + MISS_FLOOR) - 1.0
        features = None if controller is None else general_features(problem, point, last, curvature, missing)
    controls = untrained_controls(point) if controller is None else controller(features)
    metric, usable = problem.general_part.metric, parts_of(point)[1].usable
    rejects = metric is not None and isinstance(metric.cost, FunctionCost) and not usable.all()
    memory = controls.curvature_memory.squeeze(1)
    measured = (found - modelled).where(usable, 0.0) if rejects else found - modelled
    curvature = torch.maximum(measured, curvature * memory / (1.0 + memory))

    prices = find_prices(problem, point, controls.damping)
    diagonal = prices.diagonal.addcmul(controls.curvature, curvature.unsqueeze(1))
    structure = prepare_structure(problem, prices._replace(diagonal=diagonal))
    step = apply_structure(structure, point.residual) * controls.step_size.reciprocal().unsqueeze(2)
    step = step + last.step * (controls.momentum + GENERAL_MOMENTUM).unsqueeze(2)
    step, multipliers, residual = bend_step(problem, point, structure, step, last.step, controls)
    beams = point.beams + step
    if rejects:
        beams = beams.where(per_scene(usable), point.beams - 0.7 * last.step)
        step = step.where(per_scene(usable), 0.3 * last.step)
        multipliers = multipliers.where(usable.unsqueeze(1), parts_of(point)[0].multipliers)
    secant = Secant(curvature, residual, *prices)
    return Move(beams, step, point, inner(residual, step), controls.step_size.squeeze(1), multipliers, secant)


@torch.no_grad()
def has_converged(problem: Prepared, point: Point, last: Move) -> Tensor:
    """Whether the last step's predicted gain, and what the slack still has at stake, are small: [scenes]."""
    constraints, rows = parts_of(point)
    left = last.predicted_gain.abs() + (constraints.multipliers * rows.slack).abs().sum(1)
    of_cost = point.sensing_cost if problem.general_part.metric is None else rows.slope
    size = (problem.weights * torch.cat([point.rates, of_cost.unsqueeze(1)], 1)).sum(1)
    return left * constraints.unit < CONVERGED_GAIN * size


def held_still(move: Move, stopped: Tensor) -> Move:
    """`move`, but the `stopped` scenes stay where it began."""
    assert move.multipliers is not None
    return move._replace(
        beams=torch.where(per_scene(stopped), move.origin.beams, move.beams),
        step=move.step.masked_fill(per_scene(stopped), 0.0),
        multipliers=torch.where(stopped.unsqueeze(1), parts_of(move.origin)[0].multipliers, move.multipliers),
    )


def keep_constraints(problem: Prepared, point: Point, move: Move) -> Move:
    """The move of a layer that knows nothing of constraints, bent with the untrained controls."""
    controls, step = untrained_controls(point), move.beams - point.beams
    structure = prepare_structure(problem, find_prices(problem, point, controls.damping))
    step, multipliers, residual = bend_step(problem, point, structure, step, step, controls)
    return Move(point.beams + step, step, point, inner(residual, step), move.step_size, multipliers)
