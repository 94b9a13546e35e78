"""The stations' limits ‖W_s‖² ≤ P_s, with the slack c_s = ln(P_s/‖W_s‖²) and the normal −D_s·W/‖W_s‖²."""

import math

from unfold.kernels.general.problem import Problem, rows_of
from unfold.kernels.simd.algebra import inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Real, sqrt, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.model.constants import TINY


@routine
def station_of(matrix: Matrix, problem: Problem, station: int) -> Matrix:
    return rows_of(matrix, problem.edges[station], problem.edges[station + 1])


@routine
def fill_powers(powers: Matrix, beams: Matrix, problem: Problem) -> tuple[Real, Real]:
    """Each ‖W_s‖², kept above zero. Returns their sum, and the largest share of its limit that any has."""
    total = fullest = zero(powers)
    for station in range(len(problem.shares)):
        own = station_of(beams, problem, station)
        power = powers[station] = inner(own, own) + TINY**0.3
        total, fullest = total + power, larger(power / problem.shares[station], fullest)
    return total, fullest


@routine
def keep_limits(beams: Matrix, problem: Problem) -> None:
    """Scale down each station that is above its limit. Under `full_power`, scale the others up too."""
    for station in range(len(problem.shares)):
        own, limit = station_of(beams, problem, station), problem.shares[station]
        power = inner(own, own)
        factor = sqrt(limit / (power + TINY))
        scale(own, factor if problem.full_power else where(factor < 1.0, factor, 1.0))
        if problem.full_power:
            own[0] = where(power < math.sqrt(TINY), math.sqrt(limit), own[0])
