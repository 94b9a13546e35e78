"""f, g, μ and r at a point: the one routine that the network and the solvers share."""

import math
from typing import NamedTuple

from unfold.kernels.arguments import Job, Output
from unfold.kernels.physics.fisher import Fisher, bound_targets, new_fisher
from unfold.kernels.physics.problem import COMM, SENSING, Problem, new_beams
from unfold.kernels.simd.algebra import inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import log1p
from unfold.kernels.simd.lanes import Mask, Real, add_product, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, adjoint, part, zero
from unfold.kernels.simd.memory import Group, Scratch, complex_matrix, real_matrix, scatter
from unfold.model.constants import TINY
from unfold.scene.solution import Status

SINR, INTERFERENCE, RATE, PRICE = range(4)  # PRICE is (Σ2)_kk, what interference to the user costs.
_OK, _NOT_CONVERGED, _UNIDENTIFIABLE, _INFEASIBLE = map(float, Status)


class Point(NamedTuple):
    """A beamformer, and what `evaluate` leaves beside it."""

    beams: Matrix  # W
    residual: Matrix  # r
    links: Matrix  # [4, users]: rows SINR, INTERFERENCE, RATE and PRICE
    seen: Matrix  # NᴴW: the gains G, then Z
    pull: Matrix  # g = N·pull
    fisher: Fisher


class Metrics(NamedTuple):
    """Where F is not `regular`, sensing is left out of all of these, so that the users are still served."""

    value: Real  # f
    sum_rate: Real
    crlb: Real
    multiplier: Real  # μ
    residual_square: Real
    regular: Mask


@routine
def new_point(scratch: Scratch, problem: Problem) -> Point:
    return Point(
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        real_matrix(scratch, 4, problem.users),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        new_fisher(scratch, problem),
    )


@routine
def interference_at(gains: Matrix, user: int) -> Real:
    """I_k, summed without the own term: subtracting that loses digits at high SNR."""
    total = zero(gains).real + 1.0
    for j in range(gains.columns):
        if j != user:
            total += squared(gains[user, j])
    return total


@routine
def _serve_users(links: Matrix, pull: Matrix, gains: Matrix, weight: Real) -> tuple[Real, Real]:
    """Fill `links` and the users' rows of `pull`. Returns the sums of the rates and of the prices."""
    sum_rate = sum_price = zero(links)
    for k in range(links.columns):
        wanted, interference = squared(gains[k, k]), interference_at(gains, k)
        sinr, per_total = wanted / interference, 1.0 / (wanted + interference)
        rate, price = log1p(sinr), sinr * per_total
        links[SINR, k], links[INTERFERENCE, k], links[RATE, k], links[PRICE, k] = (
            sinr,
            interference,
            rate,
            price,
        )
        for j in range(gains.columns):
            pull[k, j] = gains[k, j] * (-weight * price)
        pull[k, k] = gains[k, k] * (weight * per_total)
        sum_rate += rate
        sum_price += price
    return sum_rate, sum_price


@routine
def evaluate(point: Point, problem: Problem) -> Metrics:
    """Everything at `point.beams`. μ = Re⟨W, g⟩ comes out as δs·crlb + δc·tr Σ2, free of cancellation."""
    users, count, streams = problem.users, point.seen.rows, problem.streams
    comm_weight, sensing_weight = problem.weights[COMM], problem.weights[SENSING]
    beams, residual = point.beams, point.residual
    multiply(point.seen, adjoint(problem.columns), beams)
    sum_rate, sum_price = _serve_users(point.links, point.pull, point.seen, comm_weight)
    lit = part(point.seen, users, count, 0, streams)
    crlb, regular = bound_targets(point.fisher, problem, lit)
    multiply(part(point.pull, users, count, 0, streams), point.fisher.quadratic, lit)
    multiply(residual, problem.columns, point.pull)

    multiplier = comm_weight * sum_price + sensing_weight * crlb
    radial, per_multiplier = multiplier, 1.0 / (multiplier + TINY)
    for i in range(beams.rows):
        if problem.per_antenna:
            radial = beams.rows * inner(
                part(beams, i, i + 1, 0, streams), part(residual, i, i + 1, 0, streams)
            )
        for j in range(streams):
            residual[i, j] = add_product(residual[i, j], -radial, beams[i, j]) * per_multiplier
    value = comm_weight * sum_rate - sensing_weight * crlb
    return Metrics(value, sum_rate, crlb, multiplier + TINY, inner(residual, residual), regular)


@routine
def is_identifiable(metrics: Metrics, problem: Problem) -> Mask:
    """Whether the true objective is finite."""
    return metrics.regular | ~(problem.weights[SENSING] > 0.0)


@routine
def exceeds(value: Real, identifiable: Mask, other_value: Real, other_identifiable: Mask) -> Mask:
    """Any identifiable point beats an unidentifiable one; among equals, the value decides."""
    return (identifiable & ~other_identifiable) | (
        (identifiable | ~other_identifiable) & (value > other_value)
    )


@routine
def store_metrics(
    output: Output, metrics: Metrics, iterations: int, links: Matrix, problem: Problem, job: Job, group: Group
) -> None:
    identifiable, residual = is_identifiable(metrics, problem), sqrt(metrics.residual_square)
    for user in range(problem.users):
        scatter(output.rates, group, user, links[RATE, user])
    scatter(output.sum_rate, group, 0, metrics.sum_rate)
    scatter(output.crlb, group, 0, where(metrics.regular, metrics.crlb, math.inf))
    scatter(output.objective, group, 0, where(identifiable, metrics.value, -math.inf))
    scatter(output.iterations, group, 0, iterations)
    scatter(output.residual, group, 0, residual)
    finished = where(residual > job.tolerance, _NOT_CONVERGED, _OK)
    scatter(output.status, group, 0, where(identifiable, finished, _UNIDENTIFIABLE))
