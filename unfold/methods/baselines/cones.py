"""What the two semidefinite programs share: Hermitian matrices in CVXPY, and the call of a solver."""

from typing import Any

import cvxpy as cp
import numpy as np

INTERRUPTED = -5
"""SCS catches Ctrl-C itself, and reports it with this status."""


def pack(matrices: np.ndarray) -> np.ndarray:
    """The vector whose product with a packed X is Re tr(A·X), for each A of [..., size, size].

    Re X is symmetric and Im X antisymmetric, so their sum, the packed X, holds both.
    """
    hermitian = (matrices + matrices.conj().mT) / 2
    return (hermitian.real + hermitian.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpack(packed: np.ndarray) -> np.ndarray:
    """X from Re X + Im X: [..., size, size]."""
    return (packed + packed.mT) / 2 + 1j * (packed - packed.mT) / 2


def positive_semidefinite(packed: Any) -> Any:
    """The constraint X ⪰ 0 on a packed variable."""
    real, imaginary = (packed + packed.T) / 2, (packed - packed.T) / 2
    return cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0


def inverse_trace(entries: Any, cost: Any) -> tuple[Any, list[Any]]:
    """tr(costᵀ·F⁻¹·cost) as a Schur complement, and its constraints. `entries` is F's upper triangle."""
    fisher, bound = (cp.Variable((size, size), symmetric=True) for size in cost.shape)
    filled = fisher[np.triu_indices(cost.shape[0])] == entries
    return cp.trace(bound), [filled, cp.bmat([[bound, cost.T], [cost, fisher]]) >> 0]


def run(problem: Any, solver: str, **options: Any) -> Any:
    """CVXPY's solution, or None if the solver broke down.

    It is `Problem.solve` without a warning at each inaccurate answer, and with Ctrl-C let through. That
    takes CVXPY's solving chain, which is not a stable interface, so pyproject.toml bounds its version.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    try:
        result = chain.solve_via_data(problem, data, warm_start=solver == cp.SCS, solver_opts=options)
    except BaseException as error:
        # A failed eigendecomposition makes Clarabel panic. That class cannot be imported.
        if type(error).__name__ == "PanicException" or isinstance(error, cp.SolverError):
            return None
        raise
    if solver == cp.SCS and result["info"]["status_val"] == INTERRUPTED:
        raise KeyboardInterrupt
    solution = chain.invert(result, inverse)
    present = solution.status in cp.settings.SOLUTION_PRESENT
    return solution if present and all(np.isfinite(x).all() for x in solution.primal_vars.values()) else None
