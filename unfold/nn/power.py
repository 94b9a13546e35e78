"""The projection Π onto the power limit."""

import math

import torch
from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.elementary import squared
from unfold.nn.problem import Problem


def project(problem: Problem, beams: Tensor) -> Tensor:
    """Π: scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry."""
    pieces = beams.reshape(len(beams), beams.shape[1] if problem.per_antenna else 1, -1)
    power = squared(pieces).sum(-1, keepdim=True)
    if (empty := power < math.sqrt(TINY)).any():
        first = torch.arange(pieces.shape[-1], device=beams.device) == 0
        pieces, power = torch.where(empty, first, pieces), torch.where(empty, 1, power)
    return (pieces * torch.rsqrt(power * pieces.shape[1])).reshape(beams.shape)
