"""What teaches the choice of whom to serve. No gradient passes through a choice, so it has its own loss.

A few sets of users compete in each scene. The compiled network runs from each, and the values V learn to
rank them as their results do. So the choice learns what the layers can mend by themselves, too.
"""

import numpy as np
import torch
from torch import Tensor

from unfold.methods.compiled import compiled_network
from unfold.methods.solving import evaluate
from unfold.model.options import Options
from unfold.nn.choice import Preferences, can_choose, choose_users, number_dropped, set_values
from unfold.nn.network import Network, weights_of
from unfold.nn.problem import Problem, prepared, repeated
from unfold.training.batches import Answer, Sample

_SERVED_RATE = 0.1
"""In nats. A user to whom the teacher gives less counts as left out."""
_SHAKEN_SEARCHES = 3
_SHAKE = 0.25
"""Of the bonuses, in nats: for all users together, and as much again for each."""
_TEMPERATURE = 0.08
_LARGEST_REGRET = 0.1
_SCALE = 100.0


def _rival_sets(problem: Problem, preferences: Preferences, teacher: Answer) -> Tensor:
    """Everyone, the teacher's set, and the network's own, also with shaken bonuses: [sets, scenes, users]."""
    bonuses, everyone = preferences.bonuses, torch.ones_like(preferences.bonuses, dtype=torch.bool)
    shakes = [
        _SHAKE * (torch.randn_like(bonuses) + torch.randn_like(bonuses[:, :1]))
        for _ in range(_SHAKEN_SEARCHES)
    ]
    shaken = [preferences._replace(bonuses=bonuses + shake) for shake in [0 * bonuses, *shakes]]
    chosen = choose_users(
        repeated(problem, len(shaken)), Preferences(*map(torch.cat, zip(*shaken, strict=True)))
    )
    return torch.stack([everyone, teacher.rates > _SERVED_RATE, *chosen.chunk(len(shaken))])


def _objectives(network: Network, sample: Sample, sets: Tensor, wanted: Tensor) -> Tensor:
    """What the layers reach on the true channels from each `wanted` set, and −∞ for the others.

    Returns [sets, scenes].
    """
    problem, scenes, true_scenes = sample.given.problem, sample.given.scenes, sample.truth.scenes
    assert scenes is not None and true_scenes is not None
    weights, index = weights_of(network), np.nonzero(wanted.cpu().numpy())[1]
    left_out = number_dropped(problem, ~sets)[wanted].cpu().numpy()
    options = Options(
        problem.streams - problem.users, None, weights.layers, problem.per_antenna, left_out=left_out
    )
    solution = compiled_network(weights)(scenes[index], options)
    score = solution if sample.estimate is None else evaluate(true_scenes[index], solution.beamformer)
    unwanted = problem.power.new_full(wanted.shape, -torch.inf)
    return unwanted.masked_scatter(wanted, problem.power.new_tensor(score.objective))


def choose_and_score(network: Network, sample: Sample) -> tuple[Tensor | None, Tensor | None]:
    """The network's own choice, as its `left_out`, and the loss. Both are None where there is no choice.

    The loss is the gap that is lost on average if a set is picked with a chance ∝ exp(V/temperature). It is
    also None where all sets are the same.
    """
    problem, teacher = prepared(sample.given.problem), sample.truth.teacher
    if network.choice is None or teacher is None or sample.given.start is not None:
        return None, None
    if not (counted := (free := can_choose(problem)) & teacher.usable).any():
        return None, None
    with torch.no_grad():
        start = network.start(problem)
    preferences = network.choice(problem, start)
    sets = _rival_sets(problem, preferences, teacher)
    left_out = number_dropped(problem, ~sets[2] & free[:, None])
    distinct = ~(sets[:, None] == sets).all(-1).permute(2, 0, 1).tril(-1).any(-1).T
    if not (wanted := distinct & counted & (distinct.sum(0) > 1)).any():
        return left_out, None
    objectives = _objectives(network, sample, sets, wanted)
    regrets = ((objectives.amax(0) - objectives) / teacher.size).nan_to_num().clamp(max=_LARGEST_REGRET)
    values = set_values(problem, preferences, sets).masked_fill(~distinct, -torch.inf)
    return left_out, _SCALE * (torch.softmax(values / _TEMPERATURE, 0) * regrets).sum(0).mean()
