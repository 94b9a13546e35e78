"""The multipliers with which `certify` proves the most, by a barrier method on the dual program.

For a fixed Q, the largest tr(Q·R) within the floors and limits is a semidefinite program. Its dual is

    minimise    Σ d_s·P_s − Σ q_k    over q ≥ 0 and d ≥ 0,
    subject to  A = Σ d_s·D_s + Σ q_k·(h_k·h_kᴴ + E_k) − Q ≻ 0    and    1/(h_kᴴ·A⁻¹·h_k) > (1 + 1/γ_k)·q_k.

It has only K + S unknowns x. Newton's method minimises objective/μ − ln det A − Σ ln(slack) for a falling μ
(Boyd and Vandenberghe, Convex Optimization, chapter 11). Nothing here has to be trusted: the proof checks
the multipliers by eigenvalues, and holds for any.
"""

from typing import NamedTuple

import numpy as np

from unfold.model.feasible_set import FeasibleSet

_ACCURACY = 1e-8
"""The method ends this close to the dual optimum, as a share of it."""
_LEAST_OPTIMUM = 1e-3
"""Against ‖Q‖. A smaller optimum counts as this in `_ACCURACY`."""
_MOST_STEPS = 200
"""Most scenes need 20 to 40 Newton steps."""
_REDUCTION = 10
"""Of μ, whenever a point is close to the central path."""
_USER_WEIGHT = 10
"""Of the users' slacks in the barrier. With less, Newton's steps creep along their curved boundaries."""
_RIDGE = 1e-14
"""On the Hessian at a unit diagonal."""
_LENGTHS = 2.0 ** np.arange(-17, 7), 2.0 ** np.linspace(-1, 1, 17), 2.0 ** np.linspace(-1 / 8, 1 / 8, 17)
"""The line search tries the first as step lengths, and each of the others as factors on the best so far."""


class Multipliers(NamedTuple):
    floors: np.ndarray  # q: [scenes, users]
    limits: np.ndarray  # d: [scenes, stations]
    mixture: np.ndarray  # [scenes, pieces], the weights of Q's pieces, which add up to 1


class _Iterate(NamedTuple):
    """Of the scenes that have not ended. A changes by Σ_i Δx_i·Σ_c weights_ic·u_c·u_cᴴ."""

    scenes: np.ndarray  # their places in the batch
    point: np.ndarray  # x: [scenes, unknowns]; q, then d, then the pieces' weights but the first
    barrier: np.ndarray  # μ: [scenes]
    columns: np.ndarray  # u, in coordinates in which A = I: [scenes, dimensions, columns]; h_k come first
    weights: np.ndarray  # [scenes, unknowns, columns]
    prices: np.ndarray  # the objective's coefficients: [scenes, unknowns]
    rewards: np.ndarray  # 1 + 1/γ_k, and 0 for a user without a floor: [scenes, users]


class _Bounds(NamedTuple):
    """The linear constraints x·rows + offsets > 0."""

    rows: np.ndarray  # [unknowns, constraints]
    offsets: np.ndarray  # [constraints]


def best_multipliers(feasible: FeasibleSet, slope: np.ndarray, pieces: np.ndarray) -> Multipliers:
    """Solve the dual program for Q = slope + Σ_m mixture_m·a_m·a_mᴴ, over the mixture too.

    slope: [scenes, dimensions, dimensions]. pieces: the a_m at unit norm, [scenes, dimensions, pieces], of
    which there may be none. They are the targets of a worst gain, which no mixture's gain is below.
    """
    size = np.linalg.norm(slope, axis=(1, 2)) + bool(pieces.shape[-1])
    size[size == 0] = 1
    iterate, bounds = _start(feasible, slope / size[:, None, None], pieces / np.sqrt(size)[:, None, None])
    found, constraints = (
        iterate.point.copy(),
        slope.shape[-1] + _USER_WEIGHT * feasible.floors.shape[1] + len(bounds.offsets),
    )
    served = iterate.rewards > 0
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):  # A trial step may leave the barrier's domain.
            iterate, moved = _newton_step(iterate, bounds)
        found[iterate.scenes[moved]] = iterate.point[moved]
        objective = np.vecdot(iterate.prices, iterate.point)
        unfinished = constraints * iterate.barrier * _REDUCTION > _ACCURACY * np.abs(objective).clip(
            _LEAST_OPTIMUM
        )
        # Any tr(Q·R) is at least −‖Q‖, so a bound far below that proves that the floors cannot be met.
        going = moved & unfinished & (objective > -2)
        if not going.any():
            break
        iterate = iterate if going.all() else _Iterate._make(values[going] for values in iterate)
    floors, limits, others = np.split(found, np.cumsum([served.shape[1], len(feasible.shares)]), axis=1)
    mixture = np.column_stack([1 - others.sum(axis=1), others])[:, : pieces.shape[-1]]
    return Multipliers(floors * served * size[:, None], limits * size[:, None], mixture)


def _start(feasible: FeasibleSet, slope: np.ndarray, pieces: np.ndarray) -> tuple[_Iterate, _Bounds]:
    """d = 2 makes A ⪰ I, since ‖Q‖ ≤ 1, and each q takes half of what that allows."""
    count, users, dimensions, directions = feasible.deviations.shape
    stations, mixed = len(feasible.shares), pieces.shape[-1]
    gains = np.linalg.norm(feasible.channels, axis=1) ** 2
    served = (feasible.floors > 0) & (gains > 0)
    rewards = served * (1 + 1 / np.where(served, feasible.floors, 1))
    identity = np.broadcast_to(np.eye(dimensions), (count, dimensions, dimensions))
    columns = np.concatenate([feasible.channels, *feasible.deviations.swapaxes(0, 1), identity, pieces], -1)

    others, first_axis = max(mixed - 1, 0), users * (1 + directions)
    axes = slice(first_axis, first_axis + dimensions)
    weights = np.zeros((count, users + stations + others, columns.shape[-1]))
    weights[:, :users, :first_axis] = np.hstack([np.eye(users), np.repeat(np.eye(users), directions, 1)])
    weights[:, :users, axes] = feasible.white[..., None]
    weights[:, :users] *= served[..., None]
    weights[:, users : users + stations, axes] = feasible.members
    if others:
        weights[:, -others:, -mixed:] = np.column_stack([np.ones(others), -np.eye(others)])

    # The q of a user without a floor plays no part in A, and a price on it sends it to 0.
    shares = np.tile(feasible.shares, (count, 1))
    prices = np.hstack([np.where(served, -1.0, 1.0), shares, np.zeros((count, others))])
    floors = 0.5 / np.where(served, rewards * gains, 1)
    point = np.hstack([floors, np.full_like(shares, 2), np.full((count, others), 1 / (others + 1))])
    matrix = _combination(columns, weights, point) - slope - pieces[..., :1] @ pieces[..., :1].conj().mT
    values, vectors = np.linalg.eigh(matrix)
    columns = vectors.conj().mT @ columns / np.sqrt(values.clip(1))[..., None]

    kinds = np.repeat(["floor", "limit", "piece"], [users, stations, others])
    rows = np.eye(len(kinds))[:, (kinds != "limit") | (not feasible.full_power)]
    bounds = _Bounds(np.column_stack([rows, -1.0 * (kinds == "piece")]), np.eye(rows.shape[1] + 1)[-1])
    return _Iterate(
        np.arange(count), point, np.full(count, 1 / dimensions), columns, weights, prices, rewards
    ), bounds


def _combination(columns: np.ndarray, weights: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Σ_i point_i·Σ_c weights_ic·u_c·u_cᴴ."""
    return (columns * (point[:, None] @ weights)) @ columns.conj().mT


def _newton_step(iterate: _Iterate, bounds: _Bounds) -> tuple[_Iterate, np.ndarray]:
    """The next iterate, and where the step has lowered the barrier function. Elsewhere rounding prevails."""
    gradient, hessian = _derivatives(iterate, bounds)
    scale = np.diagonal(hessian, axis1=1, axis2=2)[..., None] ** -0.5
    hessian = hessian * scale * scale.mT + _RIDGE * np.eye(scale.shape[1])
    usable = np.isfinite(hessian).all(axis=(1, 2))
    hessian[~usable] = np.eye(scale.shape[1])
    toward = -scale * np.linalg.solve(hessian, scale * np.stack([iterate.prices, gradient], axis=-1))
    barrier = iterate.barrier[:, None]
    decrement = -np.vecdot(iterate.prices / barrier + gradient, toward[..., 0] / barrier + toward[..., 1])
    barrier = np.where(decrement[:, None] < 1, barrier / _REDUCTION, barrier)
    step = toward[..., 0] / barrier + toward[..., 1]
    step[~(usable & np.isfinite(step).all(axis=1))] = 0

    changes, vectors = np.linalg.eigh(_combination(iterate.columns, iterate.weights, step))
    iterate = iterate._replace(barrier=barrier[:, 0], columns=vectors.conj().mT @ iterate.columns)
    length = _best_length(iterate, bounds, step, changes)
    columns = iterate.columns / np.sqrt(1 + length * changes)[..., None]
    return iterate._replace(point=iterate.point + length * step, columns=columns), length[:, 0] > 0


def _derivatives(iterate: _Iterate, bounds: _Bounds) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of the barrier, with the users' slacks 1/(h_kᴴ·A⁻¹·h_k) − (1 + 1/γ_k)·q_k.

    With A = I, each derivative is a sum of inner products of the columns.
    """
    users, weights, served = iterate.rewards.shape[1], iterate.weights, iterate.rewards > 0
    gram = iterate.columns.conj().mT @ iterate.columns
    norms = np.diagonal(gram, axis1=1, axis2=2).real
    own = np.where(served, norms[:, :users], 1)
    inverse_slack = served / (1 - iterate.rewards * iterate.point[:, :users] * own)
    overlaps = gram[..., :users] / np.sqrt(own)[:, None]
    heard = weights @ (overlaps.real**2 + overlaps.imag**2)
    slopes = (heard - np.eye(*heard.shape[1:]) * (iterate.rewards * own)[:, None]) * inverse_slack[:, None]
    bending = 2 * _USER_WEIGHT * inverse_slack[:, None]
    linear = bounds.rows / (iterate.point @ bounds.rows + bounds.offsets)[:, None]
    curvature = (gram.conj() * (gram + (overlaps * bending) @ overlaps.conj().mT)).real
    hessian = weights @ curvature @ weights.mT - (heard * bending) @ heard.mT
    hessian += _USER_WEIGHT * slopes @ slopes.mT + linear @ linear.mT
    return -np.vecdot(weights, norms[:, None]) - _USER_WEIGHT * slopes.sum(-1) - linear.sum(-1), hessian


def _best_length(iterate: _Iterate, bounds: _Bounds, step: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The t [scenes, 1] with the lowest barrier function at x + t·step, where A = diag(1 + t·changes)."""
    users, served = iterate.rewards.shape[1], iterate.rewards[:, None] > 0
    energies = np.abs(iterate.columns[..., :users]) ** 2
    shrinking = (step @ bounds.rows) / (iterate.point @ bounds.rows + bounds.offsets)
    rates = np.hstack([changes, shrinking])[:, None]
    descent = np.vecdot(iterate.prices, step)[:, None] / iterate.barrier[:, None]
    best = np.ones((len(step), 1))
    for factors in _LENGTHS:
        lengths = best * np.append(0, factors)
        growth = 1 + lengths[..., None] * rates
        floors = iterate.point[:, None, :users] + lengths[..., None] * step[:, None, :users]
        slack = 1 / (1 / growth[..., : changes.shape[1]] @ energies) - iterate.rewards[:, None] * floors
        value = (
            lengths * descent
            - np.log(growth).sum(axis=-1)
            - _USER_WEIGHT * np.log(np.where(served, slack, 1)).sum(axis=-1)
        )
        best = np.take_along_axis(lengths, np.where(np.isnan(value), np.inf, value).argmin(1)[:, None], 1)
    return best
