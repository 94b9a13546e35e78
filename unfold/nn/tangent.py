"""Under the per-antenna limit: change a step, in the metric of P, so that it keeps each row's power."""

import torch
from torch import Tensor

from unfold.model.constants import ROW_FLOOR
from unfold.nn.elementary import identity, squared
from unfold.nn.problem import Problem
from unfold.nn.structure import Structure, apply_structure

_TANGENT_RIDGE = 1e-12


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


def level_rows(problem: Problem, structure: Structure, beams: Tensor) -> Tensor:
    """Take the rows' excess power out along P, which keeps the nulls that scaling the rows would fill.

    With E = W·(1 − 1/(Nt·‖row‖²))/2, W ← W − E + tangent(E).
    """
    excess = beams * (0.5 - 0.5 / (beams.shape[1] * squared(beams).sum(-1, keepdim=True) + ROW_FLOOR))
    return beams - excess + make_tangent(problem, structure, beams, excess)
