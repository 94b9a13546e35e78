"""What one layer hands to the next, and the steps that make it, with or without constraints."""

import torch
from torch import Tensor

from unfold.model.constants import ACTIVE_SET_ROUNDS, ROTATION_FLOOR
from unfold.nn.constraints import (
    Normals,
    activate_all,
    is_constrained,
    slack_after,
    solve_active_set,
)
from unfold.nn.controller import ConstraintControls, untrained_controls
from unfold.nn.elementary import diagonal, identity_like, inner, per_scene, widened
from unfold.nn.general import network as general
from unfold.nn.general import structure as general_structure
from unfold.nn.links import split_received_power
from unfold.nn.power import make_tangent, project
from unfold.nn.problem import Move, Point, Problem, prepared, priorities, weights_at
from unfold.nn.structure import Structure, apply_structure, prepare_structure


def move_to(problem: Problem, point: Point, beams: Tensor, step_size: Tensor | None = None) -> Move:
    """The move from `point` to Π(beams). beams: [scenes, dimensions, streams].

    Π scales the beams onto the power limit. With deviations, stations or another metric it only scales
    them down to the total power, and the network bends the move to keep each limit.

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
    return move._replace(beams=move.beams.bmm(rotation), step=move.step.bmm(rotation))


def find_rotation(problem: Problem, beams: Tensor, priorities: Tensor, size: Tensor) -> Tensor:
    """A unitary U that raises the rates of W·U, whose sensing cost is that of W.

    U = (I − Ω/2)⁻¹(I + Ω/2) with Ω_ij = η·(X − Xᴴ)_ij/(X_ii + X_jj) and X_ij = u_j·conj(G_ji)·G_jj/I_j.
    priorities: u, [scenes, users]. size: η, [scenes]. Returns [scenes, streams, streams].
    """
    gains = prepared(problem).adjoint.bmm(beams)
    wanted, interference = split_received_power(gains)
    shares = priorities / interference
    sinr = widened(wanted * shares, problem.streams)
    slopes = widened(gains.mH * (diagonal(gains) * shares).unsqueeze(1), problem.streams)
    rates = per_scene(0.5 * size) / (sinr.unsqueeze(2) + (sinr + ROTATION_FLOOR).unsqueeze(1))
    eye = identity_like(slopes, slopes.dtype)
    return (-eye).add(torch.linalg.inv_ex(eye + rates * (slopes.mH - slopes)).inverse, alpha=2)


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
    problem = prepared(problem)
    damping = relief if own_channel_damping is None else own_channel_damping
    if problem.general is not None:
        return general_structure.structure_step(problem, point, step_size, strength, damping)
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
    normals, unbent = Normals(problem, point), point.beams + step
    couplings, active = activate_all(normals.couplings(structure), controls.ridge)

    def pushed(change: Tensor) -> Tensor:
        return unbent + apply_structure(problem, structure, normals.combined(change))

    per_unit = (point.multiplier / unit.where(unit > 0.0, 1.0)).unsqueeze(1)
    shares = multipliers / per_unit
    lower = shares / (-1.0 - controls.retention.unsqueeze(1))
    offset = controls.first_pull.unsqueeze(1) * slack + normals.slopes(step)
    change, active = solve_active_set(couplings, offset, lower, active, ACTIVE_SET_ROUNDS)
    trial = project(problem, pushed(change))
    rotation = find_rotation(problem, trial, priorities(weights_at(problem, point)), controls.rotation)
    slack = slack_after(problem, trial.bmm(rotation), trial - point.beams, controls.ceiling_aim)
    offset = controls.second_pull.unsqueeze(1) * slack
    change = change + solve_active_set(couplings, offset, lower - change, active, 1)[0]
    move = rotated(move_to(problem, point, pushed(change), controls.step_size), rotation)
    return move._replace(multipliers=(shares + change) * per_unit)


def keep_constraints(problem: Problem, point: Point, move: Move) -> Move:
    """The move of a layer that knows nothing of constraints, bent with the untrained controls."""
    assert problem.bounds is not None
    if problem.general is not None:
        return general.keep_constraints(prepared(problem), point, move)
    controls = untrained_controls(point.objective)
    structure = prepare_structure(problem, point, controls.step_size, controls.structure, controls.damping)
    bent = constrained_step(problem, point, structure, move.beams - point.beams, controls)
    return either(is_constrained(problem.bounds), bent, move)._replace(step_size=move.step_size)
