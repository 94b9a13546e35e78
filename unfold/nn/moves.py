"""The projection onto the power limit, and what one layer hands to the next."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.elementary import inner, squared
from unfold.nn.objective import Point
from unfold.nn.problem import Problem


class Move(NamedTuple):
    """Where a layer went. Before the first layer it is a move of length zero."""

    beams: Tensor  # the new W: [scenes, dimensions, streams]
    step: Tensor  # the new W minus the old
    origin: Point  # where it began
    promise: Tensor  # ⟨r, step⟩ there: [scenes]
    step_size: Tensor | None = None  # λ, [scenes], if the layer has one to show in TensorBoard


def project(problem: Problem, beams: Tensor) -> Tensor:
    """Π: scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry."""
    pieces = beams.reshape(len(beams), beams.shape[1] if problem.per_antenna else 1, -1)
    power = squared(pieces).sum(-1, keepdim=True)
    if (empty := power < math.sqrt(TINY)).any():
        first = torch.arange(pieces.shape[-1], device=beams.device) == 0
        pieces, power = torch.where(empty, first, pieces), torch.where(empty, 1, power)
    return (pieces * torch.rsqrt(power * pieces.shape[1])).reshape(beams.shape)


def move_to(problem: Problem, point: Point, beams: Tensor, step_size: Tensor | None = None) -> Move:
    """The move from `point` to Π(beams). beams: [scenes, dimensions, streams]."""
    beams = project(problem, beams)
    step = beams - point.beams
    return Move(beams, step, point, inner(point.residual, step), step_size)
