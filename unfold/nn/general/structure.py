"""The inverse P of M = Σ_k prices_k·(h_k·h_kᴴ + E_k) + Σ_s d_s·D_s, the curvature of Theorem 1's structure.

In its own column a user's price on h_k·h_kᴴ is multiplied by its own-channel damping, which adds
β_k·P·h_k·h_kᴴ·P to P.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import LEAST_DIAGONAL
from unfold.nn.elementary import widened
from unfold.nn.general.power import on_rows
from unfold.nn.problem import Point, Prepared, parts_of


class Prices(NamedTuple):
    """M's terms."""

    of_users: Tensor  # [scenes, users]
    damping: Tensor  # [scenes, users]
    diagonal: Tensor  # d: [scenes, stations]


class Structure(NamedTuple):
    """The last two have a column of zeros for each sensing stream."""

    inverse: Tensor  # P: [scenes, dimensions, dimensions]
    conjugate: Tensor  # conj(P·H), like W
    own: Tensor  # P·H·diag(β), like W


def find_prices(problem: Prepared, point: Point, damping: Tensor | float) -> Prices:
    """At the point's multipliers, each kept above a share of what it is at a usual optimum.

    There d_s is about the sum of the stations' multipliers, and a floor's price γ_k/‖h_k‖² times that.
    damping: [scenes, 1].
    """
    (constraints, rows), users = parts_of(point), problem.users
    of_floors, _, of_stations = constraints.multipliers.split([users, 1, rows.powers.shape[1]], 1)
    least = (0.3 * of_stations.abs().sum(1, keepdim=True)).clamp(min=LEAST_DIAGONAL)
    powers = rows.powers.maximum(0.1 * problem.general_part.stations.shares)
    prices = (rows.weights[:, :users] + of_floors) / point.interference
    return Prices(
        prices.maximum(least * problem.floors / (problem.channel_gains + 1.0)),
        (1.0 + damping * point.sinr).reciprocal(),
        (of_stations / powers).maximum(least),
    )


def prepare_structure(problem: Prepared, prices: Prices) -> Structure:
    diagonal = on_rows(problem.general_part.stations, prices.diagonal)
    inverse = problem.links.heard_inverse(prices.of_users, diagonal)
    channels, removed = inverse.bmm(problem.channels), prices.of_users * (1.0 - prices.damping)
    conjugate = channels.conj_physical()
    left = 1.0 - removed * (problem.channels * conjugate).sum(1).real
    own = removed / torch.maximum(left, prices.damping + 1e-9)  # It is less only by rounding.
    return Structure(
        inverse, widened(conjugate, problem.streams), widened(channels * own.unsqueeze(1), problem.streams)
    )


def apply_structure(structure: Structure, direction: Tensor) -> Tensor:
    """P·direction, column by column. direction: like W."""
    along = (structure.conjugate * direction).sum(1, keepdim=True)
    return (structure.own * along).baddbmm(structure.inverse, direction)


def apply_to_each(structure: Structure, directions: Tensor) -> Tensor:
    """The same for several. directions: [scenes, any, dimensions, streams]."""
    count, many, size, streams = directions.shape
    along = (structure.conjugate.unsqueeze(1) * directions).sum(2, keepdim=True)
    pushed = structure.inverse.bmm(directions.transpose(1, 2).flatten(2)).view(count, size, many, streams)
    return structure.own.unsqueeze(1) * along + pushed.transpose(1, 2)


def structure_step(
    problem: Prepared, point: Point, step_size: Tensor, strength: Tensor | float, damping: Tensor | float
) -> Tensor:
    """P·r, with M's diagonal times `step_size` and its prices times `strength`. Each is [scenes] or one."""
    ones = torch.ones_like(point.objective)
    on_diagonal, on_prices, damping = (
        (ones * value).unsqueeze(1) for value in (step_size, strength, damping)
    )
    of_users, damping, diagonal = find_prices(problem, point, damping)
    prices = Prices(of_users * on_prices, damping, diagonal * on_diagonal)
    return apply_structure(prepare_structure(problem, prices), point.residual)
