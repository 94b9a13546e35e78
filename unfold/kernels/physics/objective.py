"""f, g, μ and r at a point: the one routine that the network and the solvers share."""

from typing import NamedTuple

from unfold.kernels.physics.links import INTERFERENCE, PRICE, RATE, SINR, fill_links
from unfold.kernels.physics.metric import Fisher, bound_targets, differentiate_bound, new_fisher
from unfold.kernels.physics.problem import Problem, new_beams
from unfold.kernels.simd.algebra import inner, multiply, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, add_dot, add_product, where
from unfold.kernels.simd.matrix import Matrix, adjoint, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import TINY


class Point(NamedTuple):
    """A beamformer, and what `evaluate` leaves beside it."""

    beams: Matrix  # W
    residual: Matrix  # r
    links: Matrix  # [4, users]: rows SINR, INTERFERENCE, RATE and PRICE
    weights: Matrix  # [1, users + 1]: of each rate and of the CRLB in g; multipliers add to them
    projections: Matrix  # NᴴW: the gains G, then Z
    coefficients: Matrix  # g = N·coefficients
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
        real_matrix(scratch, 1, problem.users + 1),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        new_fisher(scratch, problem),
    )


@routine
def target_rows(matrix: Matrix, problem: Problem) -> Matrix:
    """The rows of `projections` or `coefficients` that belong to the targets."""
    return part(matrix, problem.users, matrix.rows, 0, problem.streams)


@routine
def score(point: Point, problem: Problem) -> Metrics:
    """The metrics of `point.beams` without the gradient, so with a residual of zero.

    μ = Re⟨W, g⟩ comes out as δs·crlb + δc·Σ u_k·(Σ2)_kk, free of cancellation.
    """
    multiply(point.projections, adjoint(problem.columns), point.beams)
    fill_links(point.links, point.projections)
    crlb, regular = bound_targets(point.fisher, problem, target_rows(point.projections, problem))
    cost = problem.weights[problem.users] * crlb
    value, multiplier, sum_rate = -cost, cost + TINY, zero(point.links)
    for k in range(problem.users):
        value = add_product(value, problem.weights[k], point.links[RATE, k])
        multiplier = add_product(multiplier, problem.weights[k], point.links[PRICE, k])
        sum_rate += point.links[RATE, k]
    return Metrics(value, sum_rate, crlb, multiplier, zero(point.links), regular)


@routine
def differentiate(point: Point, problem: Problem, scored: Metrics) -> Metrics:
    """μ and r for the weights in `point.weights`, after `score` and `differentiate_bound`."""
    users, streams, beams, residual = problem.users, problem.streams, point.beams, point.residual
    multiplier = add_product(TINY, point.weights[users], scored.crlb)
    for k in range(users):
        price = point.weights[k] * point.links[PRICE, k]
        for j in range(streams):
            point.coefficients[k, j] = point.projections[k, j] * -price
        received = point.links[INTERFERENCE, k] * (1.0 + point.links[SINR, k])
        point.coefficients[k, k] = point.projections[k, k] * (point.weights[k] / received)
        multiplier += price
    multiply(
        target_rows(point.coefficients, problem),
        point.fisher.quadratic,
        target_rows(point.projections, problem),
    )
    scale(target_rows(point.coefficients, problem), point.weights[users])
    multiply(residual, problem.columns, point.coefficients)

    radial, per_multiplier, square = multiplier - TINY, 1.0 / multiplier, zero(point.links)
    for i in range(beams.rows):
        if problem.per_antenna:
            radial = beams.rows * inner(
                part(beams, i, i + 1, 0, streams), part(residual, i, i + 1, 0, streams)
            )
        of_row = zero(point.links)
        for j in range(streams):
            entry = residual[i, j] = add_product(residual[i, j], -radial, beams[i, j]) * per_multiplier
            of_row = add_dot(of_row, entry, entry)
        square += of_row
    return Metrics(scored.value, scored.sum_rate, scored.crlb, multiplier, square, scored.regular)


@routine
def evaluate(point: Point, problem: Problem) -> Metrics:
    """Everything at `point.beams`, for the objective alone."""
    scored = score(point, problem)
    differentiate_bound(point.fisher, problem, scored.regular)
    for row in range(problem.users + 1):
        point.weights[row] = problem.weights[row]
    return differentiate(point, problem, scored)


@routine
def objective_size(metrics: Metrics, problem: Problem) -> Real:
    """δc·Σ u_k·R_k + δs·crlb, the unit of the gap."""
    return metrics.value + 2.0 * problem.weights[problem.users] * metrics.crlb


@routine
def fill_priorities(out: Matrix, weights: Matrix) -> None:
    """Each user's weight over their mean, or 1 where no rate has weight."""
    total = zero(out)
    for k in range(out.columns):
        total += weights[k]
    for k in range(out.columns):
        out[k] = where(total > TINY, weights[k] * out.columns / total, 1.0)


@routine
def is_identifiable(metrics: Metrics, problem: Problem) -> Mask:
    """Whether the true objective is finite."""
    return metrics.regular | ~(problem.weights[problem.users] > 0.0)


@routine
def exceeds(value: Real, identifiable: Mask, other_value: Real, other_identifiable: Mask) -> Mask:
    """Any identifiable point beats an unidentifiable one; among equals, the value decides."""
    return (identifiable & ~other_identifiable) | (
        (identifiable | ~other_identifiable) & (value > other_value)
    )
