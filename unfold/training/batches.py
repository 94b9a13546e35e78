"""One batch as a loss sees it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.nn.problem import Problem, make_problem
from unfold.scene import Scene
from unfold.training.mix import Group
from unfold.training.teacher import Labels


class Answer(NamedTuple):
    """The teacher's. Where it found a scene unidentifiable, the metrics leave sensing out."""

    beams: Tensor  # [scenes, dimensions, streams]
    rates: Tensor  # [scenes, users]
    sum_rate: Tensor  # [scenes]
    crlb: Tensor  # [scenes]
    objective: Tensor  # [scenes]
    size: Tensor  # δc·Σ u_k·R_k + δs·crlb, the unit of the gap: [scenes]
    usable: Tensor  # [scenes], false where there is no gap to speak of


class Batch(NamedTuple):
    problem: Problem
    teacher: Answer | None
    start: Tensor | None
    scenes: Scene | None = None


def make_batch(group: Group, labels: Labels | None, index: np.ndarray, random: np.random.Generator) -> Batch:
    """The scenes at `index` of a group. `random` disturbs the start, where the group has one."""
    scenes = group.scenes[index]
    problem = make_problem(scenes, sensing_streams=group.sensing_streams, power_limit=group.power_limit)
    if labels is None:
        return Batch(problem, None, None, scenes)
    beamformer, sum_rate, crlb, rates = (torch.tensor(values[index]) for values in labels)
    beams, regular, feasible = problem.to_beams(beamformer), crlb.isfinite(), ~crlb.isnan()
    crlb = torch.where(regular, crlb, 0)
    worth, cost = (problem.weights[:, :-1] * rates).sum(-1), problem.sensing_weight * crlb
    usable = (regular | (problem.sensing_weight == 0)) & (worth + cost > 0) & feasible
    teacher = Answer(beams, rates, sum_rate, crlb, worth - cost, torch.where(usable, worth + cost, 1), usable)
    if group.start_error is None:
        return Batch(problem, teacher, None, scenes)
    noise = random.standard_normal((*beams.shape, 2)).view(complex)[..., 0]
    noise *= (group.start_error[index] / np.linalg.norm(noise, axis=(1, 2)))[:, None, None]
    return Batch(problem, teacher, beams + torch.tensor(noise), scenes)
