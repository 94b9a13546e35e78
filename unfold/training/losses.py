"""A loss is `loss(trajectory, batch, **options)`, and returns one number.

In `gap`, `imitation` and `objective`, unidentifiable and infeasible scenes count for nothing.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from unfold.errors import InputError, positive_number
from unfold.model.constants import TINY
from unfold.nn.network import Trajectory
from unfold.nn.problem import Point
from unfold.training.batches import Answer, Batch

_MISS_PRICE = 10.0
_LONG_STEP = 0.25


def _stacked(points: Sequence[Point], field: str) -> Tensor:
    return torch.stack([getattr(point, field) for point in points])


def _price_of_misses(points: Sequence[Point]) -> Tensor | float:
    """10 times the largest of 0, ln(crlb/C) and each ln(γ/SINR). Returns [points, scenes].

    The network meets the floors on the channels that it is given, so only estimated ones make it miss them.
    Under `full_power` each station's ln(P_s/‖W_s‖²) counts too, or a cost could be lowered by sending less.
    """
    slacks = [point.constraints.slack for point in points if point.constraints is not None]
    return -_MISS_PRICE * torch.stack(slacks).amin(-1).clamp(max=0) if slacks else 0.0


def teacher_gaps(points: Sequence[Point], teacher: Answer) -> Tensor:
    """(f* − f)/(δc·Σ u_k·R*_k + δs·|cost*|), where * marks the teacher, plus a price for missed constraints.

    It is 1 at an unidentifiable point. Returns [points, scenes].
    """
    shortfall = (teacher.objective - _stacked(points, "objective")) / teacher.size
    return torch.where(_stacked(points, "identifiable"), shortfall + _price_of_misses(points), 1)


def teacher_gap(point: Point, teacher: Answer) -> Tensor:
    """The same for one point. Returns [scenes]."""
    return teacher_gaps([point], teacher)[0]


def over_layers(losses: Tensor, all_layers: float) -> Tensor:
    """The last layer's loss, plus `all_layers` times the mean. losses: [layers, scenes]. Returns [scenes]."""
    return losses[-1] + all_layers * losses.mean(0)


def gap(
    trajectory: Trajectory,
    batch: Batch,
    scale: float = 1e-3,
    floor: float = -1e-3,
    all_layers: float = 0.2,
    guidance: float = 100.0,
) -> Tensor:
    """asinh(gap/scale): linear in small gaps, while a few hard scenes cannot drown the others.

    The gap has no slope toward a better choice of whom to serve, so `guidance` weighs a second term:
    δc·Σ u_k·|R_k − R*_k| in the gap's unit, averaged over the layers.
    """
    teacher, scale = _teacher(batch), positive_number("loss.scale", scale)
    gaps = teacher_gaps(trajectory.points[1:], teacher)
    rates = _stacked(trajectory.points[1:], "rates")
    astray = ((rates - teacher.rates).abs() * batch.problem.weights[:, :-1]).sum(-1).mean(0) / teacher.size
    losses = over_layers(torch.asinh(gaps.clamp(min=floor) / scale), all_layers) + guidance * astray
    return torch.where(teacher.usable, losses, 0).mean()


def imitation(trajectory: Trajectory, batch: Batch, scale: float = 1e-2, all_layers: float = 0.2) -> Tensor:
    """asinh(d/scale), with d = ‖W − W*‖² at the best phase of each column, which is 2 − 2·Σ|w_jᴴw*_j|."""
    teacher, beams = _teacher(batch), _stacked(trajectory.points[1:], "beams")
    distances = 2 - 2 * (beams.conj() * teacher.beams).sum(-2).abs().sum(-1)
    losses = torch.asinh(distances / positive_number("loss.scale", scale))
    return torch.where(teacher.usable, over_layers(losses, all_layers), 0).mean()


def objective(trajectory: Trajectory, batch: Batch, all_layers: float = 0.2) -> Tensor:
    """−f, with each scene in units of the size of its own two terms, so that no scene drowns the others."""
    objectives = _stacked(trajectory.points[1:], "objective")
    costs = batch.problem.sensing_weight * _stacked(trajectory.points[1:], "crlb")
    prices = _price_of_misses(trajectory.points[1:])
    losses = over_layers(
        prices - objectives / ((objectives + costs + costs.abs()).detach() + TINY), all_layers
    )
    balance = batch.problem.balance
    usable = trajectory.points[-1].identifiable & (balance is None or balance.headroom >= 1)
    return torch.where(usable, losses, 0).mean()


def long_steps(trajectory: Trajectory) -> Tensor:
    """−Σ max(0, ‖step‖ − 0.25)·ln λ over the layers, which raises λ wherever a step is long.

    Under constraints on a large array, the untrained step is many times the beams' own norm, and the layers
    jump back and forth. The projection hides the length of such a step from the gap, which is slow to cut it.
    """
    beams = _stacked(trajectory.points, "beams").detach()
    excess = (torch.linalg.matrix_norm(beams.diff(dim=0)) - _LONG_STEP).clamp(min=0)
    terms = (
        each * size.log()
        for each, size in zip(excess, trajectory.step_sizes, strict=True)
        if size is not None
    )
    return -sum(terms, torch.zeros_like(excess[0])).mean()


def _teacher(batch: Batch) -> Answer:
    if batch.teacher is None:
        raise InputError("loss.needs_teacher: found false, but this loss compares with the teacher")
    return batch.teacher
