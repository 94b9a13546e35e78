"""f, its gradient g, the multiplier μ and the residual r."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.constraints import Constraints, constraint_slack, meets_constraints
from unfold.nn.elementary import identity
from unfold.nn.fisher import bound_targets
from unfold.nn.links import split_received_power, user_rates
from unfold.nn.problem import Problem


class Point(NamedTuple):
    """Beams and all that follows from them.

    Where F is singular, sensing is left out (`crlb` is 0), so that every metric and gradient stays finite.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> point.gradient.shape, point.sinr.shape
    (torch.Size([8, 10, 4]), torch.Size([8, 4]))
    """

    beams: Tensor  # W: [scenes, dimensions, streams]
    gradient: Tensor  # g = ∂f/∂conj(W), like W
    residual: Tensor  # r = g/μ − W, like W
    gains: Tensor  # G = HᴴW: [scenes, users, streams]
    sinr: Tensor  # [scenes, users]
    interference: Tensor  # I, with the noise: [scenes, users]
    prices: Tensor  # the diagonal of Σ2: [scenes, users]
    rates: Tensor  # [scenes, users]
    crlb: Tensor  # [scenes]
    objective: Tensor  # f: [scenes]
    multiplier: Tensor  # μ: [scenes]
    sound: Tensor  # [scenes], false where F is singular although sensing has weight
    weights: Tensor | None = None  # [scenes, users + 1]: of each rate and the CRLB in g, multipliers included
    constraints: Constraints | None = None  # where the problem has floors or a ceiling


def priorities(weights: Tensor) -> Tensor:
    """Each user's weight over their mean, or 1 where no rate has weight. weights: [scenes, users + 1]."""
    of_users = weights[:, :-1]
    total = of_users.sum(-1, keepdim=True)
    return torch.where(total > TINY, of_users * of_users.shape[-1] / torch.where(total > TINY, total, 1), 1)


def weights_at(problem: Problem, point: Point) -> Tensor:
    """Those of g, also for a point that someone has built without them."""
    return problem.weights if point.weights is None else point.weights


def evaluate(problem: Problem, beams: Tensor, multipliers: Tensor | None = None) -> Point:
    """f = δc·Σ u_k·R_k − δs·tr(Λ·F⁻¹) and g = C1 + (w_0·Q − H·diag(w)·Σ2·Hᴴ)·W at beams of unit norm.

    The weights are w_k = δc·u_k and w_0 = δs. With `multipliers` ν, g is that of the Lagrangian:
    w_k grows by S·ν_k·(1 + 1/SINR_k) and w_0 by S·ν_0/crlb, where S is μ without them.

    beams: [scenes, dimensions, streams]. multipliers: [scenes, users + 1].
    μ = Re⟨W, g⟩ equals w_0·crlb + Σ w_k·(Σ2)_kk.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> evaluate(problem, unfold.nn.Network.load()(problem).beams).rates.shape
    torch.Size([8, 4])
    """
    gains = problem.channels.mH @ beams
    wanted, interference = split_received_power(gains)
    sinr, per_total = wanted / interference, (wanted + interference).reciprocal()
    rates, prices = user_rates(sinr), sinr * per_total
    seen = problem.transmit_terms.mH @ beams
    crlb, sensitivity, regular = bound_targets(problem, seen)
    quadratic = problem.receive_gram * (
        problem.owners.conj() @ sensitivity.to(beams.dtype) @ problem.owners.mT
    )
    sensing = problem.transmit_terms @ (quadratic @ seen)

    weights, slopes, constraints = problem.weights, torch.cat([prices, crlb[:, None]], -1), None
    objective = (weights[:, :-1] * rates).sum(-1) - problem.sensing_weight * crlb
    if problem.bounds is not None:
        multipliers = torch.zeros_like(weights) if multipliers is None else multipliers
        unit, safe_crlb = (weights * slopes).sum(-1), torch.where(crlb > 0, crlb, 1)
        shares = torch.cat([wanted * per_total + math.sqrt(TINY), safe_crlb[:, None]], -1)
        weights = weights + unit[:, None] * multipliers / shares
        normal = (sensing / safe_crlb[:, None, None] - beams) * (problem.bounds[:, -1] * crlb > 0)[
            :, None, None
        ]
        slack = constraint_slack(problem.bounds, sinr, crlb)
        met = meets_constraints(problem.bounds, slack, regular)
        constraints = Constraints(multipliers, unit, slack, met, normal)

    own = identity(problem.users, beams.shape[-1], beams).bool()
    pull = torch.where(own, per_total[..., None], -prices[..., None]) * weights[:, :-1, None]
    gradient = problem.channels @ (pull * gains) + sensing * weights[:, -1, None, None]
    multiplier, residual = _residual(problem, beams, gradient, (weights * slopes).sum(-1))
    sound = regular | (problem.sensing_weight == 0)
    metrics = sinr, interference, prices, rates, crlb, objective, multiplier, sound
    return Point(beams, gradient, residual, gains, *metrics, weights, constraints)


def _residual(problem: Problem, beams: Tensor, gradient: Tensor, multiplier: Tensor) -> tuple[Tensor, Tensor]:
    """μ, which is set to 1 where it vanishes, and r."""
    at_stake = multiplier > math.sqrt(TINY)  # Elsewhere g is zero too, and 1/μ² would overflow in autograd.
    multiplier = torch.where(at_stake, multiplier, 1)
    scaled = gradient * multiplier.reciprocal()[:, None, None]
    if problem.per_antenna:
        return multiplier, scaled - beams.shape[-2] * (beams.conj() * scaled).real.sum(
            -1, keepdim=True
        ) * beams
    return multiplier, scaled - beams * at_stake[:, None, None]
