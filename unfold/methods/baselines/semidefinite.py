"""The semidefinite program inside WMMSE-SDR, as numbers in and numbers out. Only this file uses CVXPY."""

from typing import Any

import cvxpy as cp
import numpy as np

SCS_ITERATIONS = 1500
INTERRUPTED = -5
"""SCS catches Ctrl-C itself, and reports it with this status."""


class Program:
    """Maximise tr(reward·X) − tr(costᵀ·F⁻¹·cost), where F_ij = tr(fisher_ij·X), over Hermitian matrices

        X = [[S, Δ], [Δᴴ, I]] ⪰ 0    with    tr(power·X) ≤ 1.

    Δ is dimensions × users, and F is unknowns × unknowns. With no unknowns there is no second term.
    The program is compiled once. SCS solves it, each time from the solution before, which is about ten
    times faster than Clarabel. Once SCS fails, as it does when F is badly conditioned, Clarabel takes over.
    """

    def __init__(self, dimensions: int, users: int, unknowns: int) -> None:
        size = dimensions + users
        # Re X is symmetric and Im X antisymmetric, so their sum holds both.
        self._packed = packed = cp.Variable((size, size))
        real, imaginary = (packed + packed.T) / 2, (packed - packed.T) / 2
        entries = cp.vec(packed, order="C")
        self._reward, self._power = cp.Parameter(size**2), cp.Parameter(size**2)
        objective = self._reward @ entries
        constraints = [cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0, self._power @ entries <= 1]
        if users:
            constraints.append(packed[dimensions:, dimensions:] == np.eye(users))
        if unknowns:
            self._fisher = cp.Parameter((unknowns * (unknowns + 1) // 2, size**2))
            self._cost = cp.Parameter((unknowns, unknowns))
            fisher, bound = (cp.Variable((unknowns, unknowns), symmetric=True) for _ in range(2))
            constraints.append(fisher[np.triu_indices(unknowns)] == self._fisher @ entries)
            constraints.append(cp.bmat([[bound, self._cost.T], [self._cost, fisher]]) >> 0)
            objective -= cp.trace(bound)
        self._problem = cp.Problem(cp.Maximize(objective), constraints)
        self._scs_copes = True

    def set_rate_term(self, reward: np.ndarray, power: np.ndarray) -> None:
        """reward, power: [size, size], with size = dimensions + users."""
        self._reward.value, self._power.value = _pack(reward), _pack(power)

    def set_sensing_term(self, fisher: np.ndarray, cost: np.ndarray) -> None:
        """fisher: [unknowns, unknowns, size, size]. cost: [unknowns, unknowns]."""
        self._fisher.value, self._cost.value = _pack(fisher[np.triu_indices(len(cost))]), cost

    def solve(self, accuracy: float) -> np.ndarray | None:
        """X, or None if both solvers fail. The caller judges an inaccurate X by its true objective."""
        if self._scs_copes:
            solution = self._run(cp.SCS, eps_abs=accuracy, eps_rel=accuracy, max_iters=SCS_ITERATIONS)
            self._scs_copes = solution.status == cp.OPTIMAL
        if not self._scs_copes:
            solution = self._run(cp.CLARABEL, max_threads=1)
        if solution.status not in cp.settings.SOLUTION_PRESENT:
            return None
        packed = solution.primal_vars[self._packed.id]
        return (packed + packed.T) / 2 + 1j * (packed - packed.T) / 2 if np.isfinite(packed).all() else None

    def _run(self, solver: str, **options: float) -> Any:
        """`Problem.solve`, but without its warning at each inaccurate step, and with Ctrl-C let through."""
        data, chain, inverse = self._problem.get_problem_data(solver, solver_opts=options)
        result = chain.solve_via_data(self._problem, data, warm_start=solver == cp.SCS, solver_opts=options)
        if solver == cp.SCS and result["info"]["status_val"] == INTERRUPTED:
            raise KeyboardInterrupt
        return chain.invert(result, inverse)


def _pack(matrices: np.ndarray) -> np.ndarray:
    """The vector whose product with the packed X is Re tr(A·X), for each A of [..., size, size]."""
    hermitian = (matrices + matrices.conj().mT) / 2
    return (hermitian.real + hermitian.imag).reshape(*matrices.shape[:-2], -1)
