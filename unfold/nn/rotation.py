"""The rotation of the streams."""

import torch
from torch import Tensor

from unfold.model.constants import ROTATION_FLOOR
from unfold.nn.elementary import diagonal, identity
from unfold.nn.links import split_received_power
from unfold.nn.problem import Problem


def find_rotation(problem: Problem, beams: Tensor, priorities: Tensor, size: Tensor) -> Tensor:
    """A unitary U that raises the rates of W·U, whose CRLB is that of W.

    U = (I − Ω/2)⁻¹(I + Ω/2) with Ω_ij = η·(X − Xᴴ)_ij/(X_ii + X_jj) and X_ij = u_j·conj(G_ji)·G_jj/I_j.
    priorities: u, [scenes, users]. size: η, [scenes]. Returns [scenes, streams, streams].
    """
    gains = problem.channels.mH @ beams
    slopes = gains.mH * (diagonal(gains) * priorities / split_received_power(gains)[1])[:, None]
    slopes = torch.nn.functional.pad(slopes, (0, problem.streams - problem.users))
    sinr = diagonal(slopes).real
    rates = 0.5 * size[:, None, None] / (sinr[:, :, None] + sinr[:, None, :] + ROTATION_FLOOR)
    eye = identity(problem.streams, problem.streams, beams)
    return 2 * torch.linalg.inv_ex(eye - rates * (slopes - slopes.mH)).inverse - eye
