"""WMMSE-SDR: weighted mean squared error with a semidefinite relaxation (Zhu et al.).

An iteration fixes the users' receivers and weights, and then solves, in the reduced form,

    maximise 2·Re⟨C1, Wc⟩ − δc·tr(HΣ2Hᴴ·Rx) − δs·tr F(Rx)⁻¹    subject to Rx ⪰ Wc·Wcᴴ and tr Rx ≤ 1.

The sensing streams are eigenvectors of Rx − Wc·Wcᴴ.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from unfold.errors import InputError
from unfold.kernels.solvers.measure import gradients
from unfold.methods.baselines.start import first_point
from unfold.model.power import in_watts, unit_power
from unfold.model.reduced import Matrices, scene_matrices
from unfold.model.request import Request
from unfold.scene import Scene

if TYPE_CHECKING:
    from unfold.methods.baselines.semidefinite import Program


MOST_USERS = 32
MOST_TARGETS = 8
"""The program's data grows with the square of the targets times the square of its size."""

INSTALL_HINT = 'install it with the extra "sdr": pip install ".[sdr]" in a clone of unfold'


class Point(NamedTuple):
    """A unit-norm beamformer [dimensions, streams] in the reduced form, and what is known of it."""

    beamformer: np.ndarray
    objective: float
    residual: float
    multiplier: float


def is_installed() -> bool:
    """Whether CVXPY is there."""
    return find_spec("cvxpy") is not None


def check(scenes: Scene, request: Request) -> None:
    """Refuse to start without CVXPY, or on a program too large to finish."""
    if not is_installed():
        raise InputError(f"method wmmse_sdr: needs CVXPY, which is missing; {INSTALL_HINT}")
    if scenes.users > MOST_USERS or scenes.targets > MOST_TARGETS:
        raise InputError(
            f"method wmmse_sdr: found {scenes.users} users and {scenes.targets} targets, "
            f"expected at most {MOST_USERS} and {MOST_TARGETS}; its semidefinite program would be too large"
        )


def solve_block(scenes: Scene, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes].

    A scene that needs fewer sensing streams than another ends with zero columns.
    """
    runs = [_solve_scene(scene[:], request) for scene in scenes]
    streams = max(beamformer.shape[1] for beamformer, _ in runs)
    padded = [np.pad(beamformer, ((0, 0), (0, streams - beamformer.shape[1]))) for beamformer, _ in runs]
    return in_watts(scenes, np.array(padded)), np.array([iterations for _, iterations in runs])


def _solve_scene(scene: Scene, request: Request) -> tuple[np.ndarray, int]:
    """The unit-norm beamformer [antennas, streams] of a batch of one, and its iterations."""
    from unfold.methods.baselines.semidefinite import Program  # CVXPY is optional, and slow to import.

    scene, start = first_point(scene, max(0, scene.targets - scene.users))
    matrices = scene_matrices(scene)
    basis = matrices.basis[0]
    point = _best_point(scene, basis, basis.conj().T @ start, slack=0)
    forms = _fisher_forms(matrices) if scene.sensing_weight[0] else None
    program = Program(basis.shape[1], scene.users, 0 if forms is None else len(forms))
    iterations = 0
    while iterations < request.max_iterations and point.multiplier > 0:
        iterations += 1
        trial = _step(scene, matrices, forms, program, point)
        if trial is None or not trial.objective > point.objective:
            break
        point = trial
        if point.residual <= (request.tolerance or 0.0):
            break
    return basis @ point.beamformer, iterations


def _fisher_forms(matrices: Matrices) -> np.ndarray:
    """A with F_ij = Re tr(A_ij·Rx): [unknowns, unknowns, dimensions, dimensions]."""
    owned = matrices.transmit_terms[0] * matrices.owners.conj().T[:, None]
    return (owned @ matrices.receive_gram[0])[:, None] @ owned.conj().mT


def _step(
    scene: Scene, matrices: Matrices, forms: np.ndarray | None, program: "Program", point: Point
) -> Point | None:
    """One iteration, or None if the solver fails.

    The program's variable X gives Rx = [P, Wc]·X·[P, Wc]ᴴ and the new users' columns Wc + P·Δ. This change
    of variables, and dividing by μ, keep its numbers near 1 at any SNR. SCS then needs about 100 iterations.
    """
    columns = point.beamformer[:, : scene.users]
    frame, reward = _rate_term(matrices.channels[0], point, scene.comm_weight[0])
    program.set_rate_term(reward, power=frame.conj().T @ frame)
    if forms is not None:
        whitener = _whitener(forms, point.beamformer)
        whitened = np.einsum("ai,bj,ijpq->abpq", whitener, whitener, forms, optimize=True)
        cost = np.sqrt(scene.sensing_weight[0] / point.multiplier) * whitener
        program.set_sensing_term(frame.conj().T @ whitened @ frame, cost)
    # An iteration gains about μ·‖r‖² at best, and much less at high SNR.
    accuracy = float(np.clip(1e-3 * point.residual**2, 1e-10, 1e-6))
    lifted = program.solve(accuracy)
    if lifted is None:
        return None
    size = len(columns)
    scale, move = frame[:, :size], lifted[:size, size:]
    sensing = _sensing_columns(scale, lifted[:size, :size] - move @ move.conj().T)[:, : 3 * scene.targets]
    candidates = _with_each_stream_count(columns + scale @ move, sensing)
    best = _best_point(scene, matrices.basis[0], candidates, slack=accuracy * point.multiplier)
    streams = scene.users + np.count_nonzero(best.beamformer[:, scene.users :].any(axis=0))
    return best._replace(beamformer=best.beamformer[:, :streams])


def _rate_term(channels: np.ndarray, point: Point, comm_weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The frame [P, Wc], and the matrix whose trace with X is the rates' surrogate over μ, less a constant.

    P whitens I + δc·HΣ2Hᴴ/μ, the curvature of the rates and the power limit together.
    """
    size, users = channels.shape
    gains = channels.conj().T @ point.beamformer
    wanted = np.diagonal(gains)
    leaked = gains * (1 - np.eye(*gains.shape))
    interference = 1 + np.sum(np.abs(leaked) ** 2, axis=1)
    total = interference + np.abs(wanted) ** 2
    weight = comm_weight / point.multiplier
    curvature = weight * np.abs(wanted) ** 2 / (interference * total)  # δc·Σ2/μ
    left, singular, _ = np.linalg.svd(channels * np.sqrt(curvature))
    scale = left / np.sqrt(1 + np.pad(singular, (0, size - len(singular))) ** 2)
    heard = scale.conj().T @ channels
    # C1 − δc·HΣ2Hᴴ·Wc = H·slope, with the diagonal's two terms already cancelled.
    slope = np.diag(weight * wanted / total) - curvature[:, None] * leaked[:, :users]
    reward = np.hstack([-(heard * curvature) @ heard.conj().T, 2 * heard @ slope])
    return np.hstack([scale, point.beamformer[:, :users]]), np.pad(reward, ((0, users), (0, 0)))


def _whitener(forms: np.ndarray, beamformer: np.ndarray) -> np.ndarray:
    """The matrix T with T·F·Tᵀ = I, for the Fisher matrix of `beamformer`."""
    fisher = np.einsum("ijpq,qp->ij", forms, beamformer @ beamformer.conj().T).real
    return solve_triangular(np.linalg.cholesky(fisher), np.eye(len(fisher)), lower=True)


def _sensing_columns(scale: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The eigenvectors of P·covariance·Pᴴ times the roots of their eigenvalues, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    left, amplitudes, _ = np.linalg.svd(scale @ vectors * np.sqrt(np.maximum(values, 0)))
    return left * amplitudes


def _with_each_stream_count(user_columns: np.ndarray, sensing: np.ndarray) -> np.ndarray:
    """Unit-norm beamformers [candidates, dimensions, streams] that keep 0, 1, 2, … sensing columns."""
    users, streams = user_columns.shape[1], sensing.shape[1]
    kept = np.tri(streams + 1, users + streams, users - 1)
    candidates = np.hstack([user_columns, sensing]) * kept[:, None]
    return unit_power(candidates[np.linalg.norm(candidates, axis=(1, 2)) > 0])


def _best_point(scene: Scene, basis: np.ndarray, candidates: np.ndarray, slack: float) -> Point:
    """The first of `candidates` [any, dimensions, streams] within `slack` of the best objective."""
    beamformers = basis @ candidates
    copies = scene[np.zeros(len(candidates), dtype=int)]
    metrics, gradient = gradients(copies, in_watts(copies, beamformers))
    first = np.argmax(metrics.objective >= metrics.objective.max() - slack)
    multiplier = np.vdot(beamformers[first], gradient[first]).real
    return Point(candidates[first], metrics.objective[first], metrics.residual[first], multiplier)
