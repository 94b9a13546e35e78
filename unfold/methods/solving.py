"""`solve` and `evaluate`."""

from typing import Any

import numpy as np

from unfold.files.output import FilePath
from unfold.kernels.solvers.measure import gradients
from unfold.methods.options import prepare
from unfold.methods.pipeline import solve_batch
from unfold.methods.results import select
from unfold.methods.warning import warn_of_statuses
from unfold.model.options import checked_beamformer
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.solution import Score, Solution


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
    row, runner, options = prepare(scenes, method, locals())
    solution = solve_batch(scenes, row, runner, options)
    if np.count_nonzero(solution.status):
        warn_of_statuses(scenes, solution, options.check_stationarity)
    return select(solution, 0) if scenes.is_single else solution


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
