"""Ways to get more from a method: a given start, a search over whom to serve, a refinement by L-BFGS.

None of them returns a worse point than it began with.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unfold.kernels.solvers import lbfgs
from unfold.kernels.solvers.measure import measure
from unfold.model.power import at_full_power
from unfold.model.request import Request
from unfold.scene import Scene
from unfold.scene.scene import batch_values
from unfold.scene.solution import Solution, Status

SolveBlock = Callable[[Scene, Request], Solution]

_ROUNDING = 1e-14
"""Of the objective, relative. At high SNR the last steps to a tolerance gain less than this."""


def select(solution: Solution, index: np.ndarray | int) -> Solution:
    return Solution(*[values[index] for values in vars(solution).values()])


def overwrite(best: Solution, index: np.ndarray, other: Solution, wanted: np.ndarray) -> None:
    """Put the `wanted` ones of `other` into best[index], and count the iterations of both."""
    spent = best.iterations[index] + other.iterations
    for name, values in vars(other).items():
        getattr(best, name)[index[wanted]] = values[wanted]
    best.iterations[index] = spent


def merge(best: Solution, index: np.ndarray, other: Solution, slack: np.ndarray | float = 0.0) -> None:
    """Put into best[index] those of `other` that are better. Meeting the constraints comes first."""
    ours = best.objective[index]
    unidentifiable = np.isneginf(ours) & np.isneginf(other.objective)
    better = np.where(unidentifiable, other.sum_rate > best.sum_rate[index], other.objective + slack > ours)
    better |= best.status[index] == Status.INFEASIBLE
    overwrite(best, index, other, better & (other.status != Status.INFEASIBLE))


def better_of(best: Solution, other: Solution) -> Solution:
    """`best`, changed to hold each scene's better solution."""
    merge(best, np.arange(len(best.status)), other)
    return best


def warm_start(solve_block: SolveBlock, scenes: Scene, request: Request, start: np.ndarray) -> Solution:
    """Run from `start`, which a method first tops up where columns are empty."""
    start = at_full_power(scenes, start, request.per_antenna)
    return better_of(solve_block(scenes, replace(request, start=start)), measure(scenes, start, request))


def search(solve_block: SolveBlock, scenes: Scene, request: Request, rounds: int, chooses: bool) -> Solution:
    """The best try of all rounds. Each leaves one more user out of the start than the last round's best.

    A scene's tries are neighbours in one batch, so they fill the lanes that a single scene leaves empty.
    The start keeps a user who has a floor, so such a try comes last. The tries overrule a method that
    `chooses` its users, which therefore also gets one that serves all.
    """
    count, users, floored = len(scenes), scenes.users, batch_values(scenes, "min_sinr") > 0
    left_out, winners = np.zeros((count, users)), []
    if chooses:
        winners.append(solve_block(scenes, replace(request, left_out=left_out)))
    for done in range(rounds):
        candidates = np.nonzero(left_out == 0)
        tries = left_out[candidates[0]]
        tries[np.arange(len(tries)), candidates[1]] = done + 1
        results = solve_block(scenes[candidates[0]], replace(request, left_out=tries))
        objective, sum_rate, iterations = (
            values.reshape(count, -1) for values in (results.objective, results.sum_rate, results.iterations)
        )
        useful = ~floored[candidates] & (results.status != Status.INFEASIBLE)
        ranks = np.lexsort((sum_rate, objective, useful.reshape(count, -1)))
        chosen = ranks[:, -1] + np.arange(count) * (users - done)
        left_out = tries[chosen]
        winners.append(replace(select(results, chosen), iterations=iterations.sum(-1)))
    return functools.reduce(better_of, winners)


def refine(scenes: Scene, request: Request, best: Solution, budget: int) -> Solution:
    """`best`, with the scenes that miss the tolerance improved by L-BFGS."""
    if budget > 0 and len(index := np.flatnonzero(best.status == Status.NOT_CONVERGED)):
        request = replace(request, start=best.beamformer[index], revive=False, max_iterations=budget)
        refined = lbfgs.solve_block(scenes[index], request)
        slack = _ROUNDING * np.abs(best.objective[index]) * (refined.status == Status.OK)
        merge(best, index, refined, slack)
    return best
