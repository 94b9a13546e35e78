"""The normals of the floors, the ceiling and the stations, and the multipliers x to begin with.

    a floor: n_k = h_k·y_k − E_k·W/I_k      the ceiling: n = Q·W/‖Q·W‖      a station: n_s = −D_s·W/‖W_s‖²

y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere, for the gains G = HᴴW.
"""

import math

import torch
from torch import Tensor

from unfold.model.constants import FIRST_CEILING_MULTIPLIER, FITTING_RIDGE, FITTING_ROUNDS, UNBOUNDED
from unfold.nn.constraints import activate_all, solve_active_set
from unfold.nn.elementary import as_real, diagonal, inner
from unfold.nn.general.objective import evaluate
from unfold.nn.general.power import on_rows
from unfold.nn.general.structure import (
    Structure,
    apply_structure,
    apply_to_each,
    find_prices,
    prepare_structure,
)
from unfold.nn.problem import Point, Prepared, parts_of

_FEW_STATIONS = 2
"""So many get a matrix as their normal, like the other rows, which takes fewer operations."""


class Normals:
    """Those at a point. A row that is no constraint has the normal zero."""

    def __init__(self, problem: Prepared, point: Point) -> None:
        (constraints, rows), general = parts_of(point), problem.general_part
        self.stations, self.beams, self.outward = general.stations, point.beams, -rows.powers.reciprocal()
        beams, floored = point.beams.unsqueeze(1), (problem.floors > 0.0)[..., None, None]
        of_floors = problem.links.columns @ (rows.heard * floored)
        if problem.has_white_error:
            of_floors = of_floors + beams * (rows.white[..., None, None] * floored)
        of_ceiling = constraints.ceiling_normal * (general.ceiling < math.inf).view(-1, 1, 1)
        matrices = [of_floors, of_ceiling.unsqueeze(1)]
        self.complete = len(self.stations.shares) <= _FEW_STATIONS
        if self.complete:
            matrices.append(beams * (self.outward.unsqueeze(2) * self.stations.members).unsqueeze(3))
        self.matrices = torch.cat(matrices, 1)
        self.entries = as_real(self.matrices)

    def _slopes_of_each(self, directions: Tensor) -> Tensor:
        """directions: [scenes, any, dimensions, streams]. Returns [scenes, any, rows]."""
        halves = as_real(directions).bmm(self.entries.mT)
        if self.complete:
            return 2.0 * halves
        of_rows = inner(directions.unsqueeze(3), self.beams[:, None, :, None])
        return 2.0 * torch.cat([halves, (of_rows @ self.stations.members.T) * self.outward.unsqueeze(1)], 2)

    def slopes(self, direction: Tensor) -> Tensor:
        """2·Re⟨n_i, direction⟩: how each c changes along it, to first order. Returns [scenes, rows]."""
        return self._slopes_of_each(direction.unsqueeze(1)).squeeze(1)

    def combined(self, factors: Tensor) -> Tensor:
        """Σ factors_j·n_j, like W. factors: [scenes, rows]."""
        formed = self.entries.shape[1]
        total = (factors if self.complete else factors[:, :formed]).unsqueeze(1).bmm(self.entries)
        total = torch.view_as_complex(total.view(*self.beams.shape, 2))
        if self.complete:
            return total
        return total + self.beams * on_rows(self.stations, factors[:, formed:] * self.outward)

    def couplings(self, structure: Structure) -> Tensor:
        """A_ij = 2·Re⟨n_i, P·n_j⟩. Returns [scenes, rows, rows]."""
        top = self._slopes_of_each(apply_to_each(structure, self.matrices))
        if self.complete:
            return top
        members, conjugate = self.stations.members, self.beams.conj_physical()
        of_rows = (structure.inverse * conjugate.bmm(self.beams.mT)).baddbmm(
            structure.own * conjugate, (structure.conjugate * self.beams).mT
        )
        block = (
            members @ of_rows.real @ members.T * (2.0 * self.outward.unsqueeze(2) * self.outward.unsqueeze(1))
        )
        return torch.cat([top, torch.cat([top[..., top.shape[1] :].mT, block], 2)], 1)


def equalities(problem: Prepared, like: Tensor) -> Tensor:
    """Which rows are equalities, as a mask [rows]. like: [scenes, rows]."""
    return (
        torch.arange(like.shape[1], device=like.device) > problem.users
    ) & problem.general_part.stations.full_power


def with_free_equalities(problem: Prepared, lower: Tensor, couplings: Tensor) -> Tensor:
    """The multipliers' lower bounds, with none for an equality that has a normal."""
    if not problem.general_part.stations.full_power:
        return lower
    return torch.where(equalities(problem, lower), UNBOUNDED * (diagonal(couplings) > 0.0).to(lower), lower)


def first_multipliers(problem: Prepared, point: Point) -> Tensor:
    """x_k = q_k·I_k/√headroom, and x_s = P_s·√d_s within limits, from the balancing's uplink."""
    assert problem.balance is not None
    (uplink, _, headroom), general = problem.balance, problem.general_part
    of_floors = (uplink * point.interference * headroom.clamp(min=1.0).rsqrt().unsqueeze(1)).clamp(max=10.0)
    of_ceiling = FIRST_CEILING_MULTIPLIER * (general.ceiling < math.inf).to(uplink).unsqueeze(1)
    return torch.cat(
        [of_floors, of_ceiling, general.stations.shares * general.noises.sqrt().clamp(0.3, 3.0)], 1
    )


def fit_multipliers(problem: Prepared, point: Point) -> Tensor:
    """The x that minimise Re⟨r, P·r⟩ + Σ x·c, the gain that one more step predicts, for the point's own P."""
    structure, normals = prepare_structure(problem, find_prices(problem, point, 1.0)), Normals(problem, point)
    couplings, slack = normals.couplings(structure), parts_of(point)[1].slack
    offset = normals.slopes(apply_structure(structure, evaluate(problem, point.beams).residual))
    offset = offset + slack.clamp(min=0.0).masked_fill(equalities(problem, slack), 0.0)
    lower = with_free_equalities(problem, torch.zeros_like(slack), couplings)
    couplings, active = activate_all(couplings, torch.full_like(point.objective, FITTING_RIDGE))
    return solve_active_set(couplings, offset, lower, active, FITTING_ROUNDS)[0]
