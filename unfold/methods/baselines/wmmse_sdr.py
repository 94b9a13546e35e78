"""WMMSE-SDR: weighted mean squared error with a semidefinite relaxation (Zhu et al.).

An iteration fixes the users' receivers and weights, and then solves, in the reduced form,

    maximise 2·Re⟨C1, Wc⟩ − δc·tr(HΣ2Hᴴ·Rx) − δs·tr(Λ·F(Rx)⁻¹)    subject to Rx ⪰ Wc·Wcᴴ and tr Rx ≤ 1.

C1 and Σ2 hold the users' weights. The sensing streams are eigenvectors of Rx − Wc·Wcᴴ.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.kernels.solvers.measure import gradients
from unfold.methods.baselines.covariances import (
    matrix_root,
    require_cvxpy,
    stacked,
    whitened_forms,
    with_each_stream_count,
    without_empty_streams,
)
from unfold.methods.baselines.start import first_point
from unfold.model.fisher import fisher_matrix
from unfold.model.metrics import user_links
from unfold.model.options import Options
from unfold.model.power import in_watts, unit_power
from unfold.model.reduced import Matrices, scene_matrices, variance_weights
from unfold.scene.scene import Scene, batch_values

if TYPE_CHECKING:
    from unfold.methods.baselines.wmmse_program import Program


MOST_USERS = 32
MOST_TARGETS = 8
"""The program's data grows with the square of the targets times the square of its size."""


class Point(NamedTuple):
    """A unit-norm beamformer [dimensions, streams] in the reduced form, and what is known of it."""

    beamformer: np.ndarray
    objective: float
    residual: float
    multiplier: float


def check(scenes: Scene) -> None:
    """Refuse to start without CVXPY, or on a program too large to finish."""
    require_cvxpy("wmmse_sdr")
    if scenes.users > MOST_USERS or scenes.targets > MOST_TARGETS:
        raise InputError(
            f"method wmmse_sdr: found {scenes.users} users and {scenes.targets} targets, "
            f"expected at most {MOST_USERS} and {MOST_TARGETS}; its semidefinite program would be too large"
        )


def solve_block(scenes: Scene, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes]."""
    beams, iterations = zip(*(_solve_scene(scene[:], options) for scene in scenes), strict=True)
    return in_watts(scenes, stacked(list(beams))), np.array(iterations)


def _solve_scene(scene: Scene, options: Options) -> tuple[np.ndarray, int]:
    """The unit-norm beamformer [antennas, streams] of a batch of one, and its iterations."""
    from unfold.methods.baselines.wmmse_program import Program  # CVXPY is optional, and slow to import.

    scene, start = first_point(scene, max(0, scene.targets - scene.users))
    matrices = scene_matrices(scene)
    basis = matrices.basis[0]
    point = _best_point(scene, basis, basis.conj().T @ start, slack=0)
    senses = scene.sensing_weight[0] > 0
    program = Program(basis.shape[1], scene.users, matrices.term_coefficients.shape[1] if senses else 0)
    iterations = 0
    while iterations < options.max_iterations and point.multiplier > 0:
        iterations += 1
        trial = _step(scene, matrices, program, point)
        if trial is None or not trial.objective > point.objective:
            break
        point = trial
        if point.residual <= (options.tolerance or 0.0):
            break
    return basis @ point.beamformer, iterations


def _step(scene: Scene, matrices: Matrices, program: "Program", point: Point) -> Point | None:
    """One iteration, or None if the solver fails.

    The program's variable X gives Rx = [P, Wc]·X·[P, Wc]ᴴ and the new users' columns Wc + P·Δ. This change
    of variables, and dividing by μ, keep its numbers near 1 at any SNR. SCS then needs about 100 iterations.
    """
    columns = point.beamformer[:, : scene.users]
    rate_weights = scene.comm_weight[0] * batch_values(scene, "user_weights")[0]
    frame, reward = _rate_term(matrices.channels[0], point, rate_weights)
    program.set_rate_term(reward, power=frame.conj().T @ frame)
    if scene.sensing_weight[0]:
        whitener, forms = whitened_forms(matrices, fisher_matrix(matrices, point.beamformer)[0])
        cost = whitener * np.sqrt(scene.sensing_weight[0] * variance_weights(scene)[0] / point.multiplier)
        program.set_sensing_term(frame.conj().T @ forms @ frame, cost)
    # An iteration gains about μ·‖r‖² at best, and much less at high SNR.
    accuracy = float(np.clip(1e-3 * point.residual**2, 1e-10, 1e-6))
    lifted = program.solve(accuracy)
    if lifted is None:
        return None
    size = len(columns)
    scale, move = frame[:, :size], lifted[:size, size:]
    root = matrix_root(lifted[:size, :size] - move @ move.conj().T)
    directions, amplitudes, _ = np.linalg.svd(scale @ root)
    sensing = (directions * amplitudes)[:, : matrices.steering.shape[-1]]
    candidates = unit_power(with_each_stream_count(columns + scale @ move, sensing))
    best = _best_point(scene, matrices.basis[0], candidates, slack=accuracy * point.multiplier)
    return best._replace(beamformer=without_empty_streams(best.beamformer, scene.users))


def _rate_term(channels: np.ndarray, point: Point, rate_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frame [P, Wc], and the matrix whose trace with X is the rates' surrogate over μ, less a constant.

    P whitens I + δc·HΣ2Hᴴ/μ, the curvature of the rates and the power limit together.
    """
    size, users = channels.shape
    wanted, leaked, interference = links = user_links(channels, point.beamformer)
    total = interference * (1 + links.sinr)
    weight = rate_weights / point.multiplier
    curvature = weight * links.sinr / total  # δc·Σ2/μ
    left, singular, _ = np.linalg.svd(channels * np.sqrt(curvature))
    scale = left / np.sqrt(1 + np.pad(singular, (0, size - len(singular))) ** 2)
    heard = scale.conj().T @ channels
    # C1 − δc·HΣ2Hᴴ·Wc = H·slope, with the diagonal's two terms already cancelled.
    slope = np.diag(weight * wanted / total) - curvature[:, None] * leaked[:, :users]
    reward = np.hstack([-(heard * curvature) @ heard.conj().T, 2 * heard @ slope])
    return np.hstack([scale, point.beamformer[:, :users]]), np.pad(reward, ((0, users), (0, 0)))


def _best_point(scene: Scene, basis: np.ndarray, candidates: np.ndarray, slack: float) -> Point:
    """The first of `candidates` [any, dimensions, streams] within `slack` of the best objective."""
    beamformers = basis @ candidates
    copies = scene[np.zeros(len(candidates), dtype=int)]
    metrics, gradient = gradients(copies, in_watts(copies, beamformers))
    first = np.argmax(metrics.objective >= metrics.objective.max() - slack)
    multiplier = np.vdot(beamformers[first], gradient[first]).real
    return Point(candidates[first], metrics.objective[first], metrics.residual[first], multiplier)
