"""The semidefinite program of the method `sdr`, as numbers in and numbers out."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from unfold.methods.baselines.cones import pack, run, unpack
from unfold.methods.baselines.covariances import matrix_root
from unfold.methods.baselines.sdr_objectives import Objective

SETTINGS = {
    "max_threads": 1,
    # Two iterations more than the default 1e-8, whose error often passes for a sensing stream.
    "tol_feas": 1e-10,
    # The program is scaled already. With these two at their defaults, floors near the headroom often fail.
    "equilibrate_enable": False,
    "static_regularization_constant": 1e-7,
}
SCS_SETTINGS = {"eps_abs": 1e-7, "eps_rel": 1e-7}


class Constraints(NamedTuple):
    """Of one scene at unit power and noise. The users are those with a floor."""

    channels: np.ndarray  # [heard, users], in the leading dimensions; they are zero in the others
    errors: np.ndarray  # E_k: [users, dimensions, dimensions]
    floors: np.ndarray  # [users]
    loads: np.ndarray  # D_s/P_s: [stations, dimensions, dimensions]
    full_power: bool


class Covariances(NamedTuple):
    total: np.ndarray  # Rx: [dimensions, dimensions]
    users: list[np.ndarray]  # each R_k: [heard, heard]
    value: float
    iterations: int
    converged: bool


def solve_program(
    limits: Constraints, objective: Objective, max_iterations: int, solver: str = cp.CLARABEL
) -> Covariances | None:
    """Minimise the objective over Rx, R_0, …, R_K ⪰ 0, where Σ R_j is the leading block of Rx, with

        tr(D_s·Rx) ≤ P_s,    h_kᴴ·(R_k/γ_k − Σ_{j≠k} R_j)·h_k − tr(E_k·Rx) ≥ 1.

    solver: CLARABEL or SCS. Returns None if it fails, or finds the constraints infeasible.
    """
    channels, floors = limits.channels, limits.floors
    (heard, users), dimensions = channels.shape, limits.loads.shape[-1]
    gains = np.linalg.norm(channels, axis=0) ** 2
    listeners = np.einsum("ik,jk->kij", channels, channels.conj()) / gains[:, None, None]
    # No user may hear more than 1/γ_k of another's covariance, so each variable is scaled by that.
    bearable = np.tensordot((1 - np.eye(users + 1, users)) * floors, listeners, 1) + np.eye(heard)
    parts = [_covariance(matrix_root(np.linalg.inv(matrix))) for matrix in bearable] if users else []
    whole = users and heard == dimensions
    total: Any = sum(parts) if whole else _covariance(np.eye(dimensions))
    entries = cp.vec(total, order="C")
    cost, constraints = objective.function(pack(objective.forms) @ entries)
    loads = pack(limits.loads) @ entries
    constraints.append(loads == 1 if limits.full_power else loads <= 1)
    if users and not whole:
        constraints.append(total[:heard, :heard] == sum(parts))
    if users:
        received = cp.vstack([pack(listeners) @ cp.vec(part, order="C") for part in parts])
        shares = np.where(np.eye(users + 1, users), 1, -floors)
        margins = cp.sum(cp.multiply(shares, received), axis=0)
        if limits.errors.any():
            margins -= (pack(limits.errors) * (floors / gains)[:, None]) @ entries
        constraints.append(margins >= floors / gains)
    problem, most = cp.Problem(cp.Minimize(cost), constraints), min(max_iterations, 2**31 - 1)
    settings = {"max_iters": most, **SCS_SETTINGS} if solver == cp.SCS else {"max_iter": most, **SETTINGS}
    solution = run(problem, solver, **settings)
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
