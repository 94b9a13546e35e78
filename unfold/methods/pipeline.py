"""The one way through `solve` and `Solver`: start, run the method, make feasible, refine, search.

No step returns a worse point than it was given.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from unfold.kernels.simd.compiling import vector_width
from unfold.methods.blocks import available_threads, solve_in_blocks
from unfold.methods.compiled import measure, run_lbfgs
from unfold.methods.feasibility import keep_refined, make_feasible
from unfold.methods.outage import meet_outage
from unfold.methods.results import best_of, joined, select
from unfold.methods.table import Method
from unfold.model.options import Options, Runner, is_general
from unfold.model.power import within_limits, without_absent_users
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.scene.scene import Scene, batch_values, ceilings, is_constrained, with_unchecked
from unfold.scene.solution import Solution, Status

_BLOCK_ENTRIES = 2**17
"""The most entries in the beamformers of one block, so that a block stays in the cache and ends soon."""
_HIGHEST_SNR = 1e10
"""Above it the general kernels' dense inverse loses more digits than the K × K system on the sphere."""
_FUNCTION_BLOCK_ENTRIES = 2**21
"""The same for the covariances of a metric that is computed outside the kernels."""


def solve_batch(scenes: Scene, method: Method, runner: Runner, options: Options) -> Solution:
    """Solve block by block, on several threads. The result has a batch axis."""
    if (count := len(scenes)) > 1:
        # A user's metric need not be safe to call from several threads.
        threads = 1 if isinstance(cost_of(scenes), FunctionCost) else options.threads or available_threads()
        if count > (block := _block_size(scenes, method, runner, options, threads)):

            def solve_part(place: slice) -> Solution:
                return solve_block(scenes[place], runner, options.of_scenes(place))

            return solve_in_blocks(solve_part, count, block, threads, options.progress)
    return solve_block(scenes, runner, options)


def solve_block(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """Hand each scene to the kernels that suit it."""
    if options.start is not None and options.skip_absent and scenes.min_sinr is not None:
        options = replace(options, start=without_absent_users(scenes, options.start))
    if scenes.max_outage is not None:
        return meet_outage(scenes, options, lambda part, given: solve_block(part, runner, given))
    if (moved := needs_stations(scenes, runner, options)) is None:
        return _solve_alike(scenes, runner, options)
    stations = np.arange(scenes.antennas) if options.per_antenna else np.zeros(scenes.antennas, np.int64)
    limited, inequality = with_unchecked(scenes, stations=stations), replace(options, per_antenna=False)
    if moved.all():
        return _solve_alike(limited, runner, inequality)
    return joined(
        moved,
        _solve_alike(limited[moved], runner, inequality.of_scenes(moved)),
        _solve_alike(scenes[~moved], runner, options.of_scenes(~moved)),
    )


def needs_stations(scenes: Scene, runner: Runner, options: Options) -> np.ndarray | None:
    """The scenes whose power limit is to be stated as stations, as a mask, or None if there are none.

    A limit on each antenna is an equality only in the paper's problem. And for the least CRLB at high SNR,
    the general layers and solver, which take the total limit for one station, need far fewer steps.
    """
    if options.per_antenna:
        moved = is_constrained(scenes) | (cost_of(scenes) is not None)
    elif scenes.min_sinr is None or runner.high_snr == math.inf or is_general(scenes):
        return None
    else:
        strongest = floored_snr(scenes).max(axis=1, initial=0)
        moved = (strongest > runner.high_snr) & (strongest < _HIGHEST_SNR) & only_senses(scenes)
    return moved if moved.any() else None


def only_senses(scenes: Scene) -> np.ndarray:
    """Whether each scene has neither a rate term nor a ceiling. Returns [scenes]."""
    return (batch_values(scenes, "comm_weight") == 0) & np.isinf(ceilings(scenes))


def floored_snr(scenes: Scene) -> np.ndarray:
    """‖h_k‖²·Pt over the noise and the white error, and 0 without a floor. Returns [scenes, users]."""
    channels, floored = batch_values(scenes, "channels").mT, batch_values(scenes, "min_sinr") > 0
    gains = np.vecdot(channels, channels).real * batch_values(scenes, "power")[:, None]
    snr = gains / batch_values(scenes, "comm_noise") * floored
    return (
        snr
        if scenes.channel_nmse is None
        else snr / (1 + batch_values(scenes, "channel_nmse") * snr / scenes.antennas)
    )


def _solve_alike(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """Run the method, then spend more only on the scenes that need it."""
    if runner.general and is_general(scenes):
        runner = runner.general
    solution = _finish(scenes, runner, options, _run(scenes, runner, options))
    if not options.search_rounds:
        return solution
    # Both are finished, since the better of two rough points need not end higher.
    return best_of(solution, _finish(scenes, runner, options, _search(scenes, runner, options)))


def _run(scenes: Scene, runner: Runner, options: Options) -> Solution:
    """A warm start competes with the result, since a method first gives its empty streams some power."""
    if options.start is None:
        return runner.run(scenes, options)
    start = within_limits(scenes, options.start, options.per_antenna)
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
    return keep_refined(scenes, solution, run_lbfgs(scenes[index], options), index)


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


def _block_size(scenes: Scene, method: Method, runner: Runner, options: Options, threads: int) -> int:
    """The method's own, less for large scenes and for a search, and so that every thread has work."""
    if isinstance(cost_of(scenes), FunctionCost):  # Its time goes by the number of calls.
        return max(_FUNCTION_BLOCK_ENTRIES // (scenes.antennas * max(scenes.antennas, 64)), 1)
    columns = max(scenes.users + options.sensing_streams, scenes.targets)
    entries = max(
        scenes.antennas * (scenes.antennas if options.per_antenna or is_general(scenes) else columns),
        columns**3 // 4,
    )
    largest = min(method.block, _BLOCK_ENTRIES // entries)
    largest //= scenes.users if options.search_rounds else 1
    share, least = -(-len(scenes) // threads), largest // 16
    if threads > 1 and 8 < share < least and needs_stations(scenes, runner, options) is not None:
        least = 0  # The general layers take so long that a few scenes are worth a thread.
    block = min(largest, max(share, least))
    lanes = vector_width() if method.fills_lanes and not options.search_rounds else 1
    return max(-(-block // lanes), 1) * lanes
