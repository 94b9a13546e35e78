"""The Fisher matrix and the CRLB."""

import torch
from torch import Tensor

from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT
from unfold.nn.elementary import diagonal, identity
from unfold.nn.problem import Problem


def fisher_matrix(problem: Problem, seen: Tensor) -> Tensor:
    """F = Re(Eᴴ(Γ ∘ conj(ZZᴴ))E).

    seen: [scenes, terms, streams], Z = VᴴW. Returns [scenes, unknowns, unknowns].
    """
    return (problem.owners.mH @ (problem.receive_gram * (seen.conj() @ seen.mT)) @ problem.owners).real


def invert_fisher(problem: Problem, fisher: Tensor) -> tuple[Tensor, Tensor]:
    """F⁻¹, which is zero where F is singular, and where it is not: [scenes]."""
    with torch.no_grad():
        entries = diagonal(fisher)
        scales = entries.clamp(min=SINGULAR_ENTRY).rsqrt()
        scales = scales[:, :, None] * scales[:, None, :]
    scaled = fisher * scales
    inverse, failed = torch.linalg.inv_ex(scaled)
    with torch.no_grad():
        inflation, blocks = diagonal(inverse), entries.unflatten(-1, (-1, problem.targets))
        floor = SINGULAR_ANGLE * problem.reflection_power * blocks[:, -1]
        regular = ((entries > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1 / SINGULAR_PIVOT)).all(-1)
        regular &= (blocks[:, :-2] > floor[:, None]).flatten(1).all(-1) & (failed == 0)
    if not regular.all():  # Masking afterwards would still send NaN back through the inverse.
        keep, size = regular[:, None, None], fisher.shape[-1]
        inverse = torch.linalg.inv(torch.where(keep, scaled, identity(size, size, fisher))) * keep
    return inverse * scales, regular


def bound_targets(problem: Problem, seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """crlb = tr(Λ·F⁻¹), its slope −∂crlb/∂F = F⁻¹·Λ·F⁻¹, and where F is regular. Elsewhere both are zero.

    seen: [scenes, terms, streams], Z = VᴴW.
    """
    inverse, regular = invert_fisher(problem, fisher_matrix(problem, seen))
    weighted = inverse if problem.variance_weights is None else inverse * problem.variance_weights[:, None]
    return diagonal(weighted).sum(-1), weighted @ inverse, regular
