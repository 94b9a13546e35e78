"""Scenes as tensors, with unit power and unit noise."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.model.reduced import scene_matrices
from unfold.model.request import checked_streams, is_per_antenna
from unfold.scene.scene import Scene, require_scenes


class Problem(NamedTuple):
    """A batch in float64. "Beams" are a beamformer's coordinates W in `basis`, with ‖W‖ = 1."""

    basis: Tensor  # [scenes, antennas, dimensions], orthonormal columns
    channels: Tensor  # H: [scenes, dimensions, users]
    steering: Tensor  # [A, Ȧθ, Ȧφ]: [scenes, dimensions, directions]
    transmit_terms: Tensor  # V: [scenes, dimensions, terms]
    receive_gram: Tensor  # Γ: [scenes, terms, terms]
    owners: Tensor  # E: [terms, unknowns]
    reflection_power: Tensor  # |α|²: [scenes, targets]
    power: Tensor  # [scenes], in watts
    comm_weight: Tensor  # [scenes]
    sensing_weight: Tensor  # [scenes]
    streams: int
    per_antenna: bool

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
) -> Problem:
    """`scenes` in the reduced form, or at full dimension under the per-antenna limit."""
    require_scenes(scenes)
    scenes, per_antenna = scenes[:], is_per_antenna(scenes, power_limit)
    streams = scenes.users + checked_streams(scenes, sensing_streams)
    arrays = (
        *scene_matrices(scenes, reduce=not per_antenna),
        np.abs(scenes.reflection) ** 2,
        scenes.power,
        scenes.comm_weight,
        scenes.sensing_weight,
    )
    return Problem._make([*(torch.tensor(array, device=device) for array in arrays), streams, per_antenna])
