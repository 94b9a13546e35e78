"""A point, and the objective f = δc·Σ u_k·R_k − δs·cost there."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.general.links import fill_links, project_beams
from unfold.kernels.general.metric import Metric, cost_size, sense
from unfold.kernels.general.power import fill_powers
from unfold.kernels.general.problem import Problem, Task, new_beams
from unfold.kernels.physics.links import INTERFERENCE, PRICE, RATE
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, add_product, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group, Scratch, complex_matrix, real_matrix
from unfold.model.constants import TINY


class Point(NamedTuple):
    """A beamformer, and what `evaluate` leaves beside it."""

    beams: Matrix  # W
    projections: Matrix  # NᴴW
    sensing: Matrix  # Q·W
    links: Matrix  # [4, users]: rows SINR, INTERFERENCE, RATE and PRICE
    powers: Matrix  # [1, stations]


class Metrics(NamedTuple):
    """Where the cost is not `usable` it is left out of all of these, so that the users are still served."""

    value: Real  # f
    cost: Real
    slope: Real  # ‖Q·W‖, the unit of the ceiling's slack
    unit: Real  # δs·‖Q·W‖ + δc·Σ u_k·SINR_k/(1 + SINR_k), the unit of the gradient and the multipliers
    size: Real  # the unit of the gap
    usable: Mask


@routine
def new_point(scratch: Scratch, problem: Problem) -> Point:
    return Point(
        new_beams(scratch, problem),
        complex_matrix(scratch, problem.columns.columns, problem.streams),
        new_beams(scratch, problem),
        real_matrix(scratch, 4, problem.users),
        real_matrix(scratch, 1, len(problem.shares)),
    )


@routine
def receive(point: Point, problem: Problem) -> None:
    """All that the constraints need but the cost."""
    project_beams(point.projections, problem, point.beams)
    fill_links(point.links, point.projections, fill_powers(point.powers, point.beams, problem)[0], problem)


@routine
def evaluate(
    point: Point, metric: Metric, problem: Problem, task: Task, group: Group, powers: np.ndarray
) -> Metrics:
    receive(point, problem)
    cost, slope, usable = sense(point.sensing, metric, point.projections, problem, task, group, powers)
    worth, weight = zero(point.links), problem.weights[problem.users]
    unit = add_product(TINY**0.35, weight, where(usable, slope, 0.0))
    for k in range(problem.users):
        worth = add_product(worth, problem.weights[k], point.links[RATE, k])
        unit = add_product(unit, problem.weights[k], point.links[PRICE, k] * point.links[INTERFERENCE, k])
    return Metrics(
        worth - weight * cost, cost, slope, unit, worth + weight * cost_size(cost, slope, task), usable
    )


@routine
def is_identifiable(metrics: Metrics, problem: Problem) -> Mask:
    """Whether the true objective is finite."""
    return metrics.usable | ~(problem.weights[problem.users] > 0.0)
