"""What one layer hands to the next."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.nn.elementary import inner
from unfold.nn.objective import Point
from unfold.nn.power import project
from unfold.nn.problem import Problem


class Move(NamedTuple):
    """Where a layer went. Before the first layer it is a move of length zero.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> move_to(problem, point, point.beams + 0.1 * point.residual).promise.shape
    torch.Size([8])
    """

    beams: Tensor  # the new W: [scenes, dimensions, streams]
    step: Tensor  # the new W minus the old
    origin: Point  # where it began
    promise: Tensor  # the predicted gain ⟨r, step⟩ there: [scenes]
    step_size: Tensor | None = None  # λ, [scenes], if the layer has one to show in TensorBoard
    multipliers: Tensor | None = (
        None  # ν: [scenes, users + 1]; without them the network keeps the constraints
    )


def move_to(problem: Problem, point: Point, beams: Tensor, step_size: Tensor | None = None) -> Move:
    """The move from `point` to Π(beams). beams: [scenes, dimensions, streams].

    Π scales the beams onto the power limit.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> move = move_to(problem, point, 3 * point.gradient)
    >>> round(move.beams[0].norm().item(), 9)
    1.0
    """
    beams = project(problem, beams)
    step = beams - point.beams
    return Move(beams, step, point, inner(point.residual, step), step_size)


def no_move(point: Point) -> Move:
    """What the first layer gets as the last move."""
    return Move(point.beams, torch.zeros_like(point.beams), point, torch.zeros_like(point.objective))


def either(wanted: Tensor, move: Move, otherwise: Move) -> Move:
    """`move` in the `wanted` scenes and `otherwise` in the rest, with the multipliers of `move`."""
    beams, step = (
        torch.where(wanted[:, None, None], *pair) for pair in zip(move[:2], otherwise[:2], strict=True)
    )
    sizes = move.step_size
    if sizes is not None and otherwise.step_size is not None:
        sizes = torch.where(wanted, sizes, otherwise.step_size)
    return Move(
        beams,
        step,
        move.origin,
        torch.where(wanted, move.promise, otherwise.promise),
        sizes,
        move.multipliers,
    )


def rotated(move: Move, rotation: Tensor) -> Move:
    return move._replace(beams=move.beams @ rotation, step=move.step @ rotation)
