"""Find x ≥ lower with offset + A·x ≥ 0, and one of the two tight in each row."""

from typing import NamedTuple

from unfold.kernels.simd.algebra import solve_linear
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Real, add_product, any_lane, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, real_matrix


class ActiveSet(NamedTuple):
    """Each [1, rows], but for the system."""

    offset: Matrix
    lower: Matrix
    active: Matrix  # 1 where the inequality is taken to be tight, and 0 where x is at its bound
    solution: Matrix  # x
    system: Matrix


@routine
def new_active_set(scratch: Scratch, rows: int) -> ActiveSet:
    return ActiveSet(
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, rows, rows),
    )


@routine
def activate_all(work: ActiveSet, couplings: Matrix, ridge: Real) -> None:
    """Begin with every row that has a normal, and raise A's diagonal by the share `ridge`."""
    for i in range(couplings.rows):
        couplings[i, i] *= 1.0 + ridge
        work.active[i] = where(couplings[i, i] > 0.0, 1.0, 0.0)


@routine
def solve_active_set(work: ActiveSet, couplings: Matrix, rounds: int) -> None:
    """A row stays active while x is above its bound, and becomes active when its inequality fails."""
    rows, solution = couplings.rows, work.solution
    for _ in range(rounds):
        for i in range(rows):
            active = work.active[i] > 0.5
            solution[i] = where(active, -work.offset[i], work.lower[i])
            for j in range(rows):
                work.system[i, j] = where(active, couplings[i, j], 1.0 if i == j else 0.0)
        solve_linear(work.system, solution)
        changes = zero(solution)
        for i in range(rows):
            left = work.offset[i]
            for j in range(rows):
                left = add_product(left, couplings[i, j], solution[j])
            margin = where(work.active[i] > 0.5, solution[i] - work.lower[i], -left)
            after = where((margin > 0.0) & (couplings[i, i] > 0.0), 1.0, 0.0)
            changes += abs(after - work.active[i])
            work.active[i] = after
        if not any_lane(changes > 0.0):
            break
    for i in range(rows):
        solution[i] = larger(solution[i], work.lower[i])
