"""One batch as a loss sees it, and the network's pass over it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.nn.network import Network, Trajectory
from unfold.nn.objective import evaluate
from unfold.nn.problem import Problem, make_problem, prepared
from unfold.scene import Scene
from unfold.training.mix import Group
from unfold.training.teacher import Labels


class Answer(NamedTuple):
    """The teacher's. Where it found a scene unidentifiable, the metrics leave sensing out."""

    beams: Tensor  # [scenes, dimensions, streams]
    rates: Tensor  # [scenes, users]
    sum_rate: Tensor  # [scenes]
    crlb: Tensor  # [scenes]; with another metric, its cost
    objective: Tensor  # [scenes]
    size: Tensor  # δc·Σ u_k·R_k + δs·|cost|, the unit of the gap: [scenes]
    usable: Tensor  # [scenes], false where there is no gap to speak of


class Batch(NamedTuple):
    """With `data.estimation_nmse` all of it is about the true channels, and so is the loss's trajectory."""

    problem: Problem
    teacher: Answer | None
    start: Tensor | None
    scenes: Scene | None = None


class Sample(NamedTuple):
    """A batch, and what the network is given of it: the same, or the same with estimated channels."""

    truth: Batch
    estimate: Batch | None = None

    @property
    def given(self) -> Batch:
        return self.truth if self.estimate is None else self.estimate


def make_batch(group: Group, labels: Labels | None, index: np.ndarray, random: np.random.Generator) -> Batch:
    """The scenes at `index` of a group. `random` disturbs the start, where the group has one."""
    scenes = group.scenes[index]
    problem = _problem_of(group, scenes)
    if labels is None:
        return Batch(problem, None, None, scenes)
    beamformer, sum_rate, crlb, rates = (torch.tensor(values[index]) for values in labels)
    beams, regular, feasible = problem.to_beams(beamformer), crlb.isfinite(), ~crlb.isnan()
    crlb = torch.where(regular, crlb, 0)
    worth, cost = (problem.weights[:, :-1] * rates).sum(-1), problem.sensing_weight * crlb
    usable = (regular | (problem.sensing_weight == 0)) & ((size := worth + cost.abs()) > 0) & feasible
    teacher = Answer(beams, rates, sum_rate, crlb, worth - cost, torch.where(usable, size, 1), usable)
    if group.start_error is None:
        return Batch(problem, teacher, None, scenes)
    noise = _complex_normal(beams.shape, random)
    noise *= (group.start_error[index] / np.linalg.norm(noise, axis=(1, 2)))[:, None, None]
    return Batch(problem, teacher, beams + torch.tensor(noise), scenes)


def make_sample(
    group: Group, labels: Labels | None, index: np.ndarray, random: np.random.Generator, nmse: float | None
) -> Sample:
    """With an `nmse`, each user's estimate is h + e, with e white and Gaussian and E‖e‖² = nmse·‖h‖²."""
    truth = make_batch(group, labels, index, random)
    if nmse is None or truth.scenes is None:
        return Sample(truth)
    channels = truth.scenes.channels
    spread = np.sqrt(nmse / 2 * np.mean(np.abs(channels) ** 2, axis=1, keepdims=True))
    scenes = truth.scenes.replace(channels=channels + spread * _complex_normal(channels.shape, random))
    problem = _problem_of(group, scenes)
    start = None if truth.start is None else problem.to_beams(truth.problem.to_beamformer(truth.start))
    return Sample(truth, Batch(problem, None, start, scenes))


def run_network(network: Network, sample: Sample, left_out: Tensor | None = None) -> Trajectory:
    """The network's pass over what it is given, scored on the true channels.

    From estimates, the last point is the one that the network returns: the best by the estimates. Or the last
    layer would learn to be robust, and lose to an earlier one that is not.
    """
    given = sample.given.problem
    trajectory = network(given, sample.given.start, left_out=left_out)
    if sample.estimate is None:
        return trajectory
    truth = prepared(sample.truth.problem)
    all_beams = [*(point.beams for point in trajectory.points[:-1]), trajectory.beams]
    points = [evaluate(truth, beams, made_for=given) for beams in all_beams]
    return Trajectory(points[-1].beams, points[-1].objective, points, trajectory.step_sizes)


def _problem_of(group: Group, scenes: Scene) -> Problem:
    return make_problem(scenes, sensing_streams=group.sensing_streams, power_limit=group.power_limit)


def _complex_normal(shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Both parts have variance 1."""
    return random.standard_normal((*shape, 2)).view(complex)[..., 0]
