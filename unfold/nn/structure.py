"""Theorem 1's inverse P, applied through a K × K system."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.nn.elementary import diagonal, identity_like, per_scene, widened
from unfold.nn.problem import Point, Problem, prepared, weights_at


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
    weights = (strength / point.multiplier).unsqueeze(1) * weights_at(problem, point)[:, :-1] * point.prices
    gram = prepared(problem).gram
    system = weights.unsqueeze(2) * gram + per_scene(step_size) * identity_like(gram)
    inverse = torch.linalg.inv_ex(system).inverse
    extra = (step_size * damping).unsqueeze(1) * point.sinr
    return Structure(
        step_size, weights, system, inverse, extra / (1.0 + extra * diagonal(inverse).real.abs())
    )


def apply_structure(problem: Problem, structure: Structure, direction: Tensor) -> Tensor:
    """P·direction, column by column. direction: [scenes, dimensions, streams]."""
    solved = structure.inverse.bmm(structure.weights.unsqueeze(2) * prepared(problem).adjoint.bmm(direction))
    change = structure.inverse * (structure.damping * diagonal(solved)).unsqueeze(1)
    nulled = direction.baddbmm(problem.channels, solved - widened(change, direction.shape[-1]), alpha=-1)
    return nulled * per_scene(structure.step_size.reciprocal())
