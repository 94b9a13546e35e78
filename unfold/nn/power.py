"""The power limit: the unit sphere, or equal rows under the per-antenna limit."""

import math

import torch
from torch import Tensor

from unfold.model.constants import LONGEST_ROW_STEP, NULLING_ROUNDS, ROW_FLOOR, TINY
from unfold.nn.elementary import identity, inner, squared
from unfold.nn.problem import Problem
from unfold.nn.structure import Structure, apply_structure

_TANGENT_RIDGE = 1e-12


def project(problem: Problem, beams: Tensor) -> Tensor:
    """Π: scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry."""
    pieces = beams.reshape(len(beams), beams.shape[1] if problem.per_antenna else 1, -1)
    power = squared(pieces).sum(-1, keepdim=True)
    if (empty := power < math.sqrt(TINY)).any():
        first = torch.arange(pieces.shape[-1], device=beams.device) == 0
        pieces, power = torch.where(empty, first, pieces), torch.where(empty, 1, power)
    return (pieces * torch.rsqrt(power * pieces.shape[1])).reshape(beams.shape)


def tangent_part(problem: Problem, beams: Tensor, gradient: Tensor, nonzero: Tensor) -> Tensor:
    """`gradient` without its part along W, or along each row of W. Re⟨W, gradient⟩ is 1 where `nonzero`."""
    if problem.per_antenna:
        return gradient - beams.shape[-2] * (beams.conj() * gradient).real.sum(-1, keepdim=True) * beams
    return gradient - beams * nonzero[:, None, None]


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
    system = shared * (beams.conj() @ beams.mT) + own * (weights * structure.damping[:, None]) @ own.mH
    radial = (step * beams.conj()).real.sum(-1, keepdim=True) * structure.step_size[:, None, None]
    return step - apply_structure(
        problem, structure, torch.linalg.solve_ex(system.real, radial).result * beams
    )


def take_step(
    problem: Problem, structure: Structure, beams: Tensor, step: Tensor, gate: Tensor | None, corrections: int
) -> Tensor:
    """(W + tangent(step))·gate, which is near the power limit but not yet projected onto it.

    Under the per-antenna limit, scaling the rows would fill the nulls. So each of the `corrections` takes the
    rows' excess power out along P: with E = W·(1 − 1/(Nt·‖row‖²))/2, W ← W − E + tangent(E).
    """
    step, corrections = make_tangent(problem, structure, beams, step), corrections * problem.per_antenna
    if corrections:
        step = step * (inner(step, step) / LONGEST_ROW_STEP**2).clamp(min=1).rsqrt()[:, None, None]
    beams = beams + step if gate is None else (beams + step) * gate
    for _ in range(corrections):
        excess = beams * (0.5 - 0.5 / (beams.shape[1] * squared(beams).sum(-1, keepdim=True) + ROW_FLOOR))
        beams = beams - excess + make_tangent(problem, structure, beams, excess)
    return beams


def keep_nulls(problem: Problem, beams: Tensor, inverse: Tensor) -> Tensor:
    """Move a start toward equal rows, if the limit asks for them, and keep the users' interference as it is.

    inverse: the served users' regularised zero forcing, like H.
    """
    if not problem.per_antenna:
        return beams
    beams = project(problem._replace(per_antenna=False), beams)
    gains, others = problem.channels.mH @ beams, 1 - identity(problem.users, problem.streams, beams)
    for _ in range(NULLING_ROUNDS):
        beams = project(problem, beams)
        beams = beams - inverse @ ((problem.channels.mH @ beams - gains) * others)
    return beams
