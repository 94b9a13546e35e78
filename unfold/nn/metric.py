"""The sensing metric, which is the CRLB: its cost, its pull Q·W, and whether the targets are identifiable."""

import torch
from torch import Tensor

from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT
from unfold.nn.elementary import as_one_node, diagonal, identity_like, per_scene
from unfold.nn.problem import Prepared, Problem, prepared


def _over_terms(problem: Prepared, products: Tensor) -> Tensor:
    """Re(Eᴴ(Γ ∘ products)E), in real arithmetic. [scenes, terms, terms] to [scenes, unknowns, unknowns]."""
    (terms, unknowns), owners = problem.owners.shape, problem.real_owners
    right = torch.view_as_real(problem.receive_gram * products).reshape(-1, 2 * terms).mm(owners)
    return problem.owner_parts.T.expand(len(products), -1, -1).bmm(right.view(-1, 2 * terms, unknowns))


def _to_terms(problem: Prepared, slopes: Tensor) -> Tensor:
    """Γ ∘ conj(E)·slopes·Eᵀ. [scenes, unknowns, unknowns] to [scenes, terms, terms]."""
    (terms, unknowns), owners = problem.owners.shape, problem.real_owners
    parts = problem.owner_parts.expand(len(slopes), -1, -1).bmm(slopes).view(-1, 2 * unknowns).mm(owners.T)
    return problem.receive_gram * torch.view_as_complex(parts.view(-1, terms, terms, 2)).conj_physical()


def fisher_matrix(problem: Problem, projections: Tensor) -> Tensor:
    """F = Re(Eᴴ(Γ ∘ conj(ZZᴴ))E).

    projections: [scenes, terms, streams], Z = VᴴW. Returns [scenes, unknowns, unknowns].
    """
    return _over_terms(prepared(problem), projections.conj_physical().bmm(projections.mT))


def _invert_fisher(problem: Problem, fisher: Tensor) -> tuple[Tensor, Tensor]:
    """F⁻¹, or zero where F is singular, and the scenes where it is not singular: [scenes]."""
    entries = diagonal(fisher.detach())
    scales = entries.clamp(min=SINGULAR_ENTRY).rsqrt()
    scales = scales.unsqueeze(2) * scales.unsqueeze(1)
    scaled = fisher * scales
    inverse, failed = torch.linalg.inv_ex(scaled)
    inflation, blocks = diagonal(inverse.detach()), entries.unflatten(-1, (-1, problem.targets))
    usable = (entries > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1 / SINGULAR_PIVOT)
    floor = (SINGULAR_ANGLE * problem.reflection_power * blocks[:, -1]).unsqueeze(1)
    identifiable = usable.all(-1) & (blocks[:, :-2] > floor).all((1, 2)) & ~failed.bool()
    if not identifiable.all():  # Masking afterwards would still send NaN back through the inverse.
        keep = per_scene(identifiable)
        inverse = torch.linalg.inv(torch.where(keep, scaled, identity_like(fisher))) * keep
    return inverse * scales, identifiable


def _sense(problem: Prepared, beams: Tensor) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    projections = problem.terms_adjoint.bmm(beams)
    inverse, identifiable = _invert_fisher(problem, fisher_matrix(problem, projections))
    weights = problem.variance_weights
    weighted = inverse if weights is None else inverse * weights.unsqueeze(1)
    slopes = weighted.bmm(inverse)
    quadratic = _to_terms(problem, slopes)
    pull = problem.transmit_terms.bmm(quadratic.bmm(projections))
    return (diagonal(weighted).sum(-1), pull, identifiable), (projections, inverse, slopes, quadratic, pull)


def _sense_gradient(
    problem: Prepared, kept: list[Tensor], by_cost: Tensor | None, by_pull: Tensor | None, _: None
) -> Tensor:
    """The cost's Hessian is symmetric, so a slope by Q·W goes back as the change of Q·W along that slope."""
    projections, inverse, slopes, quadratic, pull = kept
    gradient = torch.zeros_like(pull) if by_cost is None else pull * per_scene(-2.0 * by_cost)
    if by_pull is None:
        return gradient
    along = problem.terms_adjoint.bmm(by_pull)
    half = _over_terms(problem, along.conj_physical().bmm(projections.mT))
    change = inverse.bmm(half + half.mT).bmm(slopes)
    of_terms = quadratic.bmm(along).baddbmm(_to_terms(problem, change + change.mT), projections, alpha=-1)
    return gradient.baddbmm(problem.transmit_terms, of_terms)


def sense(problem: Problem, beams: Tensor) -> tuple[Tensor, ...]:
    """The cost, Q·W = −∂cost/∂conj(W), and the identifiable scenes. In the others the first two are zero.

    The cost is tr(Λ·F⁻¹), and Q = V·(Γ ∘ conj(E)·F⁻¹ΛF⁻¹·Eᵀ)·Vᴴ. Returns [scenes], one like W, and [scenes].
    """
    problem = prepared(problem)
    constants = problem.transmit_terms, problem.receive_gram, problem.variance_weights
    if any(constant is not None and constant.requires_grad for constant in constants):
        return _sense(problem, beams)[0]
    return as_one_node(_sense, _sense_gradient, problem, beams)
