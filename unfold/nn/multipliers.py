"""The constraints' multipliers ν, in units of the objective's slope along W: first ones, and the best fit."""

import torch
from torch import Tensor

from unfold.model.constants import FIRST_CEILING_MULTIPLIER, FITTING_RIDGE, FITTING_ROUNDS
from unfold.nn.active_set import activate_all, solve_active_set
from unfold.nn.normals import find_normals, find_slopes, flattened
from unfold.nn.objective import Point
from unfold.nn.problem import Problem


def first_multipliers(problem: Problem, point: Point) -> Tensor:
    """ν_k = q_k·I_k/√headroom. Returns [scenes, users + 1]."""
    assert problem.bounds is not None
    assert problem.balance is not None
    uplink, _, headroom = problem.balance
    of_floors = uplink * point.interference * headroom.clamp(min=1).rsqrt()[:, None]
    return torch.cat([of_floors, FIRST_CEILING_MULTIPLIER * (problem.bounds[:, -1:] > 0).to(uplink)], -1)


def fit_multipliers(problem: Problem, point: Point) -> Tensor:
    """The ν ≥ 0 that minimise ‖r + Σ ν·n‖² + Σ (ν·c)², at a point evaluated without any."""
    assert point.constraints is not None
    normals, slack = flattened(find_normals(problem, point)), point.constraints.slack
    couplings = find_slopes(normals, normals) + torch.diag_embed(2 * slack.square())
    couplings, active = activate_all(couplings, torch.full_like(point.crlb, FITTING_RIDGE))
    offset = find_slopes(normals, flattened(point.residual[None]))[..., 0]
    return solve_active_set(couplings, offset, torch.zeros_like(offset), active, FITTING_ROUNDS)[0]
