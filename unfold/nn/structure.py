"""Theorem 1's inverse P, applied through a K × K system."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import RIDGE
from unfold.nn.elementary import diagonal, identity
from unfold.nn.problem import Point, Problem, weights_at


class Structure(NamedTuple):
    """P = (λI + H·C·Hᴴ)⁻¹ = (I − H·N·C·Hᴴ)/λ, with C = a·w·Σ2/μ and N = (λI + C·HᴴH)⁻¹."""

    step_size: Tensor  # λ: [scenes]
    weights: Tensor  # the diagonal of C: [scenes, users]
    system: Tensor  # N⁻¹: [scenes, users, users]
    inverse: Tensor  # N
    damping: Tensor  # own-channel damping, [scenes, users]: for column k, N loses damping_k·N·e_k·e_kᵀ·N


def prepare_structure(
    problem: Problem, point: Point, step_size: Tensor, strength: Tensor | float, damping: Tensor | float
) -> Structure:
    """For λ = `step_size`, a = `strength` and the own-channel damping b, each [scenes].

    In its own column a user's entry of C is divided by 1 + b·SINR. Its own signal is not interference,
    and without this a strong user's power could hardly change.
    """
    weights = (strength / point.multiplier)[:, None] * weights_at(problem, point)[:, :-1] * point.prices
    eye = identity(problem.users, problem.users, weights)
    products = problem.channels.mH @ problem.channels * (1 + RIDGE * eye)
    system = weights[..., None] * products + step_size[:, None, None] * eye
    inverse = torch.linalg.inv_ex(system).inverse
    extra = (step_size * damping)[:, None] * point.sinr
    return Structure(step_size, weights, system, inverse, extra / (1 + extra * diagonal(inverse).real.abs()))


def apply_structure(problem: Problem, structure: Structure, direction: Tensor) -> Tensor:
    """P·direction, column by column. direction: [..., scenes, dimensions, streams]."""
    solved = structure.inverse @ (structure.weights[..., None] * (problem.channels.mH @ direction))
    change = structure.inverse * (structure.damping * diagonal(solved))[..., None, :]
    solved = solved - torch.nn.functional.pad(change, (0, problem.streams - problem.users))
    return (direction - problem.channels @ solved) * structure.step_size.reciprocal()[:, None, None]
