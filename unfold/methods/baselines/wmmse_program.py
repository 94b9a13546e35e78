"""The semidefinite program inside WMMSE-SDR, as numbers in and numbers out."""

import cvxpy as cp
import numpy as np

from unfold.methods.baselines.cones import inverse_trace, pack, positive_semidefinite, run, unpack

SCS_ITERATIONS = 1500


class Program:
    """Maximise tr(reward·X) − tr(costᵀ·F⁻¹·cost), where F_ij = tr(fisher_ij·X), over Hermitian matrices

        X = [[S, Δ], [Δᴴ, I]] ⪰ 0    with    tr(power·X) ≤ 1.

    Δ is dimensions × users, and F is unknowns × unknowns. With no unknowns there is no second term.
    The program is compiled once. SCS solves it, each time from the solution before, which is about ten
    times faster than Clarabel. Once SCS fails, as it does when F is badly conditioned, Clarabel takes over.
    """

    def __init__(self, dimensions: int, users: int, unknowns: int) -> None:
        size = dimensions + users
        self._packed = packed = cp.Variable((size, size))
        entries = cp.vec(packed, order="C")
        self._reward, self._power = cp.Parameter(size**2), cp.Parameter(size**2)
        objective = self._reward @ entries
        constraints = [positive_semidefinite(packed), self._power @ entries <= 1]
        if users:
            constraints.append(packed[dimensions:, dimensions:] == np.eye(users))
        if unknowns:
            self._fisher = cp.Parameter((unknowns * (unknowns + 1) // 2, size**2))
            self._cost = cp.Parameter((unknowns, unknowns))
            crlb, complement = inverse_trace(self._fisher @ entries, self._cost)
            objective, constraints = objective - crlb, constraints + complement
        self._problem = cp.Problem(cp.Maximize(objective), constraints)
        self._scs_copes = True

    def set_rate_term(self, reward: np.ndarray, power: np.ndarray) -> None:
        """reward, power: [size, size], with size = dimensions + users."""
        self._reward.value, self._power.value = pack(reward), pack(power)

    def set_sensing_term(self, fisher: np.ndarray, cost: np.ndarray) -> None:
        """fisher: [pairs, size, size], for F's upper triangle. cost: [unknowns, unknowns]."""
        self._fisher.value, self._cost.value = pack(fisher), cost

    def solve(self, accuracy: float) -> np.ndarray | None:
        """X, or None if both solvers fail. The caller judges an inaccurate X by its true objective."""
        if self._scs_copes:
            solution = run(
                self._problem, cp.SCS, eps_abs=accuracy, eps_rel=accuracy, max_iters=SCS_ITERATIONS
            )
            self._scs_copes = solution is not None and solution.status == cp.OPTIMAL
        if not self._scs_copes:
            solution = run(self._problem, cp.CLARABEL, max_threads=1)
        return None if solution is None else unpack(solution.primal_vars[self._packed.id])
