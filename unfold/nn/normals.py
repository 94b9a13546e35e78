"""The constraints' normals on the sphere: n_k = h_k·y_k − W/I_k, and last n = Q·W/crlb − W."""

import math

import torch
from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.elementary import diagonal, identity, squared
from unfold.nn.objective import Point
from unfold.nn.problem import Problem


def find_normals(problem: Problem, point: Point) -> Tensor:
    """y_k has G_kk/|G_kk|² in column k and −G_kj/I_k elsewhere. Without a constraint the normal is zero.

    Returns [users + 1, scenes, dimensions, streams].
    """
    assert problem.bounds is not None
    assert point.constraints is not None
    floored = problem.bounds[:, :-1] > 0
    radial = floored / point.interference
    own = floored / (torch.where(floored, squared(diagonal(point.gains)), 1) + math.sqrt(TINY))
    diagonal_only = identity(problem.users, problem.streams, point.beams) > 0
    rows = point.gains * torch.where(diagonal_only, own[..., None], -radial[..., None])
    along_channels = problem.channels.permute(2, 0, 1)[..., None] * rows.transpose(0, 1)[:, :, None]
    of_floors = along_channels - radial.T[..., None, None] * point.beams
    return torch.cat([of_floors, point.constraints.ceiling_normal[None]])


def flattened(matrices: Tensor) -> Tensor:
    """[rows, scenes, dimensions, streams] as real [scenes, rows, entries], so that Re⟨·, ·⟩ is a product."""
    return torch.view_as_real(matrices.resolve_conj()).flatten(2).transpose(0, 1)


def find_slopes(normals: Tensor, steps: Tensor) -> Tensor:
    """2·Re⟨n_i, step_j⟩ for flattened normals and steps. Returns [scenes, normals, steps]."""
    return 2 * normals @ steps.mT
