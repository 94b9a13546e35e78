"""FP-SGDA: fractional programming with smoothed gradient descent and ascent (Zhu et al.).

The rates get the fractional-programming surrogate, and tr F⁻¹ is the maximum over Y of 2·tr Y − tr(YᵀFY).
Y = F⁻¹ and the surrogate's auxiliary variables have closed forms, and with them at the current W the
saddle function has the objective's own gradient g. What remains of an iteration is

    W ← Π(W + τ·(g/μ − p·(W − Z))),    Z ← Z + β·(W − Z).

Dividing by the multiplier μ frees τ and p from units. No fixed τ suits every SNR, so τ follows the
Barzilai-Borwein rule, and is halved when a step would lower the smoothed objective f − μ·p·‖W − Z‖².
"""

from typing import NamedTuple

import numpy as np

from unfold.kernels.solvers.measure import gradients
from unfold.methods.baselines.start import first_point
from unfold.model.options import Options
from unfold.model.power import in_watts, unit_power
from unfold.scene import Scene

PULL = 0.1  # p
AVERAGING = 0.5  # β
FIRST_STEP = 0.1
SMALLEST_STEP = 1e-24
"""Below it no step changes W, even at the highest SNR that a scene may have."""


class Point(NamedTuple):
    """Unit-norm beamformers and what is known of them. Every field has a first axis of scenes."""

    beamformer: np.ndarray
    objective: np.ndarray
    residual: np.ndarray
    gradient: np.ndarray


def solve_block(scenes: Scene, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes]."""
    tolerance = options.tolerance or 0.0
    scenes, start = first_point(scenes, options.sensing_streams)
    point = _measure(scenes, start)
    average, best, best_objective = start.copy(), start.copy(), point.objective.copy()
    step_size, iterations = np.full(len(scenes), FIRST_STEP), np.zeros(len(scenes), dtype=int)
    for _ in range(options.max_iterations):
        unfinished = (point.residual > tolerance) & (step_size > SMALLEST_STEP)
        active = np.flatnonzero(unfinished & (_inner(point.beamformer, point.gradient) > 0))
        if not active.size:
            break
        here = Point(*(field[active] for field in point))
        trial, accepted, step_size[active] = _step(scenes[active], here, average[active], step_size[active])
        iterations[active] += 1
        moved = active[accepted]
        for field, values in zip(point, trial, strict=True):
            field[moved] = values[accepted]
        average[moved] += AVERAGING * (point.beamformer[moved] - average[moved])
        kept = (point.objective > best_objective) | (point.residual <= tolerance)
        best[kept], best_objective[kept] = point.beamformer[kept], point.objective[kept]
    return in_watts(scenes, best), iterations


def _measure(scenes: Scene, beamformer: np.ndarray) -> Point:
    metrics, gradient = gradients(scenes, in_watts(scenes, beamformer))
    return Point(beamformer, metrics.objective, metrics.residual, gradient)


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨left, right⟩ of each scene."""
    return (left.conj() * right).real.reshape(len(left), -1).sum(axis=1)


def _step(
    scenes: Scene, here: Point, average: np.ndarray, step_size: np.ndarray
) -> tuple[Point, np.ndarray, np.ndarray]:
    """The trial point, whether each scene accepts it, and the next step sizes."""
    multiplier = _inner(here.beamformer, here.gradient)

    def smoothed_objective(point: Point) -> np.ndarray:
        offset = point.beamformer - average
        return point.objective - multiplier * PULL * _inner(offset, offset)

    def ascent(point: Point) -> np.ndarray:
        """The smoothed objective's gradient over μ, without the part that Π would undo."""
        slope = point.gradient / multiplier[:, None, None] - PULL * (point.beamformer - average)
        return slope - _inner(point.beamformer, slope)[:, None, None] * point.beamformer

    direction = ascent(here)
    trial = _measure(scenes, unit_power(here.beamformer + step_size[:, None, None] * direction))
    accepted = smoothed_objective(trial) > smoothed_objective(here)
    turn = direction - ascent(trial)
    curvature = _inner(trial.beamformer - here.beamformer, turn)
    secant = np.divide(curvature, _inner(turn, turn), out=2 * step_size, where=curvature > 0)
    return trial, accepted, np.where(accepted, secant, step_size / 2)
