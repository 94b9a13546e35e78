"""What makes the floors a guarantee: move toward the balanced beams until every floor holds."""

import torch
from torch import Tensor

from unfold.model.constants import FLOOR_MARGIN, FLOOR_ROUNDING, TINY
from unfold.nn.elementary import diagonal, identity_like, squared
from unfold.nn.power import project
from unfold.nn.problem import Problem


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
