"""What the users receive, and whether their floors can be met.

That is found by balancing SINR_k/γ_k over the users with a floor, by uplink-downlink duality.
Each round takes the MMSE receivers for the uplink powers q, and then better powers for those receivers:
the Perron vector of E_kj = γ_k·(Ψ_jk + 1)/Ψ_kk with Ψ_jk = |h_jᴴv_k|² left out at j = k. Noda's inverse
iteration finds it at a quadratic rate, also where interference is all that limits.
"""

import math
from typing import NamedTuple

from unfold.kernels.physics.problem import Problem, channels_of
from unfold.kernels.simd.algebra import column_of, inner, invert, multiply, scale, solve_linear
from unfold.kernels.simd.compiling import routine, unrolled_routine
from unfold.kernels.simd.elementary import larger, log1p, smaller
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import (
    BALANCED,
    BALANCING_ROUNDS,
    BLOCKED_GAIN,
    PLAIN_BALANCING_ROUNDS,
    RIDGE,
    TINY,
)

SINR, INTERFERENCE, RATE, PRICE = range(4)
"""The rows of a point's links. PRICE is (Σ2)_kk, what interference to the user costs."""


@unrolled_routine
def interference_at(gains: Matrix, user: int) -> Real:
    """I_k, summed without the own term: subtracting that loses digits at high SNR."""
    total = zero(gains).real + 1.0
    for j in range(gains.columns):
        if j != user:
            total += squared(gains[user, j])
    return total


@unrolled_routine
def fill_links(links: Matrix, gains: Matrix) -> None:
    for k in range(links.columns):
        wanted, interference = squared(gains[k, k]), interference_at(gains, k)
        sinr = links[SINR, k] = wanted / interference
        links[INTERFERENCE, k], links[RATE, k] = interference, log1p(sinr)
        links[PRICE, k] = sinr / (wanted + interference)


class Balance(NamedTuple):
    uplink: Matrix  # q: [1, users], zero without a floor
    beams: Matrix  # the receivers v, and at the end the balanced beams: [dimensions, users]
    gains: Matrix  # Hᴴ·beams
    headroom: Matrix  # [1, 1]
    disturbance: Matrix  # [1, users]: noise and interference in the uplink
    inverse: Matrix  # [users, users]
    system: Matrix  # [users, users]
    vector: Matrix  # [1, users]
    phases: Matrix  # [1, users], for the restoration


@routine
def new_balance(scratch: Scratch, problem: Problem) -> Balance:
    users = problem.users
    return Balance(
        real_matrix(scratch, 1, users),
        complex_matrix(scratch, problem.columns.rows, users),
        complex_matrix(scratch, users, users),
        real_matrix(scratch, 1, 1),
        real_matrix(scratch, 1, users),
        complex_matrix(scratch, users, users),
        real_matrix(scratch, users, users),
        real_matrix(scratch, 1, users),
        complex_matrix(scratch, 1, users),
    )


@routine
def to_unit_sum(out: Matrix, vector: Matrix, wanted: Mask) -> None:
    total = zero(out) + TINY
    for k in range(out.columns):
        total += abs(vector[k])
    for k in range(out.columns):
        out[k] = where(wanted, abs(vector[k]) / total, out[k])


@routine
def _receive(balance: Balance, problem: Problem) -> tuple[Real, Real]:
    """Unit columns of H·(I + diag(q)·HᴴH)⁻¹, and E·q in `vector`. Returns the least and largest γ/SINR."""
    users, uplink = problem.users, balance.uplink
    for k in range(users):
        for j in range(users):
            balance.inverse[k, j] = uplink[k] * problem.channel_products[k, j]
        balance.inverse[k, k] = balance.inverse[k, k] * (1.0 + RIDGE) + 1.0
    invert(balance.inverse)
    multiply(balance.beams, channels_of(problem), balance.inverse)
    for k in range(users):
        beam = column_of(balance.beams, k)
        scale(beam, 1.0 / sqrt(inner(beam, beam) + TINY))
    multiply(balance.gains, adjoint(channels_of(problem)), balance.beams)
    least, largest = zero(uplink) + math.inf, zero(uplink)
    for k in range(users):
        disturbance, floored = zero(uplink) + 1.0, uplink[k] > 0.0
        for j in range(users):
            if j != k:
                disturbance = add_product(disturbance, uplink[j], squared(balance.gains[j, k]))
        needed = where(floored, problem.bounds[k] * disturbance / squared(balance.gains[k, k]), 0.0)
        balance.disturbance[k], balance.vector[k] = disturbance, needed
        ratio = needed / uplink[k]  # NaN without a floor, which the next line passes over.
        least, largest = smaller(ratio, least), larger(ratio, largest)
    return least, largest


@routine
def _inverse_step(balance: Balance, problem: Problem, shift: Real) -> None:
    """vector = (shift·I − E)⁻¹·q."""
    for k in range(problem.users):
        factor = where(balance.uplink[k] > 0.0, -problem.bounds[k] / squared(balance.gains[k, k]), 0.0)
        for j in range(problem.users):
            balance.system[k, j] = factor * (1.0 + squared(balance.gains[j, k]))
        balance.system[k, k], balance.vector[k] = factor + shift, balance.uplink[k]
    solve_linear(balance.system, balance.vector)


@routine
def _transmit(balance: Balance, problem: Problem) -> None:
    """Give the receivers the powers at which each user's downlink SINR equals its uplink's."""
    powers = balance.vector
    for k in range(problem.users):
        floored = balance.uplink[k] > 0.0
        for j in range(problem.users):
            balance.system[k, j] = where(floored, -squared(balance.gains[k, j]), 0.0)
        balance.system[k, k] = where(floored, balance.disturbance[k] / balance.uplink[k], 1.0)
        powers[k] = where(floored, 1.0, 0.0)
    solve_linear(balance.system, powers)
    to_unit_sum(powers, powers, zero(powers) < 1.0)
    for k in range(problem.users):
        scale(column_of(balance.beams, k), sqrt(powers[k]))
        scale(column_of(balance.gains, k), sqrt(powers[k]))


@routine
def balance_users(balance: Balance, problem: Problem) -> None:
    """The headroom is infinite without floors, and zero if a user with a floor has no channel."""
    reachable = unfinished = zero(balance.uplink) < 1.0
    for k in range(problem.users):
        gain = problem.channel_products[k, k].real
        balance.vector[k] = where(gain > BLOCKED_GAIN, problem.bounds[k] / gain, 0.0)
        reachable &= (gain > BLOCKED_GAIN) | ~(problem.bounds[k] > 0.0)
    largest = zero(balance.uplink)
    for done in range(BALANCING_ROUNDS):
        to_unit_sum(balance.uplink, balance.vector, unfinished)
        least, largest = _receive(balance, problem)
        unfinished = largest > least * (1.0 + BALANCED)
        if not any_lane(unfinished):
            break
        if done >= PLAIN_BALANCING_ROUNDS:
            _inverse_step(balance, problem, largest + 0.01 * (largest - least))
    _transmit(balance, problem)
    balance.headroom[0] = where(reachable, 1.0 / largest, 0.0)
