"""The semidefinite program of the method `sdr`, as numbers in and numbers out."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from unfold.methods.baselines.cones import inverse_trace, pack, run, unpack
from unfold.methods.baselines.covariances import matrix_root

SETTINGS = {
    "max_threads": 1,
    # Two iterations more than the default 1e-8, whose error often passes for a sensing stream.
    "tol_feas": 1e-10,
    # The program is scaled already. With these two at their defaults, floors near the headroom often fail.
    "equilibrate_enable": False,
    "static_regularization_constant": 1e-7,
}


class Covariances(NamedTuple):
    total: np.ndarray  # Rx: [dimensions, dimensions]
    users: list[np.ndarray]  # each R_k: [heard, heard]
    value: float
    iterations: int
    converged: bool


def solve_program(
    channels: np.ndarray, floors: np.ndarray, forms: np.ndarray, cost: np.ndarray, max_iterations: int
) -> Covariances | None:
    """Minimise tr(costᵀ·F⁻¹·cost), where F_ij = Re tr(forms_ij·Rx), over Rx, R_0, …, R_K ⪰ 0 with

        tr Rx ≤ 1,    Σ R_j = the leading block of Rx,    h_kᴴ·(R_k/γ_k − Σ_{j≠k} R_j)·h_k ≥ 1.

    channels: [heard, users], in the leading dimensions; they are zero in the others. floors: [users], all
    positive. forms: [pairs, dimensions, dimensions]. cost: [unknowns, any]. Returns None if Clarabel fails.
    """
    (heard, users), dimensions = channels.shape, forms.shape[-1]
    gains = np.linalg.norm(channels, axis=0) ** 2
    listeners = np.einsum("ik,jk->kij", channels, channels.conj()) / gains[:, None, None]
    # No user may hear more than 1/γ_k of another's covariance, so each variable is scaled by that.
    limits = np.tensordot((1 - np.eye(users + 1, users)) * floors, listeners, 1) + np.eye(heard)
    parts = [_covariance(matrix_root(np.linalg.inv(limit))) for limit in limits] if users else []
    whole = users and heard == dimensions
    total: Any = sum(parts) if whole else _covariance(np.eye(dimensions))
    crlb, constraints = inverse_trace(pack(forms) @ cp.vec(total, order="C"), cost)
    constraints.append(cp.trace(total) <= 1)
    if users and not whole:
        constraints.append(total[:heard, :heard] == sum(parts))
    if users:
        received = cp.vstack([pack(listeners) @ cp.vec(part, order="C") for part in parts])
        shares = np.where(np.eye(users + 1, users), 1, -floors)
        constraints.append(cp.sum(cp.multiply(shares, received), axis=0) >= floors / gains)
    problem = cp.Problem(cp.Minimize(crlb), constraints)
    solution = run(problem, cp.CLARABEL, max_iter=min(max_iterations, 2**31), **SETTINGS)
    if solution is None:
        return None
    problem.unpack(solution)
    found, *own = (unpack(packed.value) for packed in (total, *parts[:users]))
    converged = solution.status == cp.OPTIMAL
    return Covariances(found, own, solution.opt_val, solution.attr[cp.settings.NUM_ITERS], converged)


def _covariance(scale: np.ndarray) -> Any:
    """A packed Hermitian R ⪰ 0, as M·X·Mᴴ with M = [scale, j·scale] and any real X ⪰ 0.

    With the usual X = [[Re R, −Im R], [Im R, Re R]], Clarabel stalls and can miss a floor by 2%.
    """
    frame = np.hstack([scale, 1j * scale])
    real, imaginary, free = frame.real, frame.imag, cp.Variable((2 * len(scale),) * 2, PSD=True)
    return (real + imaginary) @ free @ real.T + (imaginary - real) @ free @ imaginary.T
