"""What the general layer's controller sees, and the secant estimate of the curvature among it."""

import torch
from torch import Tensor

from unfold.model.constants import HEADROOM_RANGE, MISS_FLOOR, PROMISE_FLOOR, SQUARE_FLOOR
from unfold.nn.elementary import coarse_log, inner, squared
from unfold.nn.general.links import split_products
from unfold.nn.general.power import station_powers
from unfold.nn.problem import Move, Point, Prepared, parts_of


def last_curvatures(problem: Prepared, point: Point, last: Move) -> tuple[Tensor, Tensor]:
    """Along the last step Δ, per ‖Δ‖²: the fall of r, and what M without κ had predicted of it."""
    if last.secant is None:
        return torch.zeros_like(point.objective), torch.zeros_like(point.objective)
    _, residual, of_users, damping, diagonal = last.secant
    powers = station_powers(problem.general_part.stations, last.step)
    wanted, unwanted = split_products(
        squared(parts_of(point)[1].projections - parts_of(last.origin)[1].projections)
    )
    length = powers.sum(1, keepdim=True)
    heard = unwanted.addcmul(problem.links.white, length).addcmul(damping, wanted)
    modelled, length = (
        (of_users * heard).sum(1) + (diagonal * powers).sum(1),
        length.squeeze(1) + SQUARE_FLOOR,
    )
    return inner(last.step, residual - point.residual) / length, modelled / length


def general_features(
    problem: Prepared, point: Point, last: Move, curvature: Tensor, missing: Tensor
) -> Tensor:
    """Those of `GENERAL_FEATURES`, for κ and the share of the last curvature that M missed.

    Returns [scenes, features].
    """
    assert problem.balance is not None
    (constraints, rows), first = parts_of(point), problem.users + 1
    residual, length = (inner(matrix, matrix) + SQUARE_FLOOR for matrix in (point.residual, last.step))
    along, predicted = inner(point.residual, last.step), last.predicted_gain.abs() + PROMISE_FLOOR
    signed = torch.stack([along / predicted, curvature, missing, constraints.multipliers[:, first:].sum(1)])
    positive = [
        residual,
        length,
        predicted,
        MISS_FLOOR - constraints.slack.amin(1).clamp(max=0.0),
        constraints.multipliers[:, :first].sum(1) + MISS_FLOOR,
        (problem.balance.headroom - 1.0).clamp(*HEADROOM_RANGE),
        torch.full_like(along, rows.powers.shape[1]),
    ]
    of_residual, of_step, of_gain, miss, of_floors, headroom, stations = coarse_log(torch.stack(positive))
    gain_left, curvature, missing, of_stations = coarse_log(1.0 + signed.abs()) * signed.sign()
    features = [
        of_residual,
        of_step,
        along * (residual * length).rsqrt(),
        of_gain,
        gain_left,
        curvature,
        missing,
    ]
    features += [miss, of_floors, of_stations, headroom, 1.0 - rows.weights[:, -1], stations]
    return torch.stack(features, 1)
