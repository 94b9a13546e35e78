"""The least sensing cost under SINR floors, by semidefinite relaxation (Liu et al., IEEE TSP 2022).

Each user with a floor gets a covariance R_k in place of w_k·w_kᴴ, and sensing gets one more. The cost, the
stations' powers and the channel errors' share depend only on their sum Rx, so the problem is convex. The
relaxation is tight: w_k = R_k·h_k/√(h_kᴴ·R_k·h_k) keeps every SINR, and the sensing streams take what is
left of Rx.

In the reduced form Rx has the dimensions of `feasible_set`, and each R_k only the K that users hear.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.kernels.solvers.measure import gradients
from unfold.methods.baselines.covariances import (
    matrix_root,
    require_cvxpy,
    stacked,
    with_each_stream_count,
    without_empty_streams,
)
from unfold.methods.baselines.start import first_point
from unfold.methods.compiled import run_lbfgs
from unfold.model.beam_costs import PatternCost, WorstGainCost
from unfold.model.feasible_set import FeasibleSet, feasible_set, reduced_dimensions
from unfold.model.options import Options
from unfold.model.power import in_watts, unit_power
from unfold.model.sensing_cost import LinearCost, cost_of, with_cost
from unfold.scene.scene import Scene, batch_values
from unfold.scene.solution import Solution, Status

if TYPE_CHECKING:
    from unfold.methods.baselines.sdr_program import Constraints, Covariances

MAX_ITERATIONS = 200
"""Clarabel's own default."""
MOST_USERS = 20
MOST_DIMENSIONS = 40
"""Clarabel's time grows with the sixth power of a covariance's size."""

_STREAM_WORTH = 1e-7
"""A sensing stream is kept if the cost would be higher by this share without it."""
_AGREEMENT = 1e-4
"""A beamformer whose cost exceeds the program's optimum by a larger share has not converged."""
_NOISE = 1e-5
"""Amplitudes below this are the solver's error, whose covariances hold to about its square."""


class Relaxed(NamedTuple):
    """A scene's answer before its floors are made exact."""

    beams: np.ndarray  # [antennas, streams], at unit power
    iterations: int
    optimum: float = np.nan  # the program's least cost, or NaN where it did not converge
    accuracy: float = 0.0  # the solver's absolute tolerance, in the cost's unit


def check(scenes: Scene) -> None:
    """Refuse to start without CVXPY, on a problem that it cannot state, or on one too large to finish."""
    require_cvxpy("sdr")
    if scenes.max_outage is not None:
        raise InputError("max_outage: method sdr cannot honour it, since it is not convex; try lbfgs")
    if (cost := cost_of(scenes)) and not isinstance(cost, LinearCost | WorstGainCost | PatternCost):
        raise InputError(
            f"metric {cost.name}: method sdr cannot honour it, expected Linear, Gain, PatternMatch or the "
            "CRLB without a spread; lbfgs takes any metric"
        )
    dimensions = reduced_dimensions(scenes)
    users = np.count_nonzero(batch_values(scenes, "min_sinr"), axis=1).max()
    if users > MOST_USERS or dimensions > MOST_DIMENSIONS or scenes.targets > MOST_DIMENSIONS // 4:
        raise InputError(
            f"method sdr: found {users} users with a floor, {scenes.targets} targets and "
            f"{dimensions} dimensions, expected at most {MOST_USERS}, {MOST_DIMENSIONS // 4} and "
            f"{MOST_DIMENSIONS}; its semidefinite program would be too large, and lbfgs has no such limit"
        )


def solve_block(scenes: Scene, options: Options) -> Solution:
    """Each scene's relaxation. The solver meets the floors only to its tolerance, so they are restored."""
    relaxed = [relax(scene, options.max_iterations) for scene in scenes]
    beams, iterations, optima, accuracies = zip(*relaxed, strict=True)
    start = in_watts(scenes, stacked(list(beams)))
    restoring = Options(start.shape[-1] - scenes.users, start=start, reseed=False)
    solution = run_lbfgs(scenes[:], restoring)
    agrees = solution.sensing_cost - optima <= np.maximum(_AGREEMENT * np.abs(optima), accuracies)
    solution.status[(solution.status == Status.OK) & ~agrees] = Status.NOT_CONVERGED
    solution.iterations += iterations
    return solution


def relax(
    scene: Scene, max_iterations: int = MAX_ITERATIONS, reduce: bool = True, solver: str = "CLARABEL"
) -> Relaxed:
    """Solve one scene's program, for the cost that it carries (see `with_metric`).

    Without `reduce` it is the published one: every covariance is Nt × Nt. `solver` may also be SCS, which
    needs thousands of iterations. Where the program has no solution, the beams are those with which the
    iterative baselines begin.
    """
    # CVXPY is optional, and slow to import.
    from unfold.methods.baselines.sdr_objectives import objective_of
    from unfold.methods.baselines.sdr_program import solve_program

    scene = scene[:]
    feasible = feasible_set(scene, reduce)
    basis, limits = _constraints(feasible, reduce)
    objective, found = objective_of(scene, basis), None
    if objective and limits.channels.any(axis=0).all():
        found = solve_program(limits, objective, max_iterations, solver)
    if objective is None or found is None:
        return Relaxed(first_point(with_cost(scene, None), max(0, scene.targets - scene.users))[1][0], 0)
    columns = np.zeros((len(found.total), scene.users), dtype=complex)
    columns[:, feasible.floors[0] > 0] = _user_columns(found, limits.channels)
    candidates = with_each_stream_count(columns, matrix_root(found.total - columns @ columns.conj().T))
    beams = _fewest_streams(scene, basis, limits, candidates)
    optimum = found.value * objective.unit if found.converged else np.nan
    return Relaxed(beams, found.iterations, optimum, _STREAM_WORTH * objective.unit)


def _constraints(feasible: FeasibleSet, reduce: bool) -> tuple[np.ndarray, "Constraints"]:
    """A basis [Nt, dimensions] and the constraints in it. With `reduce` it begins with the channels."""
    from unfold.methods.baselines.sdr_program import Constraints

    served = feasible.floors[0] > 0
    channels, identity = feasible.channels[0][:, served], np.eye(feasible.basis.shape[-1])
    turn = np.linalg.qr(channels, mode="complete")[0] if reduce else identity
    adjoint, heard = turn.conj().T, channels.shape[1] if reduce else None
    deviations = adjoint @ feasible.deviations[0, served]
    errors = deviations @ deviations.conj().mT + feasible.white[0, served, None, None] * identity
    loads = (adjoint * (feasible.members / feasible.shares[:, None])[:, None]) @ turn
    limits = Constraints(
        (adjoint @ channels)[:heard], errors, feasible.floors[0, served], loads, feasible.full_power
    )
    return feasible.basis[0] @ turn, limits


def _user_columns(found: "Covariances", channels: np.ndarray) -> np.ndarray:
    """w_k = R_k·h_k/√(h_kᴴ·R_k·h_k), continued into the dimensions that no user hears so that WWᴴ ⪯ Rx."""
    heard = np.zeros_like(channels)
    for user, (covariance, channel) in enumerate(zip(found.users, channels.T, strict=True)):
        root = matrix_root(covariance)
        heard[:, user] = root @ unit_power((root.conj().T @ channel)[:, None])[:, 0]
    root = matrix_root(found.total)
    unheard = root[len(heard) :] @ np.linalg.lstsq(root[: len(heard)], heard, rcond=_NOISE)[0]
    return np.vstack([heard, unheard])


def _fewest_streams(
    scene: Scene, basis: np.ndarray, limits: "Constraints", candidates: np.ndarray
) -> np.ndarray:
    """The first of `candidates` [any, dimensions, streams] that is as good as the best, on the antennas."""
    if not len(candidates):  # The optimum is silence.
        return np.zeros((len(basis), max(scene.users, 1)), complex)
    loads = np.einsum("sij,cji->cs", limits.loads, candidates @ candidates.conj().mT).real
    copies, beams = scene[np.zeros(len(candidates), int)], basis @ candidates
    if cost := cost_of(copies):
        costs = cost.value_and_slope(scene.power[0] * beams @ beams.conj().mT)[0]
        if limits.full_power:
            costs[(loads < loads[-1] - _STREAM_WORTH).any(axis=1)] = np.inf
    else:  # More power only lowers the CRLB, so the fullest station is filled.
        beams /= np.sqrt(loads.max(axis=1))[:, None, None]
        costs = gradients(copies, in_watts(copies, beams))[0].crlb
    first = np.argmax(costs <= costs.min() + _STREAM_WORTH * np.abs(costs.min()))
    return without_empty_streams(beams[first], scene.users)
