"""The objective f, its gradient g, the power multiplier μ and the residual r."""

import math

import torch
from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.constraints import constraint_slack, meets_constraints
from unfold.nn.elementary import identity
from unfold.nn.links import split_received_power
from unfold.nn.metric import sense
from unfold.nn.power import tangent_part
from unfold.nn.problem import Constraints, Point, Problem


def evaluate(problem: Problem, beams: Tensor, multipliers: Tensor | None = None) -> Point:
    """f = δc·Σ u_k·R_k − δs·cost and g = C1 + (w_0·Q − H·diag(w)·Σ2·Hᴴ)·W at beams of unit norm.

    The weights are w_k = δc·u_k and w_0 = δs. With `multipliers` ν, g is that of the Lagrangian:
    w_k grows by S·ν_k·(1 + 1/SINR_k) and w_0 by S·ν_0/cost, where S is μ without them.

    beams: [scenes, dimensions, streams]. multipliers: [scenes, users + 1].
    μ = Re⟨W, g⟩ equals w_0·cost + Σ w_k·(Σ2)_kk.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> evaluate(problem, unfold.nn.Network.load()(problem).beams).rates.shape
    torch.Size([8, 4])
    """
    gains = problem.channels.mH @ beams
    wanted, interference = split_received_power(gains)
    sinr, per_total = wanted / interference, (wanted + interference).reciprocal()
    rates, prices = torch.log1p(sinr), sinr * per_total
    cost, sensing, identifiable = sense(problem, beams)

    weights, slopes, constraints = problem.weights, torch.cat([prices, cost[:, None]], -1), None
    objective = (weights[:, :-1] * rates).sum(-1) - problem.sensing_weight * cost
    if problem.bounds is not None:
        multipliers = torch.zeros_like(weights) if multipliers is None else multipliers
        unit, safe_cost = (weights * slopes).sum(-1), torch.where(cost > 0, cost, 1)
        shares = torch.cat([wanted * per_total + math.sqrt(TINY), safe_cost[:, None]], -1)
        weights = weights + unit[:, None] * multipliers / shares
        normal = (sensing / safe_cost[:, None, None] - beams) * (problem.bounds[:, -1] * cost > 0)[
            :, None, None
        ]
        slack = constraint_slack(problem.bounds, sinr, cost)
        met = meets_constraints(problem.bounds, slack, identifiable)
        constraints = Constraints(multipliers, unit, slack, met, normal)

    own = identity(problem.users, beams.shape[-1], beams).bool()
    pull = torch.where(own, per_total[..., None], -prices[..., None]) * weights[:, :-1, None]
    gradient = problem.channels @ (pull * gains) + sensing * weights[:, -1, None, None]
    multiplier = (weights * slopes).sum(-1)
    nonzero = multiplier > math.sqrt(TINY)  # Elsewhere g is zero too, and 1/μ² would overflow in autograd.
    multiplier = torch.where(nonzero, multiplier, 1)
    residual = tangent_part(problem, beams, gradient * multiplier.reciprocal()[:, None, None], nonzero)
    identifiable = identifiable | (problem.sensing_weight == 0)
    metrics = sinr, interference, prices, rates, cost, objective, multiplier, identifiable
    return Point(beams, gradient, residual, gains, *metrics, weights, constraints)
