"""The sensing metric: its cost, Q·W, and whether a point is usable, for each kind of metric."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.general.problem import CRLB, FUNCTION, LINEAR, Problem, Task, columns_of, rows_of
from unfold.kernels.physics import problem as sphere
from unfold.kernels.physics.metric import Fisher, bound_targets, differentiate_bound, new_fisher
from unfold.kernels.simd.algebra import inner, multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Mask, Real, sqrt, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group, Scratch, complex_matrix, gather
from unfold.model.constants import LARGEST_COST, TINY


class Metric(NamedTuple):
    targets: sphere.Problem  # the CRLB's weights and receive products
    fisher: Fisher
    coefficients: Matrix  # Q·W = vectors·coefficients


@routine
def new_metric(scratch: Scratch, targets: sphere.Problem) -> Metric:
    coefficients = complex_matrix(scratch, targets.receive_products.rows, targets.streams)
    return Metric(targets, new_fisher(scratch, targets), coefficients)


@routine
def _linear_cost(coefficients: Matrix, projections: Matrix, task: Task, group: Group, power: Real) -> Real:
    for i in range(coefficients.rows):
        value = power * gather(task.values, group, i)
        for j in range(coefficients.columns):
            coefficients[i, j] = value * projections[i, j]
    return -inner(coefficients, projections)


@routine
def _given_cost(gradient: Matrix, task: Task, group: Group, power: Real) -> tuple[Real, Mask]:
    """What the caller has computed. A FUNCTION's scenes are never reduced."""
    factor = sqrt(power)
    for i in range(gradient.rows):
        for j in range(gradient.columns):
            gradient[i, j] = factor * gather(task.gradient, group, task.order[i] * gradient.columns + j)
    cost = gather(task.cost, group, 0)
    usable = (abs(cost) < LARGEST_COST) & (inner(gradient, gradient) < LARGEST_COST * LARGEST_COST)
    for i in range(gradient.rows):
        for j in range(gradient.columns):
            gradient[i, j] = where(usable, gradient[i, j], 0.0)
    return where(usable, cost, 0.0), usable


@routine
def sense(
    gradient: Matrix,
    metric: Metric,
    projections: Matrix,
    problem: Problem,
    task: Task,
    group: Group,
    powers: np.ndarray,
) -> tuple[Real, Real, Mask]:
    """Fill `gradient` with Q·W, from the projections NᴴW. Returns the cost, ‖Q·W‖, and where they are usable.

    Elsewhere, as at a singular Fisher matrix, the cost and Q are zero.
    """
    first, power = problem.users * (1 + problem.deviations), gather(powers, group, 0)
    own, cost = rows_of(projections, first, projections.rows), zero(gradient).real
    usable = cost < 1.0
    if task.metric == FUNCTION:
        cost, usable = _given_cost(gradient, task, group, power)
    else:
        if task.metric == LINEAR:
            cost = _linear_cost(metric.coefficients, own, task, group, power)
        else:
            cost, usable = bound_targets(metric.fisher, metric.targets, own)
            differentiate_bound(metric.fisher, metric.targets, usable)
            multiply(metric.coefficients, metric.fisher.quadratic, own)
        multiply(gradient, columns_of(problem.columns, first, projections.rows), metric.coefficients)
    slope = sqrt(inner(gradient, gradient) + TINY**0.7)
    return cost, larger(slope, gather(task.least_slope, group, 0)), usable


@routine
def gains_from_power(task: Task, group: Group) -> Mask:
    """Where the cost of a beamformer is sure to fall if it is scaled up."""
    sure = 0.0 * gather(task.least_slope, group, 0) + (0.0 if task.metric == FUNCTION else 1.0) > 0.5
    for i in range(task.values.shape[1]):
        sure &= ~(gather(task.values, group, i) < 0.0)
    return sure


@routine
def cost_size(cost: Real, slope: Real, task: Task) -> Real:
    """What a change of the cost is measured against. Only the CRLB has a natural zero."""
    return cost if task.metric == CRLB else slope
