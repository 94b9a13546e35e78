"""The sensing metric, which is the CRLB: its cost, its pull Q·W, and whether the targets are identifiable."""

import torch
from torch import Tensor

from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT
from unfold.nn.elementary import diagonal, identity
from unfold.nn.problem import Problem


def fisher_matrix(problem: Problem, projections: Tensor) -> Tensor:
    """F = Re(Eᴴ(Γ ∘ conj(ZZᴴ))E).

    projections: [scenes, terms, streams], Z = VᴴW. Returns [scenes, unknowns, unknowns].
    """
    return (
        problem.owners.mH @ (problem.receive_gram * (projections.conj() @ projections.mT)) @ problem.owners
    ).real


def _invert_fisher(problem: Problem, fisher: Tensor) -> tuple[Tensor, Tensor]:
    """F⁻¹, or zero where F is singular, and the scenes where it is not singular: [scenes]."""
    with torch.no_grad():
        entries = diagonal(fisher)
        scales = entries.clamp(min=SINGULAR_ENTRY).rsqrt()
        scales = scales[:, :, None] * scales[:, None, :]
    scaled = fisher * scales
    inverse, failed = torch.linalg.inv_ex(scaled)
    with torch.no_grad():
        inflation, blocks = diagonal(inverse), entries.unflatten(-1, (-1, problem.targets))
        floor = SINGULAR_ANGLE * problem.reflection_power * blocks[:, -1]
        identifiable = (
            (entries > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1 / SINGULAR_PIVOT)
        ).all(-1)
        identifiable &= (blocks[:, :-2] > floor[:, None]).flatten(1).all(-1) & (failed == 0)
    if not identifiable.all():  # Masking afterwards would still send NaN back through the inverse.
        keep, size = identifiable[:, None, None], fisher.shape[-1]
        inverse = torch.linalg.inv(torch.where(keep, scaled, identity(size, size, fisher))) * keep
    return inverse * scales, identifiable


def _weighted_inverse(problem: Problem, projections: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """F⁻¹·Λ, F⁻¹, and the identifiable scenes."""
    inverse, identifiable = _invert_fisher(problem, fisher_matrix(problem, projections))
    weighted = inverse if problem.variance_weights is None else inverse * problem.variance_weights[:, None]
    return weighted, inverse, identifiable


def sensing_cost(problem: Problem, beams: Tensor) -> Tensor:
    """crlb = tr(Λ·F⁻¹), or zero where F is singular. Returns [scenes]."""
    return diagonal(_weighted_inverse(problem, problem.transmit_terms.mH @ beams)[0]).sum(-1)


def sense(problem: Problem, beams: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The cost, Q·W = −∂cost/∂conj(W), and the identifiable scenes. In the others the first two are zero.

    Q = V·(Γ ∘ conj(E)·F⁻¹ΛF⁻¹·Eᵀ)·Vᴴ. Returns [scenes], one like `beams`, and [scenes].
    """
    projections = problem.transmit_terms.mH @ beams
    weighted, inverse, identifiable = _weighted_inverse(problem, projections)
    slopes = problem.owners.conj() @ (weighted @ inverse).to(beams.dtype) @ problem.owners.mT
    pull = problem.transmit_terms @ (problem.receive_gram * slopes @ projections)
    return diagonal(weighted).sum(-1), pull, identifiable
