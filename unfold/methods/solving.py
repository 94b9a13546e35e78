"""`solve` and `evaluate`."""

from dataclasses import replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.output import FilePath
from unfold.kernels.solvers.measure import gradients
from unfold.methods.options import prepare
from unfold.methods.pipeline import solve_batch
from unfold.methods.results import select
from unfold.methods.warning import warn_of_statuses, warn_of_streams
from unfold.model.options import Options, checked_beamformer
from unfold.model.sensing_cost import Metric, cost_of, with_metric
from unfold.scene.scene import Scene, batch_values, with_unchecked
from unfold.scene.solution import Score, Solution
from unfold.scene.values import as_array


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
    metric: Metric | None = None,
) -> Solution:
    """Maximise δc·Σ u_k·R_k − δs·cost under the scenes' power limits, floors and ceiling.

    Args:
        scenes: one scene or a batch.
        method: unfolded, lbfgs, sdr, sca, sca_full, wmmse_sdr, fp_sgda, mrt, zf or rzf.
        checkpoint: a weights file in place of the shipped one.
        sensing_streams: columns beyond the users'; max(0, M − K) by default for the CRLB.
        tolerance: a bound on the residual. The network has none; given one, L-BFGS refines what misses it.
        search_rounds: run again from starts that leave up to this many users out, and keep the best.
        start: a beamformer for a warm start, [B, Nt, streams] in √watts.
        power_limit: total or per_antenna.
        threads: all available by default.
        max_iterations: a cap on a run's layers and iterations, but not on the work of meeting constraints.
        layer: the class of the checkpoint's layer, or its name, if it is your own.
        progress: show a bar on a long call.
        early_stop: end a scene's layers once it has converged.
        metric: the sensing cost, if it is not the CRLB: one of `unfold.metrics`, or a function of your own.

    A method refuses an option that it cannot honour. Any status other than OK raises one StatusWarning.

    >>> from unfold import draw_scenes
    >>> solution = solve(draw_scenes(10, seed=0, min_sinr="10dB", comm_weight=0))
    >>> solution.beamformer.shape, bool(solution.sinr.min() > 9.999)
    ((10, 16, 4), True)
    """
    scenes = with_metric(scenes, metric)
    row, runner, options = prepare(scenes, method, locals())
    return conclude(scenes, solve_batch(scenes, row, runner, options), options)


DEFAULTS: dict[str, Any] = solve.__kwdefaults__ or {}
"""The options of `solve`."""


def conclude(scenes: Scene, solution: Solution, options: Options) -> Solution:
    """What `solve` and a `Solver` return, from a solution with a batch axis, and their warnings."""
    if cost_of(scenes):
        solution = replace(solution, crlb=gradients(scenes, solution.beamformer)[0].crlb)
        warn_of_streams(scenes, solution, options)
    if np.count_nonzero(solution.status):
        warn_of_statuses(scenes, solution, options)
    return select(solution, 0) if scenes.is_single else solution


def evaluate(scenes: Scene, beamformer: Any, metric: Metric | None = None) -> Score:
    """The rates, CRLB, sensing cost and objective of any beamformer in √watts, at the power that it has.

    SINR_k = |h_kᴴw_k|² / (Σ_{j≠k} |h_kᴴw_j|² + tr(Wᴴ·E_k·W) + σ_k²) with the channel error's covariance E_k,
    R_k = ln(1 + SINR_k) and crlb = tr(Λ·F⁻¹).

    beamformer: [B, Nt, streams], or [Nt, streams] for one that serves every scene of a batch.

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(3, seed=0)
    >>> solution = solve(scenes)
    >>> (evaluate(scenes, 0.5 * solution.beamformer).crlb / solution.crlb).round(6).tolist()
    [4.0, 4.0, 4.0]
    """
    scenes, beamformer = with_metric(scenes, metric), as_array("beamformer", beamformer)
    if beamformer.ndim == 2 and not scenes.is_single:
        beamformer = checked_beamformer("beamformer", scenes[0], beamformer).repeat(len(scenes), axis=0)
    else:
        beamformer = checked_beamformer("beamformer", scenes, beamformer)
    found = gradients(_with_error_as_noise(scenes, beamformer), beamformer)[0]
    if cost := cost_of(scenes):
        value = cost.value_and_slope(beamformer @ beamformer.conj().mT)[0]
        if np.isnan(value).any():
            raise InputError(f"metric {cost.name}: its cost is NaN in scene {np.argmax(np.isnan(value))}")
        worth = batch_values(scenes, "comm_weight") * np.sum(
            batch_values(scenes, "user_weights") * found.rates, axis=1
        )
        weight = batch_values(scenes, "sensing_weight")
        found = replace(found, sensing_cost=value, objective=worth - weight * np.where(weight > 0, value, 0))
    found = select(found, 0) if scenes.is_single else found
    return Score(found.rates, found.sum_rate, found.crlb, found.objective, sensing_cost=found.sensing_cost)


def _with_error_as_noise(scenes: Scene, beamformer: np.ndarray) -> Scene:
    """For one beamformer, what arrives through the channel error is only more noise."""
    if scenes.channel_nmse is None and scenes.channel_deviations is None:
        return scenes
    batch = scenes[:]
    power = np.sum(np.abs(beamformer) ** 2, axis=(1, 2))[:, None]
    noise = (
        batch.comm_noise
        + batch_values(batch, "channel_nmse") * np.mean(np.abs(batch.channels) ** 2, axis=1) * power
    )
    if batch.channel_deviations is not None:
        noise = noise + np.sum(
            np.abs(batch.channel_deviations.conj().mT @ beamformer[:, None]) ** 2, axis=(1, 3)
        )
    return with_unchecked(scenes, comm_noise=noise, channel_nmse=None)
