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
    RIDGE,
    SLACK_RANGE,
    TINY,
)
from unfold.nn.elementary import diagonal, identity_like, inner, per_scene, squared, widened
from unfold.nn.links import user_sinr
from unfold.nn.metric import sense
from unfold.nn.power import project
from unfold.nn.problem import Point, Prepared, Problem, prepared
from unfold.nn.structure import Structure, apply_structure, prepare_structure


def is_constrained(bounds: Tensor) -> Tensor:
    """bounds: [scenes, users + 1]. Returns [scenes]."""
    return (bounds > 0).any(-1)


def constraint_slack(bounds: Tensor, sinr: Tensor, cost: Tensor) -> Tensor:
    """c, which is zero where there is no constraint, and for a ceiling at an unidentifiable point."""
    reached = torch.nn.functional.pad(sinr, (0, 1), value=1.0)
    needed = bounds * torch.nn.functional.pad(cost.unsqueeze(1), (sinr.shape[1], 0), value=1.0)
    bound = needed > 0.0
    return (reached / needed.where(bound, 1.0)).where(bound, 1.0).clamp(1 / SLACK_RANGE, SLACK_RANGE).log()


def meets_constraints(bounds: Tensor, slack: Tensor, identifiable: Tensor) -> Tensor:
    return (slack > -MET).all(-1) & (identifiable | (bounds[:, -1] == 0))


def slack_after(problem: Problem, beams: Tensor, step: Tensor, aim: Tensor) -> Tensor:
    """c after `step`. Nothing restores the ceiling, so it gets a margin of aim·(|c| + ‖step‖²)."""
    problem = prepared(problem)
    assert problem.bounds is not None
    cost = sense(problem, beams)[0] if problem.has_ceiling else torch.zeros_like(aim)
    slack = constraint_slack(problem.bounds, user_sinr(problem.adjoint.bmm(beams)), cost)
    if not problem.has_ceiling:
        return slack
    margin = aim * (slack[:, -1].abs() + inner(step, step))
    return slack - torch.nn.functional.pad(margin.unsqueeze(1), (problem.users, 0))


def ceiling_normal(problem: Prepared, beams: Tensor, pull: Tensor, cost: Tensor) -> Tensor:
    """Q·W/cost − W for the `pull` Q·W, or zero without a ceiling. cost: [scenes, 1]."""
    if problem.bounds is None or not problem.has_ceiling:
        return torch.zeros_like(beams)
    bound = problem.bounds[:, -1:] * cost > 0.0
    return (pull * per_scene(cost.where(bound, 1.0).reciprocal()) - beams) * per_scene(bound)


class Normals:
    """The normals at a point, one for each of the users + 1 rows. Without a constraint a normal is zero.

    They are kept as the factors y_k and 1/I_k, since the matrices themselves would take most of a layer's
    time. y_k has G_kk/|G_kk|² in column k, and −G_kj/I_k elsewhere.
    """

    def __init__(self, problem: Problem, point: Point) -> None:
        assert problem.bounds is not None
        assert point.constraints is not None
        self.problem, self.beams = prepared(problem), point.beams
        self.ceiling = point.constraints.ceiling_normal if self.problem.has_ceiling else None
        floored = problem.bounds[:, :-1] > 0.0
        self.radial = floored / point.interference
        own = floored / ((point.sinr * point.interference).where(floored, 1.0) + math.sqrt(TINY))
        on_diagonal = identity_like(point.gains, torch.bool)
        self.rows = point.gains * torch.where(on_diagonal, own.unsqueeze(2), -self.radial.unsqueeze(2))

    def _parts(self, direction: Tensor) -> tuple[Tensor, Tensor]:
        """Re⟨h_k·y_k, direction⟩ and Re⟨n_k, direction⟩ for the floors, each [scenes, users]."""
        heard = inner(self.rows.unsqueeze(2), self.problem.adjoint.bmm(direction).unsqueeze(2))
        return heard, heard - self.radial * inner(self.beams, direction).unsqueeze(1)

    def slopes(self, direction: Tensor) -> Tensor:
        """2·Re⟨n_i, direction⟩. Returns [scenes, rows]."""
        of_floors = self._parts(direction)[1]
        if self.ceiling is None:
            return 2.0 * widened(of_floors, self.problem.users + 1)
        return 2.0 * torch.cat([of_floors, inner(self.ceiling, direction).unsqueeze(1)], 1)

    def combined(self, factors: Tensor) -> Tensor:
        """Σ factors_j·n_j, like W. factors: [scenes, rows]."""
        of_floors, of_ceiling = factors.split([self.problem.users, 1], 1)
        radial = self.beams * per_scene((of_floors * self.radial).sum(1))
        total = radial.baddbmm(self.problem.channels, self.rows * of_floors.unsqueeze(2), beta=-1)
        return total if self.ceiling is None else total + self.ceiling * per_scene(of_ceiling)

    def couplings(self, structure: Structure) -> Tensor:
        """A_ij = 2·Re⟨n_i, P·n_j⟩. Returns [scenes, rows, rows].

        Before its damping P·H is H·N, up to the ridge, so the floors' block needs only K × K matrices.
        """
        problem, users, conjugate = self.problem, self.problem.users, self.rows.conj_physical()
        weights = structure.weights / structure.step_size.unsqueeze(1)
        heard = problem.products.bmm(structure.inverse)
        own = conjugate[..., :users] * heard
        shared = heard * (1.0 + RIDGE * weights * problem.channel_gains).unsqueeze(1)
        block = (
            (shared * conjugate.bmm(self.rows.mT))
            .baddbmm(own * (weights * structure.damping).unsqueeze(1), own.mH)
            .real
        )
        along, slopes = self._parts(apply_structure(problem, structure, self.beams))
        block = (
            block
            - slopes.unsqueeze(2) * self.radial.unsqueeze(1)
            - self.radial.unsqueeze(2) * along.unsqueeze(1)
        )
        if self.ceiling is None:
            return torch.nn.functional.pad(2.0 * block, (0, 1, 0, 1))
        last = self.slopes(apply_structure(problem, structure, self.ceiling))
        return torch.cat([torch.cat([2.0 * block, last[:, :-1, None]], 2), last.unsqueeze(1)], 1)


def activate_all(couplings: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """A with its diagonal raised by the share `ridge`, and the rows that have a normal."""
    return couplings * (1.0 + per_scene(ridge) * identity_like(couplings)), diagonal(couplings) > 0.0


def _solve_once(couplings: Tensor, offset: Tensor, lower: Tensor, active: Tensor) -> tuple[Tensor, Tensor]:
    system = torch.where(active.unsqueeze(2), couplings, identity_like(couplings))
    solution = torch.linalg.solve_ex(system, torch.where(active, -offset, lower).unsqueeze(2)).result.squeeze(
        2
    )
    with torch.no_grad():
        left = offset + (couplings * solution.unsqueeze(1)).sum(2)
        return solution, torch.where(active, solution > lower, left < 0.0) & (diagonal(couplings) > 0.0)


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
    normals, ones = Normals(problem, point), torch.ones_like(point.objective)
    couplings = normals.couplings(prepare_structure(problem, point, ones, 0.0, 0.0))  # P = I
    couplings = couplings + torch.diag_embed(2 * point.constraints.slack.square())
    couplings, active = activate_all(couplings, FITTING_RIDGE * ones)
    offset = normals.slopes(point.residual)
    return solve_active_set(couplings, offset, torch.zeros_like(offset), active, FITTING_ROUNDS)[0]


def first_crossing(a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    """The least t in [0, 1] with a·t² + 2b·t + c ≥ 0, or 1 if there is none."""
    crossing = (c < 0) & (b * b > a * c) & ((b > 0) | (a > 0))
    root = torch.where(crossing, b * b - a * c, 1).sqrt()
    shares = torch.where(b > 0, -c, root - b) / torch.where(crossing, torch.where(b > 0, b + root, a), 1)
    return torch.where(crossing, shares.clamp(max=1), c < 0)


def _shares_needed(floors: Tensor, gains: Tensor, change: Tensor) -> Tensor:
    """The least t in [0, 1] at which |G_kk(t)|² − γ·I_k(t) = a·t² + 2b·t + c is not negative."""
    factors = torch.where(identity_like(gains) > 0, 1, -floors[..., None])
    a, b = (factors * squared(change)).sum(-1), (factors * (gains.conj() * change).real).sum(-1)
    return first_crossing(a, b, (factors * squared(gains)).sum(-1) - floors)


def restore(problem: Problem, beams: Tensor) -> Tensor:
    """The first point on the segment to the balanced beams at which all floors hold, at full power.

    Each balanced beam is turned to the phase of its user's gain. A floor is then a quadratic inequality
    that holds at the far end and, once met, stays met. Where the floors cannot be met, the result is the
    balanced beams. beams: [scenes, dimensions, streams].
    """
    if problem.bounds is None or problem.balance is None or not problem.users:
        return beams
    balance, floors = problem.balance, problem.bounds[:, :-1]
    problem = prepared(problem)
    gains = problem.adjoint.bmm(beams)
    own = diagonal(gains).where(squared(diagonal(gains)) > TINY, 1.0)
    change = widened(balance.beams * own.sgn().unsqueeze(1), problem.streams) - beams
    margins = FLOOR_MARGIN + FLOOR_ROUNDING * problem.channel_gains.detach().sqrt()
    shares = _shares_needed(floors * (1.0 + margins), gains, problem.adjoint.bmm(change))
    share = shares.amax(-1).masked_fill(balance.headroom < 1.0, 1.0)
    return project(problem, beams + per_scene(share) * change)
