"""User selection: which users the start serves.

A set S of users is worth V(S) = Σ_(k in S) b_k − u_k·ln N_kk, with N = (I + diag(p)·H_SᴴH_S)⁻¹: the weighted
rate of an MMSE uplink with the powers p, plus a bonus b for each user. A perceptron sets p and b. A beam
search then drops users for as long as V rises, and each drop changes N by rank one.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from unfold.model.constants import (
    CHOICE_SETS,
    CONTROL_BOUND,
    FIRST_BONUS,
    GATE_FEATURES,
    LEAST_INDEPENDENCE,
    SAME_VALUE,
    TINY,
)
from unfold.nn.constraints import is_constrained
from unfold.nn.controller import Perceptron
from unfold.nn.elementary import bounded, diagonal, growth, identity, off_diagonal
from unfold.nn.features import column_features, scene_features
from unfold.nn.moves import no_move
from unfold.nn.objective import evaluate
from unfold.nn.problem import Problem, prepared
from unfold.nn.structure import prepare_structure


class Preferences(NamedTuple):
    """Each [scenes, users]."""

    priorities: Tensor  # u
    powers: Tensor  # p
    bonuses: Tensor  # b


class Choice(nn.Module):
    """Sets p and b from the gate's features, at a start that serves all users. Untrained, p = u/K."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.constants = nn.Parameter(torch.tensor([0, FIRST_BONUS], dtype=torch.float64))
        self.perceptron = Perceptron(GATE_FEATURES, width, 2)

    def forward(self, problem: Problem, beams: Tensor) -> Preferences:
        with torch.no_grad():
            problem = prepared(problem)
            point = evaluate(problem, beams)
            structure = prepare_structure(problem, point, torch.full_like(point.objective, 2), 1, 1)
            features = column_features(
                problem, point, structure, scene_features(problem, point, no_move(point))
            )
        power, bonus = (self.constants + self.perceptron(features[:, : problem.users])).unbind(-1)
        priority = prepared(problem).priorities
        return Preferences(priority, priority * growth(bounded(power, CONTROL_BOUND)) / problem.users, bonus)


def can_choose(problem: Problem) -> Tensor:
    """The scenes with several users, whose rates have weight, and without a constraint. Returns [scenes].

    A station's limit counts as one.
    """
    free = (problem.weights[:, :-1].sum(-1) > TINY) & (problem.users > 1 and problem.general is None)
    return free if problem.bounds is None else free & ~is_constrained(problem.bounds)


def _uplink_inverse(problem: Problem, preferences: Preferences, served: Tensor) -> Tensor:
    """N. served: [..., scenes, users]."""
    eye = identity(problem.users, problem.users, served)
    products = prepared(problem).gram.detach()
    return torch.linalg.inv_ex((preferences.powers * served)[..., None] * products + eye).inverse


def _shares(preferences: Preferences, inverse: Tensor) -> Tensor:
    """Each user's term of V."""
    return preferences.bonuses - preferences.priorities * (diagonal(inverse).real.abs() + TINY).log()


def set_values(problem: Problem, preferences: Preferences, served: Tensor) -> Tensor:
    """V. served: [..., scenes, users]. Returns [..., scenes]."""
    return (_shares(preferences, _uplink_inverse(problem, preferences, served)) * served).sum(-1)


def _gains_of_dropping(preferences: Preferences, inverse: Tensor, served: Tensor) -> Tensor:
    """How V changes without each user. served: [sets, scenes, users]."""
    own = diagonal(inverse).real.abs()
    overlaps = (inverse * inverse.mT).real / (own.unsqueeze(-1) * own.unsqueeze(-2) + TINY)
    losses = off_diagonal((1.0 - overlaps).clamp(min=LEAST_INDEPENDENCE).log())
    return -(losses * (preferences.priorities * served).unsqueeze(-2)).sum(-1) - _shares(preferences, inverse)


@torch.no_grad()
def choose_users(problem: Problem, preferences: Preferences) -> Tensor:
    """The best set that the search meets. Returns [scenes, users], true for those served."""
    served = torch.ones_like(preferences.powers, dtype=torch.bool)
    scenes = torch.arange(len(served), device=served.device)
    best, best_value = served, torch.zeros_like(problem.power)
    sets, values, inverses = (
        served[None],
        best_value[None],
        _uplink_inverse(problem, preferences, served)[None],
    )
    for _ in range(problem.users):
        gains = _gains_of_dropping(preferences, inverses, sets)
        offers = (
            torch.where(sets & (gains > 0), values[..., None] + gains, -torch.inf).transpose(0, 1).flatten(1)
        )
        if not offers.isfinite().any():
            break
        picks = []
        for _ in range(CHOICE_SETS):
            picks.append(offers.max(-1))
            offers = torch.where(offers < picks[-1].values[:, None] - SAME_VALUE, offers, -torch.inf)
        values, places = map(torch.stack, zip(*picks, strict=True))
        parents, dropped = places // problem.users, places % problem.users
        sets = sets[parents, scenes].scatter(-1, dropped.unsqueeze(-1), False)
        column, row = inverses[parents, scenes, :, dropped], inverses[parents, scenes, dropped]
        pivot = row.gather(-1, dropped.unsqueeze(-1)).real.abs() + TINY
        inverses = inverses[parents, scenes].addcmul_(
            (column / pivot).unsqueeze(-1), row.unsqueeze(-2), value=-1
        )
        best = torch.where((values[0] > best_value)[:, None], sets[0], best)
        best_value = best_value.maximum(values[0])
    return best


def number_dropped(problem: Problem, dropped: Tensor) -> Tensor:
    """1, 2, … for the `dropped` users, the strongest first, and 0 for the rest."""
    keys = torch.where(dropped, -prepared(problem).channel_gains, 1)
    return (1 + torch.argsort(keys, dim=-1, stable=True).argsort(-1)) * dropped


def leave_out(problem: Problem, preferences: Preferences, free: Tensor) -> Tensor:
    """The numbers of those whom the search drops in the `free` scenes. Returns [scenes, users]."""
    dropped = ~choose_users(problem, preferences) & free[:, None]
    return number_dropped(problem, dropped).to(preferences.powers)
