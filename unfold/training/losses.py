"""A loss is `loss(trajectory, batch, **options)`, and returns one number.

In these three, unidentifiable scenes count for nothing.
"""

import torch
from torch import Tensor

from unfold.errors import InputError, positive_number
from unfold.model.constants import TINY
from unfold.nn.network import Trajectory
from unfold.nn.objective import Point
from unfold.training.batches import Answer, Batch


def teacher_gap(point: Point, teacher: Answer) -> Tensor:
    """(f* − f)/(δc·ΣR* + δs·crlb*), where * marks the teacher. 1 at an unsound point. Returns [scenes]."""
    return torch.where(point.sound, (teacher.objective - point.objective) / teacher.size, 1)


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
    δc·Σ|R_k − R*_k| in the gap's unit, averaged over the layers.
    """
    teacher, scale = _teacher(batch), positive_number("loss.scale", scale)
    gaps = torch.stack([teacher_gap(point, teacher) for point in trajectory.points[1:]])
    rates = torch.stack([point.rates for point in trajectory.points[1:]])
    astray = (rates - teacher.rates).abs().sum(-1).mean(0) * batch.problem.comm_weight / teacher.size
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
    losses = over_layers(-objectives / ((objectives + 2 * costs).detach() + TINY), all_layers)
    return torch.where(trajectory.points[-1].sound, losses, 0).mean()


def _teacher(batch: Batch) -> Answer:
    if batch.teacher is None:
        raise InputError("loss.needs_teacher: found false, but this loss compares with the teacher")
    return batch.teacher
