"""The objective f = δc·Σ u_k·R_k − δs·cost, each row's slack c ≥ 0, and the Lagrangian's gradient r.

A floor has c = ln(SINR_k/γ_k), the ceiling c = (C − cost)/‖Q·W‖, and a station c = ln(P_s/‖W_s‖²). The
objective's gradient is a sum of the rows' normals n, so r = Σ (weights + x)·n with the multipliers x.
"""

import math

import torch
from torch import Tensor

from unfold.model.constants import MET, SLACK_RANGE, TINY
from unfold.nn.elementary import inner, per_scene, widened
from unfold.nn.general.links import received_power, wanted_entries
from unfold.nn.general.metric import sense
from unfold.nn.general.power import on_rows, station_powers
from unfold.nn.problem import Constraints, Point, Prepared, Rows

_LARGEST_CEILING_SLACK = 1e6


def floor_slack(problem: Prepared, sinr: Tensor) -> Tensor:
    """Zero for a user without a floor. Returns [scenes, users]."""
    floored = problem.floors > 0.0
    ratios = (sinr / problem.floors.where(floored, 1.0)).where(floored, 1.0)
    return ratios.clamp(1 / SLACK_RANGE, SLACK_RANGE).log()


def station_slack(problem: Prepared, powers: Tensor) -> Tensor:
    return (problem.general_part.stations.shares / powers).log()


def _ceiling_slack(problem: Prepared, cost: Tensor, slope: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
    """c, which is zero without a ceiling or a usable cost, and whether the ceiling is met."""
    ceiling = problem.general_part.ceiling
    capped = ceiling < math.inf
    if not problem.has_ceiling:
        return torch.zeros_like(cost), ~capped
    slack = ((ceiling.where(capped, 0.0) - cost) / slope).where(capped & usable, 0.0)
    met = ~capped | (usable & ~(cost > ceiling + MET * ceiling.abs()))
    return slack.clamp(-_LARGEST_CEILING_SLACK, _LARGEST_CEILING_SLACK), met


def evaluate(
    problem: Prepared, beams: Tensor, multipliers: Tensor | None = None, outside: Tensor | None = None
) -> Point:
    """The point's `multiplier` is the unit of r and x, δs·‖Q·W‖ + δc·Σ u_k·SINR_k/(1 + SINR_k).

    multipliers: x, [scenes, rows]. outside: [scenes, stations], the power that is sent outside the basis.
    """
    general, links, users = problem.general_part, problem.links, problem.users
    projections, powers = links.project(beams), station_powers(general.stations, beams)
    powers = powers if outside is None else powers + outside
    wanted, interference = received_power(links, projections, powers.sum(1, keepdim=True))
    sinr = wanted / interference
    rates, rate_slopes = torch.log1p(sinr), sinr / (1.0 + sinr)
    cost, sensing, usable = sense(problem, beams)
    slope = (inner(sensing, sensing) + TINY**0.7).sqrt().maximum(general.least_slope)

    objective = (problem.weights * torch.cat([rates, -cost.unsqueeze(1)], 1)).sum(1)
    weights = problem.weights * torch.cat([rate_slopes, (slope * usable).unsqueeze(1)], 1)
    unit = weights.sum(1, keepdim=True) + TINY**0.35
    weights = weights / unit
    of_floors, (of_ceiling, met) = floor_slack(problem, sinr), _ceiling_slack(problem, cost, slope, usable)
    slack = torch.cat([of_floors, of_ceiling.unsqueeze(1), station_slack(problem, powers)], 1)
    multipliers = torch.zeros_like(slack) if multipliers is None else multipliers

    shares = widened(weights, slack.shape[1]) + multipliers
    on_links, on_sensing, on_stations = shares.split([users, 1, powers.shape[1]], 1)
    unwanted, ceiling_normal = -interference.reciprocal(), sensing * per_scene(slope.reciprocal())
    factors = torch.where(
        wanted_entries(projections),
        (wanted + TINY**0.5).reciprocal()[..., None, None],
        unwanted[..., None, None],
    )
    heard, white = projections * factors, links.white * unwanted
    pull = (ceiling_normal * on_sensing.unsqueeze(2) + beams * per_scene((on_links * white).sum(1))).baddbmm(
        links.side_by_side, (heard * on_links[..., None, None]).flatten(1, 2)
    )
    residual = pull - beams * on_rows(general.stations, on_stations / powers)

    misses = slack
    if general.stations.full_power:
        misses = torch.cat([slack[:, : users + 1], -slack[:, users + 1 :].abs()], 1)
    return Point(
        beams,
        pull * unit.unsqueeze(2),
        residual,
        projections.select(2, 0),
        sinr,
        interference,
        rate_slopes / interference,
        rates,
        cost,
        objective,
        unit.squeeze(1),
        usable | (problem.sensing_weight == 0.0),
        problem.weights,
        Constraints(multipliers, unit.squeeze(1), misses, met & (of_floors > -MET).all(1), ceiling_normal),
        Rows(slack, weights, projections, heard, white, powers, slope, usable),
    )
