"""Can the floors be met under a channel error and the stations' limits? By uplink-downlink duality.

The uplink has the noise d_s at station s, with Σ d_s·P_s = 1 (Yu and Lan, 2007). Each round takes its MMSE
receivers, balances the powers of both links for them, and raises d_s where a station sends too much. The
uplink's largest SINR_k/γ_k bounds the headroom from above. The downlink's beams, scaled into the limits,
bound it from below, and the best of them are kept.
"""

import math
from typing import NamedTuple

from unfold.kernels.general.links import fill_heard_matrix, fill_links, project_beams
from unfold.kernels.general.power import fill_powers, station_of
from unfold.kernels.general.problem import Problem, columns_of, rows_of
from unfold.kernels.general.structure import invert_hermitian
from unfold.kernels.physics.links import SINR, to_unit_sum
from unfold.kernels.simd.algebra import column_of, copy_where, fill, inner, multiply, scale, solve_linear
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import bounded, growth, larger, log, smaller
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import (
    BALANCED,
    BLOCKED_GAIN,
    BRACKET,
    PERRON_ROUNDS,
    PLAIN_BALANCING_ROUNDS,
    STATION_ROUNDS,
    TINY,
)

NOISE, _PACE, _LAST_EXCESS, _SENT = range(4)


class Balance(NamedTuple):
    beams: Matrix  # the best balanced beams: [dimensions, users]
    headroom: Matrix  # [1, 1]: what they reach
    uplink: Matrix  # q: [1, users], zero without a floor
    downlink: Matrix  # p, likewise
    stations: Matrix  # [4, stations]: d_s, its pace, its last excess, and the power sent
    receivers: Matrix  # v: like `beams`
    projections: Matrix  # Nᴴv
    couplings: Matrix  # Ψ_kj: what user k hears of beam j, with its own wanted power left out
    system: Matrix  # [users, users]
    vector: Matrix  # [1, users]
    links: Matrix  # [4, users]


@routine
def new_balance(scratch: Scratch, problem: Problem) -> Balance:
    users, dimensions = problem.users, problem.columns.rows
    return Balance(
        complex_matrix(scratch, dimensions, users),
        real_matrix(scratch, 1, 1),
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 4, len(problem.shares)),
        complex_matrix(scratch, dimensions, users),
        complex_matrix(scratch, users * (1 + problem.deviations), users),
        real_matrix(scratch, users, users),
        real_matrix(scratch, users, users),
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 4, users),
    )


@routine
def _receive(balance: Balance, inverse: Matrix, problem: Problem) -> None:
    """v_k ∝ (Σ q_j·(h_j·h_jᴴ + E_j) + Σ d_s·D_s)⁻¹·h_k at unit noise, and Ψ."""
    users, projections = problem.users, balance.projections
    fill_heard_matrix(inverse, balance.uplink, balance.stations, problem)
    invert_hermitian(inverse)
    multiply(balance.receivers, inverse, columns_of(problem.columns, 0, users))
    for j in range(users):
        beam, noise = column_of(balance.receivers, j), zero(balance.uplink) + TINY
        for station in range(len(problem.shares)):
            own = station_of(beam, problem, station)
            noise = add_product(noise, balance.stations[NOISE, station], inner(own, own))
        scale(beam, 1.0 / sqrt(noise))
    project_beams(projections, problem, balance.receivers)
    for j in range(users):
        power = inner(column_of(balance.receivers, j), column_of(balance.receivers, j))
        for k in range(users):
            first = users + k * problem.deviations
            leaked = rows_of(column_of(projections, j), first, first + problem.deviations)
            heard = add_product(inner(leaked, leaked), problem.white[k], power)
            balance.couplings[k, j] = heard if j == k else heard + squared(projections[k, j])


@routine
def _balance_powers(powers: Matrix, balance: Balance, problem: Problem, uplink: bool, wanted: Mask) -> Real:
    """Make `powers` the Perron vector of X_kj = γ_k·(Ψ_kj + 1)/|h_kᴴv_k|², with Ψ transposed in the uplink.

    It uses Noda's inverse iteration. Returns the least γ/SINR at the powers that it was given.
    """
    users, system, vector, first_least = problem.users, balance.system, balance.vector, zero(powers)
    for done in range(PERRON_ROUNDS):
        least, largest = zero(powers) + math.inf, zero(powers)
        for k in range(users):
            factor = where(powers[k] > 0.0, problem.bounds[k] / squared(balance.projections[k, k]), 0.0)
            needed = zero(powers)
            for j in range(users):
                entry = factor * (1.0 + (balance.couplings[j, k] if uplink else balance.couplings[k, j]))
                system[k, j], needed = -entry, add_product(needed, entry, powers[j])
            vector[k], ratio = needed, needed / powers[k]  # NaN without a floor, which is passed over.
            least, largest = smaller(ratio, least), larger(ratio, largest)
        first_least = first_least if done else least
        wanted &= largest > least * (1.0 + 100 * BALANCED)
        if not any_lane(wanted):
            break
        if done >= PLAIN_BALANCING_ROUNDS:
            for k in range(users):
                system[k, k] += largest + 0.01 * (largest - least)
                vector[k] = powers[k]
            solve_linear(system, vector)
        to_unit_sum(powers, vector, wanted)
    return first_least


@routine
def _transmit(balance: Balance, problem: Problem) -> Real:
    """Turn the receivers into beams that fill the fullest station. Returns their least SINR/γ."""
    sent = rows_of(balance.stations, _SENT, _SENT + 1)
    for k in range(problem.users):
        scale(column_of(balance.receivers, k), sqrt(balance.downlink[k]))
    total, fullest = fill_powers(sent, balance.receivers, problem)
    scale(balance.receivers, 1.0 / sqrt(fullest))
    for k in range(problem.users):
        scale(column_of(balance.projections, k), sqrt(balance.downlink[k] / fullest))
    fill_links(balance.links, balance.projections, total / fullest, problem)
    reached = zero(sent) + math.inf
    for k in range(problem.users):
        reached = where(
            problem.bounds[k] > 0.0, smaller(balance.links[SINR, k] / problem.bounds[k], reached), reached
        )
    return reached


@routine
def _move_noises(stations: Matrix, problem: Problem, wanted: Mask) -> None:
    """d_s ← d_s·(‖W_s‖²/P_s)^pace. The pace grows while the excess keeps its sign, and else halves."""
    total = zero(stations)
    for station in range(stations.columns):
        excess, pace = log(stations[_SENT, station] / problem.shares[station]), stations[_PACE, station]
        pace = where(
            excess * stations[_LAST_EXCESS, station] < 0.0,
            larger(0.5 * pace, 0.0 * pace + 0.1),
            1.2 * pace,
        )
        stations[_PACE, station], stations[_LAST_EXCESS, station] = (
            smaller(pace, 0.0 * pace + 100.0),
            excess,
        )
        noise = stations[NOISE, station] * growth(bounded(pace * excess, 1.5))
        noise = stations[_SENT, station] = larger(noise, zero(stations) + 1e-8)
        total = add_product(total, noise, problem.shares[station])
    for station in range(stations.columns):
        stations[NOISE, station] = where(wanted, stations[_SENT, station] / total, stations[NOISE, station])


@routine
def balance_users(balance: Balance, inverse: Matrix, problem: Problem, enough: float) -> None:
    """The headroom is infinite without floors, and zero if a user with a floor has no channel.

    It stops early where the upper bound exceeds 1 by at most `enough` times what the lower one does.
    `inverse` is overwritten.
    """
    none = zero(balance.uplink)
    reachable, unfinished = none < 1.0, none > 0.0
    for k in range(problem.users):
        gain = inner(column_of(problem.columns, k), column_of(problem.columns, k))
        balance.vector[k] = where(gain > BLOCKED_GAIN, problem.bounds[k] / gain, 0.0)
        reachable &= (gain > BLOCKED_GAIN) | ~(problem.bounds[k] > 0.0)
        unfinished |= balance.vector[k] > 0.0
    to_unit_sum(balance.uplink, balance.vector, none < 1.0)
    to_unit_sum(balance.downlink, balance.vector, none < 1.0)
    fill(balance.beams, 0.0)
    for station in range(len(problem.shares)):
        balance.stations[NOISE, station], balance.stations[_PACE, station] = 1.0, 0.5
        balance.stations[_LAST_EXCESS, station] = 0.0
    lower, upper = where(unfinished, -1.0, math.inf), none + math.inf
    for _ in range(STATION_ROUNDS):
        if not any_lane(unfinished):
            break
        _receive(balance, inverse, problem)
        upper = smaller(1.0 / _balance_powers(balance.uplink, balance, problem, True, unfinished), upper)
        _balance_powers(balance.downlink, balance, problem, False, unfinished)
        reached = _transmit(balance, problem)
        better = unfinished & (reached > lower)
        copy_where(balance.beams, better, balance.receivers)
        lower = where(better, reached, lower)
        unfinished &= reachable & (upper > lower * (1.0 + BRACKET))
        unfinished &= ~((lower > 1.0) & (upper - 1.0 < enough * (lower - 1.0)))
        _move_noises(balance.stations, problem, unfinished)
    balance.headroom[0] = where(reachable, lower, 0.0)
