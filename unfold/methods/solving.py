"""`solve` and `evaluate`."""

from typing import Any

import numpy as np

from unfold.files.output import FilePath
from unfold.kernels.simd.compiling import vector_width
from unfold.kernels.solvers.measure import gradients
from unfold.methods.blocks import available_threads, solve_in_blocks
from unfold.methods.improve import better_of, refine, search, select, warm_start
from unfold.methods.plan import Plan, make_plan
from unfold.methods.settle import settle
from unfold.methods.warning import warn_of_statuses
from unfold.model.request import checked_beamformer
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.solution import Score, Solution

_BLOCK_ENTRIES = 2**17
"""Of the beamformers of one block at most, so that a block stays in the cache and ends soon."""


def solve(
    scenes: Scene,
    method: str = "unfolded",
    *,
    checkpoint: FilePath | None = None,
    sensing_streams: int | None = None,
    tolerance: float | None = None,
    search_rounds: int = 0,
    start: Any = None,
    power_limit: str = "total",
    threads: int | None = None,
    max_iterations: int | None = None,
    layer: Any = None,
    progress: bool = False,
    early_stop: bool = False,
) -> Solution:
    """Maximise δc·Σ u_k·R_k − δs·crlb at full power, under the scenes' floors and ceiling.

    Args:
        scenes: one scene or a batch.
        method: unfolded, lbfgs, sdr, sca, sca_full, wmmse_sdr, fp_sgda, mrt, zf or rzf.
        checkpoint: a weights file in place of the shipped one.
        sensing_streams: columns beyond the users'; max(0, M − K) by default.
        tolerance: a bound on the residual. The network has none; given one, L-BFGS refines what misses it.
        search_rounds: run again from starts that leave up to this many users out, and keep the best.
        start: a beamformer for a warm start, [B, Nt, streams] in √watts.
        power_limit: total or per_antenna.
        threads: all available by default.
        max_iterations: a cap on a run's layers and iterations, but not on the work of meeting constraints.
        layer: the class of the checkpoint's layer, or its name, if it is your own.
        progress: show a bar on a long call.
        early_stop: end a scene's layers once it has converged.

    A method refuses an option that it cannot honour. Any status other than OK raises one StatusWarning.

    >>> from unfold import draw_scenes
    >>> solution = solve(draw_scenes(10, seed=0, min_sinr="10dB", comm_weight=0))
    >>> solution.beamformer.shape, bool(solution.sinr.min() > 9.999)
    ((10, 16, 4), True)
    """
    plan = make_plan(
        scenes,
        method,
        checkpoint=checkpoint,
        sensing_streams=sensing_streams,
        tolerance=tolerance,
        search_rounds=search_rounds,
        start=start,
        power_limit=power_limit,
        threads=threads,
        max_iterations=max_iterations,
        layer=layer,
        progress=progress,
        early_stop=early_stop,
    )
    solution = run_blocks(plan, scenes)
    if np.count_nonzero(solution.status):
        warn_of_statuses(scenes, solution, plan.request.judge)
    return select(solution, 0) if scenes.is_single else solution


def run_blocks(plan: Plan, scenes: Scene) -> Solution:
    """Run the plan over the scenes, block by block. The result has a batch axis."""
    count = block = len(scenes)
    start, threads = plan.start, 1
    if count > 1:
        threads = plan.threads or available_threads()
        block = _block_size(plan, scenes, threads)
    if count <= block:
        return _solve_block(plan, scenes, start)
    return solve_in_blocks(
        lambda place: _solve_block(plan, scenes[place], None if start is None else start[place]),
        count,
        block,
        threads,
        plan.progress,
    )


def _solve_block(plan: Plan, scenes: Scene, start: np.ndarray | None) -> Solution:
    """The method, from the start if there is one; then the constraints, the refinement and the search."""
    (solve_block, layers, chooses), request = plan.runner, plan.request
    budget = 0 if layers is None else request.max_iterations - layers

    def completed(solution: Solution) -> Solution:
        if plan.constrained:
            settle(scenes, request, solution, budget if request.judge else 0)
        return refine(scenes, request, solution, budget if request.tolerance else 0)

    best = solve_block(scenes, request) if start is None else warm_start(solve_block, scenes, request, start)
    best = completed(best)
    if plan.search_rounds:  # Both are refined, since the better of two rough points need not end higher.
        best = better_of(best, completed(search(solve_block, scenes, request, plan.search_rounds, chooses)))
    return best


def evaluate(scenes: Scene, beamformer: Any) -> Score:
    """The rates, CRLB and objective of any beamformer [B, Nt, streams] in √watts, at the power it has.

    SINR_k = |h_kᴴw_k|² / (Σ_{j≠k} |h_kᴴw_j|² + σ_k²), R_k = ln(1 + SINR_k) and crlb = tr(Λ·F⁻¹).

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(3, seed=0)
    >>> solution = solve(scenes)
    >>> (evaluate(scenes, 0.5 * solution.beamformer).crlb / solution.crlb).round(6).tolist()
    [4.0, 4.0, 4.0]
    """
    require_scenes(scenes)
    solution, _ = gradients(scenes, checked_beamformer("beamformer", scenes, beamformer))
    solution = select(solution, 0) if scenes.is_single else solution
    return Score(solution.rates, solution.sum_rate, solution.crlb, solution.objective)


def _block_size(plan: Plan, scenes: Scene, threads: int) -> int:
    """The method's own, less for large scenes and for a search, and so that every thread has work."""
    request = plan.request
    columns = max(scenes.users + request.sensing_streams, scenes.targets)
    entries = max(scenes.antennas * (scenes.antennas if request.per_antenna else columns), columns**3 // 4)
    largest = min(plan.method.block, _BLOCK_ENTRIES // entries)
    largest //= scenes.users if plan.search_rounds else 1
    block = min(largest, max(-(-len(scenes) // threads), largest // 16))
    lanes = vector_width() if plan.method.fills_lanes and not plan.search_rounds else 1
    return max(-(-block // lanes), 1) * lanes
