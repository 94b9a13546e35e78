"""What teaches the choice of whom to serve. No gradient passes through a choice, so it has its own loss."""

import torch
from torch import Tensor

from unfold.nn.choice import can_choose, choose_users, set_values
from unfold.nn.network import Network
from unfold.training.batches import Batch

_SERVED_RATE = 0.1
"""In nats. A user to whom the teacher gives less counts as left out."""
_TEMPERATURE = 0.15
_CAUTION = 0.15
"""Added to a rival for each served user whom it drops: layers can starve a user, but hardly revive one."""


def choice_loss(network: Network, batch: Batch) -> Tensor | None:
    """The cross-entropy of the teacher's set of users among its rivals, by their values V.

    The rivals are the sets that differ from it in one user, and the network's own choice. A scene counts
    by the rates' share of its objective. None where there is nothing to learn.
    """
    problem, teacher = batch.problem, batch.teacher
    if network.choice is None or teacher is None or batch.start is not None:
        return None
    if not (counted := can_choose(problem) & teacher.usable).any():
        return None
    with torch.no_grad():
        start = network.start(problem)
    preferences, served = network.choice(problem, start), teacher.rates > _SERVED_RATE
    own = choose_users(problem, preferences, torch.ones_like(served))
    flips = served ^ torch.eye(problem.users, dtype=torch.bool, device=served.device)[:, None]
    sets = torch.cat([served[None], flips, own[None]])
    values = set_values(problem, preferences, sets) + _CAUTION * (served & ~sets).sum(-1)
    repeated = torch.zeros_like(values, dtype=torch.bool)
    repeated[-1] = (own ^ served).sum(-1) < 2
    surprise = -torch.log_softmax(values.masked_fill(repeated, -torch.inf) / _TEMPERATURE, 0)[0]
    share = (problem.weights[:, :-1] * teacher.rates).sum(-1) / teacher.size
    return torch.where(counted, share * torch.log1p(surprise), 0).mean()
