"""Bend a step so that it keeps the floors and the ceiling, and update their multipliers on the way."""

import torch
from torch import Tensor

from unfold.model.constants import ACTIVE_SET_ROUNDS
from unfold.nn.active_set import activate_all, solve_active_set
from unfold.nn.constraints import constraint_slack, is_constrained
from unfold.nn.controller import ConstraintControls, untrained_controls
from unfold.nn.elementary import inner
from unfold.nn.fisher import bound_targets
from unfold.nn.links import user_sinr
from unfold.nn.moves import Move, either, move_to, rotated
from unfold.nn.normals import find_normals, find_slopes, flattened
from unfold.nn.objective import Point, priorities, weights_at
from unfold.nn.problem import Problem
from unfold.nn.rotation import find_rotation
from unfold.nn.structure import Structure, apply_structure, prepare_structure


def _slack_after(problem: Problem, move: Move, aim: Tensor) -> Tensor:
    """c at the end of `move`. That of the ceiling is less by aim·(|c| + ‖step‖²), as nothing restores it."""
    assert problem.bounds is not None
    crlb = torch.zeros_like(aim)
    if problem.bounds[:, -1].any():
        crlb = bound_targets(problem, problem.transmit_terms.mH @ move.beams)[0]
    slack = constraint_slack(problem.bounds, user_sinr(problem.channels.mH @ move.beams), crlb)
    margin = aim * (slack[:, -1].abs() + inner(move.step, move.step))
    return slack - torch.nn.functional.pad(margin[:, None], (problem.users, 0))


def constrained_step(
    problem: Problem, point: Point, structure: Structure, step: Tensor, controls: ConstraintControls
) -> Move:
    """W ← Π(W + D + Σ Δx_j·P·n_j)·U, and ν ← μ·(x + Δx) for x = ν/μ.

    With A_ij = 2·Re⟨n_i, P·n_j⟩, Δx ≥ (κ − 1)·x makes c + 2·Re⟨n, D⟩ + A·Δx ≥ 0, with one of the two tight
    in each row. It is then corrected once, from the exact c at that point. step: D, like W.
    """
    assert point.constraints is not None
    multipliers, unit, slack, *_ = point.constraints
    normals = find_normals(problem, point)
    pushes, normals = flattened(apply_structure(problem, structure, normals)), flattened(normals)
    couplings, active = activate_all(find_slopes(normals, pushes), controls.ridge)

    def moved(change: Tensor) -> Move:
        push = torch.view_as_complex((change[:, None] @ pushes).reshape(*step.shape, 2))
        return move_to(problem, point, point.beams + step + push, controls.step_size)

    per_unit = (point.multiplier / torch.where(unit > 0, unit, 1))[:, None]
    shares = multipliers / per_unit
    lower = -shares / (1 + controls.retention[:, None])
    offset = controls.first_pull[:, None] * slack + find_slopes(normals, flattened(step[None]))[..., 0]
    change, active = solve_active_set(couplings, offset, lower, active, ACTIVE_SET_ROUNDS)
    trial = moved(change)
    rotation = find_rotation(problem, trial.beams, priorities(weights_at(problem, point)), controls.rotation)
    offset = controls.second_pull[:, None] * _slack_after(
        problem, rotated(trial, rotation), controls.ceiling_aim
    )
    change = change + solve_active_set(couplings, offset, lower - change, active, 1)[0]
    return rotated(moved(change), rotation)._replace(multipliers=(shares + change) * per_unit)


def keep_constraints(problem: Problem, point: Point, move: Move) -> Move:
    """The move of a layer that knows nothing of constraints, bent with the untrained controls."""
    assert problem.bounds is not None
    controls = untrained_controls(point.crlb)
    structure = prepare_structure(problem, point, controls.step_size, controls.structure, controls.relief)
    bent = constrained_step(problem, point, structure, move.beams - point.beams, controls)
    return either(is_constrained(problem.bounds), bent, move)._replace(step_size=move.step_size)
