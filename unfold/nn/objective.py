"""The objective f, its gradient g, the power multiplier μ and the residual r."""

import math

import torch
from torch import Tensor

from unfold.errors import InputError
from unfold.model.constants import TINY
from unfold.nn.constraints import ceiling_normal, constraint_slack, meets_constraints
from unfold.nn.elementary import identity_like, per_scene, squared
from unfold.nn.general import objective as general
from unfold.nn.links import split_received_power
from unfold.nn.metric import sense
from unfold.nn.power import tangent_part
from unfold.nn.problem import Constraints, Point, Problem, prepared, require_basis


def _carried_over(source: Problem, problem: Problem, beams: Tensor) -> tuple[Tensor, Tensor | None]:
    """The same beamformer in watts, as beams of `problem`, and each station's power outside its basis."""
    if source.basis.shape[:2] != problem.basis.shape[:2] or source.users != problem.users:
        found, expected = ([*each.basis.shape[:2], each.users] for each in (source, problem))
        raise InputError(f"made_for: found [scenes, antennas, users] = {found}, expected {expected}")
    beams = problem.to_beams(beamformer := source.to_beamformer(beams))
    if problem.general is None:
        return beams, None
    outside = squared(beamformer - problem.to_beamformer(beams)).sum(2) / problem.power.unsqueeze(1)
    return beams, outside.mm(problem.general.stations.antennas.T)


def evaluate(
    problem: Problem, beams: Tensor, multipliers: Tensor | None = None, *, made_for: Problem | None = None
) -> Point:
    """f = δc·Σ u_k·R_k − δs·cost and g = C1 + (w_0·Q − H·diag(w)·Σ2·Hᴴ)·W at beams of unit norm.

    The weights are w_k = δc·u_k and w_0 = δs. With `multipliers` ν, g is that of the Lagrangian:
    w_k grows by S·ν_k·(1 + 1/SINR_k) and w_0 by S·ν_0/cost, where S is μ without them.

    beams: [scenes, dimensions, streams]. multipliers: [scenes, users + 1].
    μ = Re⟨W, g⟩ equals w_0·cost + Σ w_k·(Σ2)_kk.

    With deviations, stations or another metric the beams may have any norm, and each station has a
    multiplier too. The residual r is then the Lagrangian's gradient, in the unit `point.multiplier`.

    Beams are coordinates in their own problem's basis. Name that problem as `made_for` to score them on
    another, such as beams made from estimated channels on the true ones. Gradients pass through.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> evaluate(problem, unfold.nn.Network.load()(problem).beams).rates.shape
    torch.Size([8, 4])
    """
    beams, outside = (beams, None) if made_for is None else _carried_over(made_for, problem, beams)
    require_basis(problem, beams)
    problem = prepared(problem)
    if beams.shape[:-2] != problem.power.shape:  # The same beams for all scenes.
        beams = beams.expand(len(problem.power), -1, -1)
    if problem.general is not None:
        return general.evaluate(problem, beams, multipliers, outside)
    gains = problem.adjoint.bmm(beams)
    wanted, interference = split_received_power(gains)
    sinr, per_total = wanted / interference, (wanted + interference).reciprocal()
    rates, prices = torch.log1p(sinr), sinr * per_total
    cost, sensing, identifiable = sense(problem, beams)

    weights, last, constraints = problem.weights, cost.unsqueeze(1), None
    slopes = torch.cat([prices, last], 1)
    objective = (weights * torch.cat([rates, -last], 1)).sum(-1)
    multiplier = (weights * slopes).sum(-1)
    if problem.bounds is not None:
        multipliers = torch.zeros_like(weights) if multipliers is None else multipliers
        safe_cost = last.where(last > 0.0, 1.0)
        shares = torch.cat([wanted * per_total + math.sqrt(TINY), safe_cost], 1)
        weights = weights + multiplier.unsqueeze(1) * multipliers / shares
        normal = ceiling_normal(problem, beams, sensing, last)
        slack = constraint_slack(problem.bounds, sinr, cost)
        met = meets_constraints(problem.bounds, slack, identifiable)
        constraints = Constraints(multipliers, multiplier, slack, met, normal)
        multiplier = (weights * slopes).sum(-1)

    nonzero = multiplier > math.sqrt(TINY)  # Elsewhere g is zero too, and 1/μ² would overflow in autograd.
    multiplier = multiplier.where(nonzero, 1.0)
    of_users, of_sensing = weights.unsqueeze(2).split([problem.users, 1], 1)
    pull = torch.where(identity_like(gains, torch.bool), per_total.unsqueeze(2), -prices.unsqueeze(2))
    gradient = (sensing * of_sensing).baddbmm(problem.channels, pull * of_users * gains)
    residual = tangent_part(problem, beams, gradient * per_scene(multiplier.reciprocal()), nonzero)
    identifiable = identifiable | (problem.sensing_weight == 0.0)
    metrics = sinr, interference, prices, rates, cost, objective, multiplier, identifiable
    return Point(beams, gradient, residual, gains, *metrics, weights, constraints)
