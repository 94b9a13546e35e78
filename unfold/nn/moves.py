"""What one layer hands to the next, and the steps that make it, with or without constraints."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import ACTIVE_SET_ROUNDS, ROTATION_FLOOR
from unfold.nn.constraints import (
    activate_all,
    find_normals,
    find_slopes,
    flattened,
    is_constrained,
    slack_after,
    solve_active_set,
)
from unfold.nn.controller import ConstraintControls, untrained_controls
from unfold.nn.elementary import diagonal, identity, inner
from unfold.nn.links import split_received_power
from unfold.nn.power import make_tangent, project
from unfold.nn.problem import Point, Problem, priorities, weights_at
from unfold.nn.structure import Structure, apply_structure, prepare_structure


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

    @property
    def predicted_gain(self) -> Tensor:
        """Another name for `promise`."""
        return self.promise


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
        torch.where(wanted, move.predicted_gain, otherwise.predicted_gain),
        sizes,
        move.multipliers,
    )


def rotated(move: Move, rotation: Tensor) -> Move:
    return move._replace(beams=move.beams @ rotation, step=move.step @ rotation)


def find_rotation(problem: Problem, beams: Tensor, priorities: Tensor, size: Tensor) -> Tensor:
    """A unitary U that raises the rates of W·U, whose sensing cost is that of W.

    U = (I − Ω/2)⁻¹(I + Ω/2) with Ω_ij = η·(X − Xᴴ)_ij/(X_ii + X_jj) and X_ij = u_j·conj(G_ji)·G_jj/I_j.
    priorities: u, [scenes, users]. size: η, [scenes]. Returns [scenes, streams, streams].
    """
    gains = problem.channels.mH @ beams
    slopes = gains.mH * (diagonal(gains) * priorities / split_received_power(gains)[1])[:, None]
    slopes = torch.nn.functional.pad(slopes, (0, problem.streams - problem.users))
    sinr = diagonal(slopes).real
    rates = 0.5 * size[:, None, None] / (sinr[:, :, None] + sinr[:, None, :] + ROTATION_FLOOR)
    eye = identity(problem.streams, problem.streams, beams)
    return 2 * torch.linalg.inv_ex(eye - rates * (slopes - slopes.mH)).inverse - eye


def structure_step(
    problem: Problem,
    point: Point,
    step_size: Tensor,
    strength: Tensor | float = 1.0,
    relief: Tensor | float = 1.0,
    *,
    own_channel_damping: Tensor | float | None = None,
) -> Tensor:
    """D = (λI + a·δc·HΣ2Hᴴ/μ)⁻¹·r. With a = 0 and λ = 1 + λ'/μ, Π(W + D) is Algorithm 1's Π(g + λ'W).

    step_size λ, strength a, relief b: [scenes] or one for all. Returns [scenes, dimensions, streams].
    `own_channel_damping` is another name for `relief`.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> structure_step(problem, point, point.multiplier.new_tensor(2.0)).shape
    torch.Size([8, 10, 4])
    """
    damping = relief if own_channel_damping is None else own_channel_damping
    structure = prepare_structure(problem, point, step_size.expand_as(point.multiplier), strength, damping)
    return make_tangent(problem, structure, point.beams, apply_structure(problem, structure, point.residual))


def constrained_step(
    problem: Problem, point: Point, structure: Structure, step: Tensor, controls: ConstraintControls
) -> Move:
    """W ← Π(W + D + Σ Δx_j·P·n_j)·U, and ν ← μ·(x + Δx) for x = ν/μ.

    With A_ij = 2·Re⟨n_i, P·n_j⟩, Δx ≥ (κ − 1)·x makes c + 2·Re⟨n, D⟩ + A·Δx ≥ 0, with one of the two tight
    in each row. It is then corrected once, from the exact c at that point. step: D, like W.
    """
    assert point.constraints is not None
    multipliers, unit, slack, *_ = point.constraints
    normals = find_normals(problem, point)
    pushes, normals = flattened(apply_structure(problem, structure, normals)), flattened(normals)
    couplings, active = activate_all(find_slopes(normals, pushes), controls.ridge)

    def moved(change: Tensor) -> Move:
        push = torch.view_as_complex((change[:, None] @ pushes).reshape(*step.shape, 2))
        return move_to(problem, point, point.beams + step + push, controls.step_size)

    per_unit = (point.multiplier / torch.where(unit > 0, unit, 1))[:, None]
    shares = multipliers / per_unit
    lower = -shares / (1 + controls.retention[:, None])
    offset = controls.first_pull[:, None] * slack + find_slopes(normals, flattened(step[None]))[..., 0]
    change, active = solve_active_set(couplings, offset, lower, active, ACTIVE_SET_ROUNDS)
    trial = moved(change)
    rotation = find_rotation(problem, trial.beams, priorities(weights_at(problem, point)), controls.rotation)
    offset = controls.second_pull[:, None] * slack_after(
        problem, trial.beams @ rotation, trial.step, controls.ceiling_aim
    )
    change = change + solve_active_set(couplings, offset, lower - change, active, 1)[0]
    return rotated(moved(change), rotation)._replace(multipliers=(shares + change) * per_unit)


def keep_constraints(problem: Problem, point: Point, move: Move) -> Move:
    """The move of a layer that knows nothing of constraints, bent with the untrained controls."""
    assert problem.bounds is not None
    controls = untrained_controls(point.objective)
    structure = prepare_structure(problem, point, controls.step_size, controls.structure, controls.damping)
    bent = constrained_step(problem, point, structure, move.beams - point.beams, controls)
    return either(is_constrained(problem.bounds), bent, move)._replace(step_size=move.step_size)
