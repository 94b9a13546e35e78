"""The floors and the ceiling: c_k = ln(SINR_k/γ_k) ≥ 0 for each user, and last c = ln(C/crlb) ≥ 0."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import MET, SLACK_RANGE


class Constraints(NamedTuple):
    """How a point stands with the floors and the ceiling."""

    multipliers: Tensor  # ν: [scenes, users + 1]
    unit: Tensor  # S, the objective's slope along W, which ν is measured in: [scenes]
    slack: Tensor  # c: [scenes, users + 1]
    met: Tensor  # [scenes]
    ceiling_normal: Tensor  # Q·W/crlb − W, or zero without a ceiling: like W


def is_constrained(bounds: Tensor) -> Tensor:
    """bounds: [scenes, users + 1]. Returns [scenes]."""
    return (bounds > 0).any(-1)


def constraint_slack(bounds: Tensor, sinr: Tensor, crlb: Tensor) -> Tensor:
    """c, which is zero where there is no constraint, and for a ceiling where F is singular."""
    reached = torch.cat([sinr, torch.ones_like(crlb)[:, None]], -1)
    needed = torch.cat([bounds[:, :-1], (bounds[:, -1] * crlb)[:, None]], -1)
    ratios = torch.where(needed > 0, reached / torch.where(needed > 0, needed, 1), 1)
    return ratios.clamp(1 / SLACK_RANGE, SLACK_RANGE).log()


def meets_constraints(bounds: Tensor, slack: Tensor, regular: Tensor) -> Tensor:
    return (slack > -MET).all(-1) & (regular | (bounds[:, -1] == 0))
