"""The step along Theorem 1's inverse, and the rotation of the streams."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import RIDGE, ROTATION_FLOOR
from unfold.nn.elementary import diagonal, identity
from unfold.nn.objective import Point, split_received_power
from unfold.nn.problem import Problem

_TANGENT_RIDGE = 1e-12


class Structure(NamedTuple):
    """P = (λI + H·C·Hᴴ)⁻¹ = (I − H·N·C·Hᴴ)/λ, with C = a·δc·Σ2/μ and N = (λI + C·HᴴH)⁻¹."""

    step_size: Tensor  # λ: [scenes]
    weights: Tensor  # the diagonal of C: [scenes, users]
    system: Tensor  # N⁻¹: [scenes, users, users]
    inverse: Tensor  # N
    reliefs: Tensor  # [scenes, users]: for column k, N loses reliefs_k·N·e_k·e_kᵀ·N


def prepare_structure(
    problem: Problem, point: Point, step_size: Tensor, strength: Tensor | float, relief: Tensor | float
) -> Structure:
    """For λ = `step_size`, a = `strength` and b = `relief`, each [scenes].

    In its own column a user's entry of C is divided by 1 + b·SINR. Its own signal is not interference,
    and without this a strong user's power could hardly change.
    """
    weights = (strength * problem.comm_weight / point.multiplier)[:, None] * point.prices
    eye = identity(problem.users, problem.users, weights)
    products = problem.channels.mH @ problem.channels * (1 + RIDGE * eye)
    system = weights[..., None] * products + step_size[:, None, None] * eye
    inverse = torch.linalg.inv_ex(system).inverse
    extra = (step_size * relief)[:, None] * point.sinr
    return Structure(step_size, weights, system, inverse, extra / (1 + extra * diagonal(inverse).real.abs()))


def apply_structure(problem: Problem, structure: Structure, direction: Tensor) -> Tensor:
    """P·direction, column by column. direction: [scenes, dimensions, streams]."""
    solved = structure.inverse @ (structure.weights[..., None] * (problem.channels.mH @ direction))
    change = structure.inverse * (structure.reliefs * diagonal(solved))[:, None]
    solved = solved - torch.nn.functional.pad(change, (0, problem.streams - problem.users))
    return (direction - problem.channels @ solved) * structure.step_size.reciprocal()[:, None, None]


def make_tangent(problem: Problem, structure: Structure, beams: Tensor, step: Tensor) -> Tensor:
    """step − P·diag(ν)·W, with the ν that keeps each row's power: Re(P ∘ conj(WWᴴ))·ν = Re diag(step·Wᴴ).

    Under the total limit the projection is enough, and the step is returned as it is.
    """
    if not problem.per_antenna:
        return step
    antennas, weights = beams.shape[1], structure.weights[:, None]
    nulled = problem.channels @ structure.inverse
    shared = (1 + _TANGENT_RIDGE) * identity(
        antennas, antennas, beams
    ) - nulled * weights @ problem.channels.mH
    own = nulled * beams[..., : problem.users].conj()
    system = shared * (beams.conj() @ beams.mT) + own * (weights * structure.reliefs[:, None]) @ own.mH
    radial = (step * beams.conj()).real.sum(-1, keepdim=True) * structure.step_size[:, None, None]
    return step - apply_structure(
        problem, structure, torch.linalg.solve_ex(system.real, radial).result * beams
    )


def structure_step(
    problem: Problem,
    point: Point,
    step_size: Tensor,
    strength: Tensor | float = 1.0,
    relief: Tensor | float = 1.0,
) -> Tensor:
    """D = (λI + a·δc·HΣ2Hᴴ/μ)⁻¹·r. With a = 0 and λ = 1 + λ'/μ, Π(W + D) is Algorithm 1's Π(g + λ'W).

    step_size λ, strength a, relief b: [scenes] or one for all. Returns [scenes, dimensions, streams].
    """
    structure = prepare_structure(problem, point, step_size.expand_as(point.multiplier), strength, relief)
    return make_tangent(problem, structure, point.beams, apply_structure(problem, structure, point.residual))


def stream_rotation(problem: Problem, beams: Tensor, size: Tensor) -> Tensor:
    """A unitary U that raises the rates of W·U, whose CRLB is that of W.

    U = (I − Ω/2)⁻¹(I + Ω/2) with Ω_ij = η·(X − Xᴴ)_ij/(X_ii + X_jj) and X_ij = conj(G_ji)·G_jj/I_j.
    size: η, [scenes]. Returns [scenes, streams, streams].
    """
    gains = problem.channels.mH @ beams
    slopes = gains.mH * (diagonal(gains) / split_received_power(gains)[1])[:, None]
    slopes = torch.nn.functional.pad(slopes, (0, problem.streams - problem.users))
    sinr = diagonal(slopes).real
    rates = 0.5 * size[:, None, None] / (sinr[:, :, None] + sinr[:, None, :] + ROTATION_FLOOR)
    eye = identity(problem.streams, problem.streams, beams)
    return 2 * torch.linalg.inv_ex(eye - rates * (slopes - slopes.mH)).inverse - eye
