"""What makes the floors and the limits a guarantee, and the first point that meets them.

The limits are convex, and so is each floor once every balanced beam is turned to the phase of its user's
gain. So a point within the limits can move toward the balanced beams until all floors hold.
"""

import torch
from torch import Tensor

from unfold.model.constants import FLOOR_MARGIN, FLOOR_ROUNDING, FULL_POWER_PASSES, TINY
from unfold.nn.constraints import first_crossing
from unfold.nn.elementary import diagonal, inner, per_scene, squared, widened
from unfold.nn.general.constraints import first_multipliers, fit_multipliers
from unfold.nn.general.links import split_products
from unfold.nn.general.objective import evaluate
from unfold.nn.general.power import fill_fullest, keep_limits
from unfold.nn.problem import Point, Prepared
from unfold.nn.start import first_beams


def _restore_floors(problem: Prepared, beams: Tensor) -> Tensor:
    assert problem.balance is not None
    links, gains = problem.links, problem.links.project(beams)
    own = diagonal(gains.select(2, 0))
    phases = own.where(squared(own) > TINY, 1.0).sgn()
    change = widened(problem.balance.beams * phases.unsqueeze(1), problem.streams) - beams
    moves = links.project(change)
    floors = problem.floors * (1.0 + FLOOR_MARGIN + FLOOR_ROUNDING * problem.channel_gains.detach().sqrt())

    def excess(left: tuple[Tensor, Tensor], right: tuple[Tensor, Tensor]) -> Tensor:
        """The bilinear form of |G_kk|² − γ_k·(I_k − 1), for two matrices with their projections."""
        wanted, unwanted = split_products((left[1].conj_physical() * right[1]).real)
        if problem.has_white_error:
            unwanted = unwanted + links.white * inner(left[0], right[0]).unsqueeze(1)
        return wanted - floors * unwanted

    here, way = (beams, gains), (change, moves)
    shares = first_crossing(excess(way, way), excess(here, way), excess(here, here) - floors)
    return beams + change * per_scene(shares.amax(1).masked_fill(problem.balance.headroom < 1.0, 1.0))


def restore(problem: Prepared, beams: Tensor) -> Tensor:
    """Bring the beams within the limits and up to the floors. Where those cannot be met, they are balanced.

    Where more power is sure to lower the cost, it then scales up until the fullest station is full.
    """
    general = problem.general_part
    for _ in range(FULL_POWER_PASSES if general.stations.full_power else 1):
        beams = keep_limits(general.stations, beams)
        if problem.users:
            beams = _restore_floors(problem, beams)
    return torch.where(per_scene(general.gains_from_power), fill_fullest(general.stations, beams), beams)


def _begin_balanced(problem: Prepared, beams: Tensor) -> Tensor:
    """Give the users with a floor their balanced beams, and the other streams their share of the power."""
    assert problem.balance is not None
    floored = widened((problem.floors > 0.0).unsqueeze(1), problem.streams)
    balanced = widened(problem.balance.beams, problem.streams) * floored.double().mean(2, keepdim=True).sqrt()
    return torch.where(floored, balanced, fill_fullest(problem.general_part.stations, beams))


def first_point(problem: Prepared, given: Tensor | None, left_out: Tensor | None, skip_absent: bool) -> Point:
    """The restored start with its multipliers. A `given` start keeps the power that it has."""
    general, plain = problem.general_part, problem._replace(general=None)
    if general.metric is not None:  # Its vectors take the place of the targets' steering vectors.
        plain = plain._replace(steering=general.vectors, reflection_power=general.vectors[:, 0].real)
    beams = first_beams(plain, 1.0, 1.0, given, left_out, skip_absent)
    beams = (
        _begin_balanced(problem, beams) if given is None else beams * per_scene(inner(given, given).sqrt())
    )
    beams = restore(problem, beams)
    point = evaluate(problem, beams, first_multipliers(problem, evaluate(problem, beams)))
    for _ in range(0 if given is None else 2):
        point = evaluate(problem, beams, fit_multipliers(problem, point))
    return point
