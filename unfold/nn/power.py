"""The power limit: the unit sphere, or equal rows under the per-antenna limit."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from unfold.model.constants import LONGEST_ROW_STEP, NULLING_ROUNDS, ROW_FLOOR, TINY
from unfold.nn.elementary import as_one_node, as_real, identity, inner, off_diagonal, per_scene
from unfold.nn.problem import Problem, prepared
from unfold.nn.structure import Structure, apply_structure

_TANGENT_RIDGE = 1e-12


def _normalised(pieces: int, beams: Tensor) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    """Each of so many equal `pieces` of W gets the same power."""
    entries = as_real(beams).reshape(len(beams), pieces, -1)
    power = (entries * entries).sum(-1, keepdim=True)
    empty = power < math.sqrt(TINY)
    scales = torch.rsqrt(power.masked_fill(empty, 1.0) * float(pieces))
    if empty.any():
        first = identity(1, entries.shape[-1] // 2, beams).expand(pieces, -1).reshape(beams.shape[1:])
        return (unit := torch.where(empty, first, beams) * scales,), (unit, scales * ~empty)
    return (unit := beams * scales,), (unit, scales)


def _normalised_gradient(pieces: int, kept: list[Tensor], slope: Tensor) -> Tensor:
    unit, along = (as_real(matrix).reshape(len(slope), pieces, -1) for matrix in (kept[0], slope))
    tangent = along.addcmul(unit, (unit * along).sum(-1, keepdim=True), value=-pieces)
    return torch.view_as_complex((tangent * kept[1]).view(*slope.shape, 2))


def project(problem: Problem, beams: Tensor) -> Tensor:
    """Π: scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry.

    Where the limits are constraints beside the floors, it only scales down, to unit norm.
    """
    if problem.general is not None:
        return beams * per_scene(inner(beams, beams).clamp(min=1.0).rsqrt())
    return as_one_node(
        _normalised, _normalised_gradient, beams.shape[1] if problem.per_antenna else 1, beams
    )[0]


def tangent_part(problem: Problem, beams: Tensor, gradient: Tensor, nonzero: Tensor) -> Tensor:
    """`gradient` without its part along W, or along each row of W. Re⟨W, gradient⟩ is 1 where `nonzero`."""
    if problem.per_antenna:
        return gradient - float(beams.shape[-2]) * _row_products(beams, gradient) * beams
    return gradient - (beams if nonzero.all() else beams * per_scene(nonzero))


def _row_products(left: Tensor, right: Tensor) -> Tensor:
    """Re diag(left·rightᴴ), as [scenes, antennas, 1]."""
    return inner(left.unsqueeze(2), right.unsqueeze(2)).unsqueeze(2)


def make_tangent(problem: Problem, structure: Structure, beams: Tensor, step: Tensor) -> Tensor:
    """step − P·diag(ν)·W, with the ν that keeps each row's power: Re(P ∘ conj(WWᴴ))·ν = Re diag(step·Wᴴ).

    Under the total limit the projection is enough, and the step is returned as it is.
    """
    return _tangent_map(problem, structure)(beams, step) if problem.per_antenna else step


def _tangent_map(problem: Problem, structure: Structure) -> Callable[[Tensor, Tensor], Tensor]:
    """`make_tangent` as a function of the beams and the step, with the rest computed once."""
    weights, nulled = structure.weights.unsqueeze(1), problem.channels.bmm(structure.inverse)
    eye = identity(nulled.shape[1], nulled.shape[1], nulled, nulled.dtype)
    shared = eye.baddbmm(nulled * weights, prepared(problem).adjoint, beta=1 + _TANGENT_RIDGE, alpha=-1)
    damped = nulled * (weights * structure.damping.unsqueeze(1))

    def tangent(beams: Tensor, step: Tensor) -> Tensor:
        conjugate = beams.conj_physical()
        own = conjugate[..., : problem.users]
        system = (shared * conjugate.bmm(beams.mT)).baddbmm(damped * own, (nulled * own).mH).real
        radial = _row_products(step, beams) * per_scene(structure.step_size)
        return step - apply_structure(
            problem, structure, torch.linalg.solve_ex(system, radial).result * beams
        )

    return tangent


def take_step(
    problem: Problem, structure: Structure, beams: Tensor, step: Tensor, gate: Tensor | None, corrections: int
) -> Tensor:
    """(W + tangent(step))·gate, which is near the power limit but not yet projected onto it.

    Under the per-antenna limit, scaling the rows would fill the nulls. So each of the `corrections` takes the
    rows' excess power out along P: with E = W·(1 − 1/(Nt·‖row‖²))/2, W ← W − E + tangent(E).
    """
    if problem.per_antenna:
        tangent = _tangent_map(problem, structure)
        step = tangent(beams, step)
        if corrections:
            step = step * per_scene((inner(step, step) / LONGEST_ROW_STEP**2).clamp(min=1.0).rsqrt())
    beams = beams + step if gate is None else (beams + step) * gate
    for _ in range(corrections * problem.per_antenna):
        excess = beams * (0.5 - 0.5 / (float(beams.shape[1]) * _row_products(beams, beams) + ROW_FLOOR))
        beams = beams - excess + tangent(beams, excess)
    return beams


def keep_nulls(problem: Problem, beams: Tensor, inverse: Tensor) -> Tensor:
    """Move a start toward equal rows, if the limit asks for them, and keep the users' interference as it is.

    inverse: the served users' regularised zero forcing, like H.
    """
    if not problem.per_antenna:
        return beams
    beams = project(problem._replace(per_antenna=False), beams)
    adjoint = prepared(problem).adjoint
    gains = adjoint.bmm(beams)
    for _ in range(NULLING_ROUNDS):
        beams = project(problem, beams)
        beams = beams.baddbmm(inverse, off_diagonal(gains.baddbmm(adjoint, beams, alpha=-1)))
    return beams
