"""f, its gradient g, the multiplier μ and the residual r."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT, TINY
from unfold.nn.elementary import diagonal, identity, squared
from unfold.nn.problem import Problem


class Point(NamedTuple):
    """Beams and all that follows from them.

    Where F is singular, sensing is left out (`crlb` is 0), so that every figure and gradient stays finite.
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


def split_received_power(gains: Tensor) -> tuple[Tensor, Tensor]:
    """|G_kk|² and I_k = 1 + Σ_(j≠k) |G_kj|².

    gains: [..., users, streams]. Returns two of [..., users].
    """
    powers = squared(gains)
    return diagonal(powers), 1 + (powers * (1 - identity(gains.shape[-2], gains.shape[-1], gains))).sum(-1)


def fisher_matrix(problem: Problem, seen: Tensor) -> Tensor:
    """F = Re(Eᴴ(Γ ∘ conj(ZZᴴ))E).

    seen: [scenes, terms, streams], Z = VᴴW. Returns [scenes, unknowns, unknowns].
    """
    return (problem.owners.mH @ (problem.receive_gram * (seen.conj() @ seen.mT)) @ problem.owners).real


def invert_fisher(problem: Problem, fisher: Tensor) -> tuple[Tensor, Tensor]:
    """F⁻¹, which is zero where F is singular, and where it is not: [scenes]."""
    with torch.no_grad():
        entries = diagonal(fisher)
        scales = entries.clamp(min=SINGULAR_ENTRY).rsqrt()
        scales = scales[:, :, None] * scales[:, None, :]
    scaled = fisher * scales
    inverse, failed = torch.linalg.inv_ex(scaled)
    with torch.no_grad():
        inflation, blocks = diagonal(inverse), entries.unflatten(-1, (-1, problem.targets))
        floor = SINGULAR_ANGLE * problem.reflection_power * blocks[:, -1]
        regular = ((entries > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1 / SINGULAR_PIVOT)).all(-1)
        regular &= (blocks[:, :-2] > floor[:, None]).flatten(1).all(-1) & (failed == 0)
    if not regular.all():  # Masking afterwards would still send NaN back through the inverse.
        keep, size = regular[:, None, None], fisher.shape[-1]
        inverse = torch.linalg.inv(torch.where(keep, scaled, identity(size, size, fisher))) * keep
    return inverse * scales, regular


def evaluate(problem: Problem, beams: Tensor) -> Point:
    """f = δc·ΣR − δs·tr F⁻¹ and g = C1 + (δs·Q − δc·HΣ2Hᴴ)·W at beams of unit norm.

    beams: [scenes, dimensions, streams]. μ = Re⟨W, g⟩ equals δs·crlb + δc·tr Σ2.
    """
    gains = problem.channels.mH @ beams
    wanted, interference = split_received_power(gains)
    sinr, per_total = wanted / interference, (wanted + interference).reciprocal()
    rates, prices = torch.log1p(sinr), sinr * per_total
    own = identity(problem.users, beams.shape[-1], beams).bool()
    pull = torch.where(own, per_total[..., None], -prices[..., None]) * problem.comm_weight[:, None, None]

    seen = problem.transmit_terms.mH @ beams
    inverse, regular = invert_fisher(problem, fisher_matrix(problem, seen))
    crlb = diagonal(inverse).sum(-1)
    sensitivity = (inverse @ inverse * problem.sensing_weight[:, None, None]).to(beams.dtype)
    quadratic = problem.receive_gram * (problem.owners.conj() @ sensitivity @ problem.owners.mT)
    gradient = problem.channels @ (pull * gains) + problem.transmit_terms @ (quadratic @ seen)

    cost = problem.sensing_weight * crlb
    multiplier = cost + problem.comm_weight * prices.sum(-1)
    at_stake = multiplier > math.sqrt(TINY)  # Elsewhere g is zero too, and 1/μ² would overflow in autograd.
    multiplier = torch.where(at_stake, multiplier, 1)
    scaled = gradient * multiplier.reciprocal()[:, None, None]
    if problem.per_antenna:
        residual = scaled - beams.shape[-2] * (beams.conj() * scaled).real.sum(-1, keepdim=True) * beams
    else:
        residual = scaled - beams * at_stake[:, None, None]
    objective = problem.comm_weight * rates.sum(-1) - cost
    sound = regular | (problem.sensing_weight == 0)
    return Point(
        beams,
        gradient,
        residual,
        gains,
        sinr,
        interference,
        prices,
        rates,
        crlb,
        objective,
        multiplier,
        sound,
    )
