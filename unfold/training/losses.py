"""A loss is `loss(trajectory, batch, **options)`, and returns one number.

In these three, unidentifiable and infeasible scenes count for nothing.
"""

import torch
from torch import Tensor

from unfold.errors import InputError, positive_number
from unfold.model.constants import TINY
from unfold.nn.network import Trajectory
from unfold.nn.problem import Point
from unfold.training.batches import Answer, Batch

_CEILING_PRICE = 10.0


def _above_ceiling(point: Point) -> Tensor:
    """10·ln(crlb/C) where that is positive. The floors need no such term, as every point meets them."""
    if point.constraints is None:
        return torch.zeros_like(point.crlb)
    return _CEILING_PRICE * (-point.constraints.slack[:, -1]).clamp(min=0)


def teacher_gap(point: Point, teacher: Answer) -> Tensor:
    """(f* − f)/(δc·Σ u_k·R*_k + δs·crlb*), where * marks the teacher, plus a price for passing the ceiling.

    It is 1 at an unidentifiable point. Returns [scenes].
    """
    shortfall = (teacher.objective - point.objective) / teacher.size
    return torch.where(point.identifiable, shortfall + _above_ceiling(point), 1)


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
    gaps = torch.stack([teacher_gap(point, teacher) for point in trajectory.points[1:]])
    rates = torch.stack([point.rates for point in trajectory.points[1:]])
    astray = ((rates - teacher.rates).abs() * batch.problem.weights[:, :-1]).sum(-1).mean(0) / teacher.size
    losses = over_layers(torch.asinh(gaps.clamp(min=floor) / scale), all_layers) + guidance * astray
    return torch.where(teacher.usable, losses, 0).mean()


def imitation(trajectory: Trajectory, batch: Batch, scale: float = 1e-2, all_layers: float = 0.2) -> Tensor:
    """asinh(d/scale), with d = ‖W − W*‖² at the best phase of each column, which is 2 − 2·Σ|w_jᴴw*_j|."""
    teacher, beams = _teacher(batch), torch.stack([point.beams for point in trajectory.points[1:]])
    distances = 2 - 2 * (beams.conj() * teacher.beams).sum(-2).abs().sum(-1)
    losses = torch.asinh(distances / positive_number("loss.scale", scale))
    return torch.where(teacher.usable, over_layers(losses, all_layers), 0).mean()


def objective(trajectory: Trajectory, batch: Batch, all_layers: float = 0.2) -> Tensor:
    """−f, with each scene in units of the size of its own two terms, so that no scene drowns the others."""
    objectives = torch.stack([point.objective for point in trajectory.points[1:]])
    costs = batch.problem.sensing_weight * torch.stack([point.crlb for point in trajectory.points[1:]])
    prices = torch.stack([_above_ceiling(point) for point in trajectory.points[1:]])
    losses = over_layers(prices - objectives / ((objectives + 2 * costs).detach() + TINY), all_layers)
    balance = batch.problem.balance
    usable = trajectory.points[-1].identifiable & (balance is None or balance.headroom >= 1)
    return torch.where(usable, losses, 0).mean()


def _teacher(batch: Batch) -> Answer:
    if batch.teacher is None:
        raise InputError("loss.needs_teacher: found false, but this loss compares with the teacher")
    return batch.teacher
