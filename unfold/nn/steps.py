"""The step along Theorem 1's inverse, for layers of your own."""

from torch import Tensor

from unfold.nn.objective import Point
from unfold.nn.problem import Problem
from unfold.nn.structure import apply_structure, prepare_structure
from unfold.nn.tangent import make_tangent


def structure_step(
    problem: Problem,
    point: Point,
    step_size: Tensor,
    strength: Tensor | float = 1.0,
    relief: Tensor | float = 1.0,
) -> Tensor:
    """D = (λI + a·δc·HΣ2Hᴴ/μ)⁻¹·r. With a = 0 and λ = 1 + λ'/μ, Π(W + D) is Algorithm 1's Π(g + λ'W).

    step_size λ, strength a, relief b: [scenes] or one for all. Returns [scenes, dimensions, streams].

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> structure_step(problem, point, point.multiplier.new_tensor(2.0)).shape
    torch.Size([8, 10, 4])
    """
    structure = prepare_structure(problem, point, step_size.expand_as(point.multiplier), strength, relief)
    return make_tangent(problem, structure, point.beams, apply_structure(problem, structure, point.residual))
