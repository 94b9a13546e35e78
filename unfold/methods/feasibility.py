"""Make the floors and the ceiling hold, or find that they cannot, whatever a method has left."""

from dataclasses import replace

import numpy as np

from unfold.methods.compiled import measure, run_lbfgs
from unfold.methods.results import best_of, replaced
from unfold.model.metrics import ALLOWED_MISS, floors_reached
from unfold.model.options import Options, is_general
from unfold.model.power import at_full_power, within_limits
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.scene.scene import Scene, ceilings, is_constrained, with_unchecked
from unfold.scene.solution import Solution, Status

_TOLERANCE = 1e-3
"""Default tolerance of the fallback solver: loose, since the network's own gap is larger."""
_VERDICT_TOLERANCE = 1e-7
"""Tolerance of the search for the least sensing cost: tight, since the status INFEASIBLE rests on it."""
_ROUNDING = 1e-14
"""The relative rounding error of the objective. At high SNR the last steps to a tolerance gain less."""
_ITERATIONS = 5000
_RANDOM_STARTS = 24
"""How many are tried before a ceiling that more streams would meet is called too low."""


def make_feasible(scenes: Scene, options: Options, solution: Solution, budget: int) -> Solution:
    """Hand the scenes that miss a constraint to L-BFGS, whatever `options.max_iterations` says.

    Constrained and general scenes that are far from stationary go there too, for up to `budget` iterations.
    """
    if not (constrained := is_constrained(scenes) | is_general(scenes)).any():
        return solution
    exact = replace(
        options,
        sensing_streams=solution.beamformer.shape[-1] - scenes.users,  # sdr picks its own number.
        tolerance=options.tolerance or _TOLERANCE,
        max_iterations=_ITERATIONS,
        start=None,
    )
    if len(index := np.flatnonzero((solution.status == Status.UNIDENTIFIABLE) & constrained)):
        capped = replace(exact, max_iterations=options.max_iterations)
        solution = _leave_singular_starts(scenes, capped, solution, index)
    if budget > 0 and len(index := np.flatnonzero((solution.status == Status.NOT_CONVERGED) & constrained)):
        found = _continue(scenes[index], replace(exact, max_iterations=budget), solution.beamformer[index])
        solution = keep_refined(scenes, solution, found, index)
    unmet = solution.status == Status.INFEASIBLE
    if unmet.any() and is_general(
        scenes
    ):  # Their floors were restored, so those that are missed cannot be met.
        unmet &= floors_reached(scenes, solution) >= 1 - ALLOWED_MISS
    if len(index := np.flatnonzero(unmet)):
        solution = replaced(
            solution, index, _meet_constraints(scenes[index], exact, solution.beamformer[index])
        )
    return solution


def keep_refined(scenes: Scene, solution: Solution, refined: Solution, index: np.ndarray) -> Solution:
    """`best_of`, where a result that met its tolerance may be lower by rounding.

    With a metric from outside the kernels it always wins: the other may owe its lower cost to missing power.
    """
    margin = (
        np.inf
        if isinstance(cost := cost_of(scenes), FunctionCost) or (cost and cost.full_power)
        else _ROUNDING * np.abs(solution.objective[index])
    )
    return best_of(solution, refined, index, np.where(refined.status == Status.OK, margin, 0))


def _continue(scenes: Scene, exact: Options, start: np.ndarray) -> Solution:
    """L-BFGS from `start`. If the caller set no tolerance, a result need only be near a stationary point."""
    found = run_lbfgs(scenes, replace(exact, start=start, reseed=False))
    if exact.check_stationarity and len(short := np.flatnonzero(found.status == Status.NOT_CONVERGED)):
        found.status[short] = measure(
            scenes[short], found.beamformer[short], replace(exact, tolerance=None)
        ).status
    return found


def _seeded_matrices(count: int, rows: int, columns: int) -> np.ndarray:
    """Complex Gaussian, and the same for every scene, whose result must not depend on its batch."""
    return np.random.default_rng(0).standard_normal((count, rows, 2 * columns)).view(complex)


def _leave_singular_starts(scenes: Scene, exact: Options, solution: Solution, index: np.ndarray) -> Solution:
    """Start the unidentifiable scenes at `index` again from random beams.

    Users who share a channel get parallel beams. The Fisher matrix can be singular there, and then has no
    gradient that would lead away.
    """
    start = _seeded_matrices(1, *solution.beamformer.shape[1:]).repeat(len(index), axis=0)
    start = within_limits(scenes[index], at_full_power(scenes[index], start))
    if not (regular := np.isfinite(measure(scenes[index], start, exact).sensing_cost)).any():
        return solution
    return best_of(solution, _continue(scenes[index[regular]], exact, start[regular]), index[regular])


def _meet_constraints(scenes: Scene, exact: Options, start: np.ndarray) -> Solution:
    """L-BFGS from `start`, and where that still misses the ceiling, from the least cost under the floors."""
    found = _continue(scenes, exact, start)
    floors_hold = floors_reached(scenes, found) >= 1 - ALLOWED_MISS
    if not len(index := np.flatnonzero((found.status == Status.INFEASIBLE) & floors_hold)):
        return found
    scenes = scenes[index]
    least = _least_cost(scenes, replace(exact, tolerance=_VERDICT_TOLERANCE), found.beamformer[index])
    nearest = replace(measure(scenes, least.beamformer, exact), iterations=least.iterations)
    if len(met := np.flatnonzero(nearest.status != Status.INFEASIBLE)):
        nearest = best_of(nearest, _continue(scenes[met], exact, nearest.beamformer[met]), met)
    return replaced(found, index, nearest)


def _least_cost(scenes: Scene, options: Options, start: np.ndarray) -> Solution:
    """The least sensing cost under the floors alone, or any cost below the ceiling.

    With few streams the cost has local minima, and with many the problem is convex in the covariances. So
    further starts are seeded random mixtures of the columns of an optimum with many streams.
    """
    ceiling = ceilings(scenes)
    sensing = with_unchecked(
        scenes,
        comm_weight=np.zeros(len(scenes)),
        sensing_weight=np.ones(len(scenes)),
        max_crlb=None,
        max_sensing_cost=None,
    )
    least = best_of(run_lbfgs(sensing, options), run_lbfgs(sensing, replace(options, start=start)))
    if not len(index := np.flatnonzero(least.sensing_cost > ceiling)):
        return least
    wide = run_lbfgs(
        sensing[index], replace(options, sensing_streams=options.sensing_streams + 2 * scenes.targets)
    )
    for mixture in _seeded_matrices(_RANDOM_STARTS, wide.beamformer.shape[-1], start.shape[-1]):
        hopeful = (wide.sensing_cost < ceiling[index]) & (least.sensing_cost[index] > ceiling[index])
        if not hopeful.any():
            break
        tried = run_lbfgs(sensing[index[hopeful]], replace(options, start=wide.beamformer[hopeful] @ mixture))
        least = best_of(least, tried, index[hopeful])
    return least
