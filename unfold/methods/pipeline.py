"""The one way through `solve` and `Solver`: start, run the method, make feasible, refine, search.

No step returns a worse point than it was given.
"""

import functools
from dataclasses import replace

import numpy as np

from unfold.kernels.simd.compiling import vector_width
from unfold.methods.blocks import available_threads, solve_in_blocks
from unfold.methods.compiled import LBFGS, measure
from unfold.methods.feasibility import make_feasible
from unfold.methods.results import best_of, select
from unfold.methods.table import Method
from unfold.model.options import Options, Runner
from unfold.model.power import at_full_power
from unfold.scene.scene import Scene, batch_values
from unfold.scene.solution import Solution, Status

_BLOCK_ENTRIES = 2**17
"""The most entries in the beamformers of one block, so that a block stays in the cache and ends soon."""
_ROUNDING = 1e-14
"""The relative rounding error of the objective. At high SNR the last steps to a tolerance gain less."""


def solve_batch(scenes: Scene, method: Method, runner: Runner, options: Options) -> Solution:
    """Solve block by block, on several threads. The result has a batch axis."""
    if (count := len(scenes)) > 1:
        threads = options.threads or available_threads()
        if count > (block := _block_size(scenes, method, options, threads)):

            def solve_part(place: slice) -> Solution:
                return solve_block(scenes[place], runner, options.of_scenes(place))

            return solve_in_blocks(solve_part, count, block, threads, options.progress)
    return solve_block(scenes, runner, options)


def solve_block(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """Run the method, then spend more only on the scenes that need it."""
    solution = _finish(scenes, runner, options, _run(scenes, runner, options))
    if not options.search_rounds:
        return solution
    # Both are finished, since the better of two rough points need not end higher.
    return best_of(solution, _finish(scenes, runner, options, _search(scenes, runner, options)))


def _run(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """A warm start competes with the result, since a method first gives its empty streams some power."""
    if options.start is None:
        return runner.run(scenes, options)
    start = at_full_power(scenes, options.start, options.per_antenna)
    return best_of(runner.run(scenes, replace(options, start=start)), measure(scenes, start, options))


def _finish(scenes: Scene, runner: Runner, options: Options, solution: Solution) -> Solution:
    if not np.count_nonzero(solution.status):
        return solution
    budget = 0 if runner.layers is None else options.max_iterations - runner.layers
    solution = make_feasible(scenes, options, solution, budget if options.check_stationarity else 0)
    return _refine(scenes, options, solution, budget if options.tolerance else 0)


def _refine(scenes: Scene, options: Options, solution: Solution, budget: int) -> Solution:
    """Let L-BFGS spend up to `budget` iterations on each scene that misses the tolerance."""
    if budget <= 0 or not len(index := np.flatnonzero(solution.status == Status.NOT_CONVERGED)):
        return solution
    options = replace(options, start=solution.beamformer[index], reseed=False, max_iterations=budget)
    refined = LBFGS(scenes[index], options)
    rounding = _ROUNDING * np.abs(solution.objective[index]) * (refined.status == Status.OK)
    return best_of(solution, refined, index, rounding)


def _search(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """The best try of all rounds. Each leaves one more user out of the start than the last round's best.

    A scene's tries are neighbours in one batch, so they fill the SIMD lanes that a single scene leaves empty.
    A user with a floor cannot be left out, so such a try ranks last. The tries replace a network's own
    choice of users, so a network that chooses also gets one try that serves everyone.
    """
    count, users, floored = len(scenes), scenes.users, batch_values(scenes, "min_sinr") > 0
    left_out, winners = np.zeros((count, users)), []
    if runner.chooses:
        winners.append(runner.run(scenes, replace(options, start=None, left_out=left_out)))
    for done in range(options.search_rounds):
        candidates = np.nonzero(left_out == 0)
        tries = left_out[candidates[0]]
        tries[np.arange(len(tries)), candidates[1]] = done + 1
        results = runner.run(scenes[candidates[0]], replace(options, start=None, left_out=tries))
        objective, sum_rate, iterations = (
            values.reshape(count, -1) for values in (results.objective, results.sum_rate, results.iterations)
        )
        useful = ~floored[candidates] & (results.status != Status.INFEASIBLE)
        ranks = np.lexsort((sum_rate, objective, useful.reshape(count, -1)))
        chosen = ranks[:, -1] + np.arange(count) * (users - done)
        left_out = tries[chosen]
        winners.append(replace(select(results, chosen), iterations=iterations.sum(-1)))
    return functools.reduce(best_of, winners)


def _block_size(scenes: Scene, method: Method, options: Options, threads: int) -> int:
    """The method's own, less for large scenes and for a search, and so that every thread has work."""
    columns = max(scenes.users + options.sensing_streams, scenes.targets)
    entries = max(scenes.antennas * (scenes.antennas if options.per_antenna else columns), columns**3 // 4)
    largest = min(method.block, _BLOCK_ENTRIES // entries)
    largest //= scenes.users if options.search_rounds else 1
    block = min(largest, max(-(-len(scenes) // threads), largest // 16))
    lanes = vector_width() if method.fills_lanes and not options.search_rounds else 1
    return max(-(-block // lanes), 1) * lanes
