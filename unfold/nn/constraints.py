"""The floors and the ceiling: their slack and normals, the active set, the multipliers, and restoration.

The slack is c_k = ln(SINR_k/γ_k) ≥ 0 for each user, and last c = ln(C/cost) ≥ 0.
The normals on the sphere are n_k = h_k·y_k − W/I_k, and last n = Q·W/cost − W.
The multipliers ν are in units of the objective's slope along W.
"""

import math

import torch
from torch import Tensor

from unfold.model.constants import (
    FIRST_CEILING_MULTIPLIER,
    FITTING_RIDGE,
    FITTING_ROUNDS,
    FLOOR_MARGIN,
    FLOOR_ROUNDING,
    MET,
    SLACK_RANGE,
    TINY,
)
from unfold.nn.elementary import diagonal, identity, identity_like, inner, squared
from unfold.nn.links import user_sinr
from unfold.nn.metric import sensing_cost
from unfold.nn.power import project
from unfold.nn.problem import Point, Problem


def is_constrained(bounds: Tensor) -> Tensor:
    """bounds: [scenes, users + 1]. Returns [scenes]."""
    return (bounds > 0).any(-1)


def constraint_slack(bounds: Tensor, sinr: Tensor, cost: Tensor) -> Tensor:
    """c, which is zero where there is no constraint, and for a ceiling at an unidentifiable point."""
    reached = torch.cat([sinr, torch.ones_like(cost)[:, None]], -1)
    needed = torch.cat([bounds[:, :-1], (bounds[:, -1] * cost)[:, None]], -1)
    ratios = torch.where(needed > 0, reached / torch.where(needed > 0, needed, 1), 1)
    return ratios.clamp(1 / SLACK_RANGE, SLACK_RANGE).log()


def meets_constraints(bounds: Tensor, slack: Tensor, identifiable: Tensor) -> Tensor:
    return (slack > -MET).all(-1) & (identifiable | (bounds[:, -1] == 0))


def slack_after(problem: Problem, beams: Tensor, step: Tensor, aim: Tensor) -> Tensor:
    """c after `step`. Nothing restores the ceiling, so it gets a margin of aim·(|c| + ‖step‖²)."""
    assert problem.bounds is not None
    cost = sensing_cost(problem, beams) if problem.bounds[:, -1].any() else torch.zeros_like(aim)
    slack = constraint_slack(problem.bounds, user_sinr(problem.channels.mH @ beams), cost)
    margin = aim * (slack[:, -1].abs() + inner(step, step))
    return slack - torch.nn.functional.pad(margin[:, None], (problem.users, 0))


def find_normals(problem: Problem, point: Point) -> Tensor:
    """y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere. Without a constraint the normal is zero.

    Returns [users + 1, scenes, dimensions, streams].
    """
    assert problem.bounds is not None
    assert point.constraints is not None
    floored = problem.bounds[:, :-1] > 0
    radial = floored / point.interference
    own = floored / (torch.where(floored, squared(diagonal(point.gains)), 1) + math.sqrt(TINY))
    diagonal_only = identity(problem.users, problem.streams, point.beams) > 0
    rows = point.gains * torch.where(diagonal_only, own[..., None], -radial[..., None])
    along_channels = problem.channels.permute(2, 0, 1)[..., None] * rows.transpose(0, 1)[:, :, None]
    of_floors = along_channels - radial.T[..., None, None] * point.beams
    return torch.cat([of_floors, point.constraints.ceiling_normal[None]])


def flattened(matrices: Tensor) -> Tensor:
    """[rows, scenes, dimensions, streams] as real [scenes, rows, entries], so that Re⟨·, ·⟩ is a product."""
    return torch.view_as_real(matrices.resolve_conj()).flatten(2).transpose(0, 1)


def find_slopes(normals: Tensor, steps: Tensor) -> Tensor:
    """2·Re⟨n_i, step_j⟩ for flattened normals and steps. Returns [scenes, normals, steps]."""
    return 2 * normals @ steps.mT


def activate_all(couplings: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """A with its diagonal raised by the share `ridge`, and the rows that have a normal."""
    return couplings * (1 + ridge[:, None, None] * identity_like(couplings)), diagonal(couplings) > 0


def _solve_once(couplings: Tensor, offset: Tensor, lower: Tensor, active: Tensor) -> tuple[Tensor, Tensor]:
    system = torch.where(active[..., None], couplings, identity_like(couplings))
    solution = torch.linalg.solve_ex(system, torch.where(active, -offset, lower)).result
    with torch.no_grad():
        left = offset + (couplings @ solution[..., None])[..., 0]
        return solution, torch.where(active, solution > lower, left < 0) & (diagonal(couplings) > 0)


def solve_active_set(
    couplings: Tensor, offset: Tensor, lower: Tensor, active: Tensor, rounds: int
) -> tuple[Tensor, Tensor]:
    """Find x ≥ lower with offset + A·x ≥ 0, and one of the two tight in each row.

    A row stays active while x is above its bound, and becomes active when its inequality fails.

    couplings: [scenes, rows, rows]. The others: [scenes, rows]. Returns x and the rows that are then active.
    """
    with torch.no_grad():
        for _ in range(rounds - 1):
            before, (_, active) = active, _solve_once(couplings, offset, lower, active)
            if torch.equal(before, active):
                break
    solution, active = _solve_once(couplings, offset, lower, active)
    return solution.maximum(lower), active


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
    couplings, active = activate_all(couplings, torch.full_like(point.objective, FITTING_RIDGE))
    offset = find_slopes(normals, flattened(point.residual[None]))[..., 0]
    return solve_active_set(couplings, offset, torch.zeros_like(offset), active, FITTING_ROUNDS)[0]


def _shares_needed(floors: Tensor, gains: Tensor, change: Tensor) -> Tensor:
    """The least t in [0, 1] at which |G_kk(t)|² − γ·I_k(t) = a·t² + 2b·t + c is not negative."""
    factors = torch.where(identity_like(gains) > 0, 1, -floors[..., None])
    a, b = (factors * squared(change)).sum(-1), (factors * (gains.conj() * change).real).sum(-1)
    c = (factors * squared(gains)).sum(-1) - floors
    crossing = (c < 0) & (b * b > a * c) & ((b > 0) | (a > 0))
    root = torch.where(crossing, b * b - a * c, 1).sqrt()
    shares = torch.where(b > 0, -c, root - b) / torch.where(crossing, torch.where(b > 0, b + root, a), 1)
    return torch.where(crossing, shares.clamp(max=1), c < 0)


def restore(problem: Problem, beams: Tensor) -> Tensor:
    """The first point on the segment to the balanced beams at which all floors hold, at full power.

    Each balanced beam is turned to the phase of its user's gain. A floor is then a quadratic inequality
    that holds at the far end and, once met, stays met. Where the floors cannot be met, the result is the
    balanced beams. beams: [scenes, dimensions, streams].
    """
    if problem.bounds is None or problem.balance is None or not problem.users:
        return beams
    gains = problem.channels.mH @ beams
    own = torch.where(squared(diagonal(gains)) > TINY, diagonal(gains), 1)
    turned = problem.balance.beams * (own * squared(own).rsqrt())[:, None]
    change = torch.nn.functional.pad(turned, (0, problem.streams - problem.users)) - beams
    margins = FLOOR_MARGIN + FLOOR_ROUNDING * squared(problem.channels).sum(-2).detach().sqrt()
    shares = _shares_needed(problem.bounds[:, :-1] * (1 + margins), gains, problem.channels.mH @ change)
    share = torch.where(problem.balance.headroom < 1, 1, shares.amax(-1))
    return project(problem, beams + share[:, None, None] * change)
