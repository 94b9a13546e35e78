"""What the layers work on: scenes as tensors, with unit power and unit noise, and a point in them."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.errors import InputError
from unfold.model.constants import TINY
from unfold.model.options import checked_streams, is_per_antenna
from unfold.model.reduced import scene_matrices, variance_weights
from unfold.nn.links import Balance, balance_users
from unfold.scene.scene import Scene, batch_values, is_constrained, require_scenes


class Problem(NamedTuple):
    """A batch in float64. "Beams" are a beamformer's coordinates W in `basis`, with ‖W‖ = 1.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> problem.basis.shape, problem.streams
    (torch.Size([8, 16, 10]), 4)
    """

    basis: Tensor  # [scenes, antennas, dimensions], orthonormal columns
    channels: Tensor  # H: [scenes, dimensions, users]
    steering: Tensor  # A and its derivatives: [scenes, dimensions, directions]
    transmit_terms: Tensor  # V: [scenes, dimensions, terms]
    receive_gram: Tensor  # Γ: [scenes, terms, terms]
    owners: Tensor  # E, which adds up the terms of each unknown: [terms, unknowns]
    reflection_power: Tensor  # |α|²: [scenes, targets]
    power: Tensor  # [scenes], in watts
    comm_weight: Tensor  # [scenes]
    sensing_weight: Tensor  # [scenes]
    streams: int
    per_antenna: bool
    user_weights: Tensor | None = None  # u: [scenes, users]; None counts as 1
    variance_weights: Tensor | None = None  # the diagonal of Λ: [scenes, unknowns]; None counts as 1
    bounds: Tensor | None = None  # [scenes, users + 1]: the floors, then 1/ceiling, 0 for none; or None
    balance: Balance | None = None  # the balanced beams, wherever there are bounds

    @property
    def weights(self) -> Tensor:
        """[scenes, users + 1]: δc·u_k for each user's rate, then δs for the CRLB."""
        of_users = self.comm_weight[:, None].expand(-1, self.users)
        of_users = of_users if self.user_weights is None else of_users * self.user_weights
        return torch.cat([of_users, self.sensing_weight[:, None]], -1)

    @property
    def users(self) -> int:
        return self.channels.shape[-1]

    @property
    def targets(self) -> int:
        return self.reflection_power.shape[-1]

    def to_beamformer(self, beams: Tensor) -> Tensor:
        """[scenes, dimensions, streams] to [scenes, antennas, streams] in √watts."""
        return self.basis @ beams * self.power.sqrt()[:, None, None]

    def to_beams(self, beamformer: Tensor) -> Tensor:
        """The reverse. What lies outside the basis only wastes power, and is dropped."""
        return self.basis.mH @ beamformer.to(self.basis.dtype) * self.power.rsqrt()[:, None, None]


def make_problem(
    scenes: Scene,
    *,
    sensing_streams: int | None = None,
    power_limit: str = "total",
    device: torch.device | str | None = None,
    channels: Tensor | None = None,
) -> Problem:
    """`scenes` as tensors: in the reduced form, or at full dimension under the per-antenna limit.

    channels: [scenes, antennas, users] in place of the scenes' own, with its gradient kept. This is the
    way to train a channel estimator through the network, since a `Scene` holds plain numbers. The problem
    then stays at full dimension. Under floors the gradient leaves out how the balancing's powers move.

    >>> import unfold
    >>> make_problem(unfold.draw_scenes(8, seed=0)).channels.shape
    torch.Size([8, 10, 4])
    """
    require_scenes(scenes)
    if channels is not None:
        _require_like(scenes, channels)
        scenes = scenes.replace(channels=channels.detach())
    scenes, per_antenna = scenes[:], is_per_antenna(scenes, power_limit)
    arrays = (
        *scene_matrices(scenes, reduce=not per_antenna and channels is None),
        np.abs(scenes.reflection) ** 2,
        scenes.power,
        scenes.comm_weight,
        scenes.sensing_weight,
    )
    device = channels.device if device is None and channels is not None else device
    tensor = functools.partial(torch.tensor, device=device)
    streams = scenes.users + checked_streams(scenes, sensing_streams)
    weights = map(tensor, (batch_values(scenes, "user_weights"), variance_weights(scenes)))
    problem = Problem._make([*map(tensor, arrays), streams, per_antenna, *weights, None, None])
    if channels is not None:
        scales = tensor(np.sqrt(scenes.power[:, None] / scenes.comm_noise))
        problem = problem._replace(channels=channels.to(problem.channels) * scales[:, None])
    if not is_constrained(scenes).any():
        return problem
    bounds = tensor(np.column_stack([batch_values(scenes, "min_sinr"), 1 / batch_values(scenes, "max_crlb")]))
    return problem._replace(bounds=bounds, balance=balance_users(problem.channels, bounds[:, :-1]))


def _require_like(scenes: Scene, channels: object) -> None:
    if not isinstance(channels, Tensor) or channels.shape != scenes.channels.shape:
        found = f"shape {list(channels.shape)}" if isinstance(channels, Tensor) else type(channels).__name__
        raise InputError(f"channels: found {found}, expected a tensor of {list(scenes.channels.shape)}")


class Constraints(NamedTuple):
    """The state of the floors and the ceiling at a point."""

    multipliers: Tensor  # ν: [scenes, users + 1]
    unit: Tensor  # S, the objective's slope along W, which ν is measured in: [scenes]
    slack: Tensor  # c: [scenes, users + 1]
    met: Tensor  # [scenes]
    ceiling_normal: Tensor  # Q·W/crlb − W, or zero without a ceiling: like W


class Point(NamedTuple):
    """Beams and all that follows from them.

    Where F is singular, sensing is left out (`crlb` is 0), so that every metric and gradient stays finite.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> point.gradient.shape, point.sinr.shape
    (torch.Size([8, 10, 4]), torch.Size([8, 4]))
    """

    beams: Tensor  # W: [scenes, dimensions, streams]
    gradient: Tensor  # g = ∂f/∂conj(W), like W
    residual: Tensor  # r = g/μ − W, like W
    gains: Tensor  # G = HᴴW: [scenes, users, streams]
    sinr: Tensor  # [scenes, users]
    interference: Tensor  # I, with the noise: [scenes, users]
    prices: Tensor  # the diagonal of Σ2: [scenes, users]
    rates: Tensor  # [scenes, users]
    crlb: Tensor  # [scenes]
    objective: Tensor  # f: [scenes]
    multiplier: Tensor  # μ: [scenes]
    sound: Tensor  # [scenes], false where F is singular although sensing has weight
    weights: Tensor | None = None  # [scenes, users + 1]: of each rate and the CRLB in g, multipliers included
    constraints: Constraints | None = None  # where the problem has floors or a ceiling

    @property
    def identifiable(self) -> Tensor:
        """Another name for `sound`."""
        return self.sound


def priorities(weights: Tensor) -> Tensor:
    """Each user's weight over their mean, or 1 where no rate has weight. weights: [scenes, users + 1]."""
    of_users = weights[:, :-1]
    total = of_users.sum(-1, keepdim=True)
    return torch.where(total > TINY, of_users * of_users.shape[-1] / torch.where(total > TINY, total, 1), 1)


def weights_at(problem: Problem, point: Point) -> Tensor:
    """The weights in the point's gradient, or the problem's for a `Point` that was built without them."""
    return problem.weights if point.weights is None else point.weights
