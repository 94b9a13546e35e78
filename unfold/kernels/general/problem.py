"""A group of scenes at unit power and unit noise, reduced within each station."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.arguments import Batch, Sizes
from unfold.kernels.physics import problem as sphere
from unfold.kernels.physics.reduction import Basis, factorise, into_basis, out_of_basis
from unfold.kernels.simd.algebra import copy, fill, row_products
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import add_product, conjugate, sqrt
from unfold.kernels.simd.matrix import Matrix, adjoint, part
from unfold.kernels.simd.memory import Group, Scratch, complex_matrix, gather, real_matrix, scatter

CRLB, LINEAR, FUNCTION = range(3)
"""The kinds of metric. The caller computes a FUNCTION between two calls of the kernel."""
SOLVE, MEASURE, HEADROOM = range(3)
"""What a call is for."""


class Task(NamedTuple):
    """What a general kernel takes beyond the usual arguments. Costs are for beamformers in √watts."""

    purpose: int
    metric: int
    full_power: bool
    order: np.ndarray  # [antennas]: the antennas, station by station
    antenna_edges: np.ndarray  # [stations + 1]: where each station begins in that order
    edges: np.ndarray  # [stations + 1]: and where in the reduced form
    shares: np.ndarray  # [stations], which add up to 1
    ceiling: np.ndarray  # [scenes], ∞ for none
    least_slope: np.ndarray  # [scenes]: a floor under ‖Q·W‖, which vanishes at some optima
    vectors: np.ndarray  # [scenes, antennas, any]: a LINEAR metric's, or where a FUNCTION's streams start
    values: np.ndarray  # [scenes, any]: a LINEAR metric's
    cost: np.ndarray  # [scenes]: a FUNCTION's at the beamformer in the output,
    gradient: np.ndarray  # [scenes, antennas, streams]: and Q·W there
    waiting: np.ndarray  # [scenes]: 1 where the kernel waits for those two; all 0 before the first call
    prices: np.ndarray  # [scenes, rows or 0]: filled with each row's ∂f/∂c, and for the ceiling ∂f/∂cost


class Problem(NamedTuple):
    """The constraints have one row for each floor, one for the ceiling, and then one for each station."""

    columns: Matrix  # N = [H, each user's deviations D_k, the metric's vectors]
    covariances: Matrix  # the lower half of each h_k·h_kᴴ + D_k·D_kᴴ, one below the other; empty without D
    white: Matrix  # [1, users]: ε_k in the error's covariance E_k = D_k·D_kᴴ + ε_k·I
    weights: Matrix  # [1, users + 1]: δc·u_k, and last δs
    bounds: Matrix  # [1, users + 1]: the floors γ_k, 0 for none, and last the ceiling C, ∞ for none
    edges: np.ndarray
    shares: np.ndarray  # P_s
    users: int
    deviations: int  # of each user
    exact: bool  # whether there is no channel error of either kind
    streams: int
    full_power: bool


class Antennas(NamedTuple):
    """The scenes at the antennas' own dimension, and the way from there to the reduced form."""

    problem: sphere.Problem  # with H and the metric's vectors, for the start and the CRLB
    stage: sphere.Stage
    columns: Matrix  # N, station by station
    beams: Matrix  # W, likewise
    basis: Basis  # every station's reflectors, one below the other


@routine
def new_problem(scratch: Scratch, sizes: Sizes, batch: Batch, task: Task) -> tuple[Problem, Antennas]:
    users, dimensions, deviations = sizes.users, task.edges[-1], batch.channel_deviations.shape[1]
    count = users * (1 + deviations) + (0 if task.metric == FUNCTION else sizes.directions)
    unreduced, stage = sphere.new_problem(scratch, sizes)
    basis = Basis(
        complex_matrix(scratch, dimensions, sizes.antennas),
        complex_matrix(scratch, 1, max(count, sizes.streams)),
    )
    antennas = Antennas(
        unreduced,
        stage,
        complex_matrix(scratch, sizes.antennas, count),
        complex_matrix(scratch, sizes.antennas, sizes.streams),
        basis,
    )
    problem = Problem(
        complex_matrix(scratch, dimensions, count),
        complex_matrix(scratch, users * dimensions if deviations else 0, dimensions),
        real_matrix(scratch, 1, users),
        unreduced.weights,
        unreduced.bounds,
        task.edges,
        task.shares,
        users,
        deviations,
        not deviations and not len(batch.channel_nmse),
        sizes.streams,
        task.full_power,
    )
    return problem, antennas


@routine
def new_beams(scratch: Scratch, problem: Problem) -> Matrix:
    return complex_matrix(scratch, problem.columns.rows, problem.streams)


@routine
def constraint_rows(problem: Problem) -> int:
    return problem.users + len(problem.edges)


@routine
def rows_of(matrix: Matrix, top: int, bottom: int) -> Matrix:
    return part(matrix, top, bottom, 0, matrix.columns)


@routine
def columns_of(matrix: Matrix, left: int, right: int) -> Matrix:
    return part(matrix, 0, matrix.rows, left, right)


@routine
def _station_basis(basis: Basis, task: Task, station: int) -> Basis:
    """It has no reflectors where the reduction would not make the station smaller."""
    top, bottom = task.edges[station], task.edges[station + 1]
    reduced = bottom - top < task.antenna_edges[station + 1] - task.antenna_edges[station]
    return Basis(rows_of(basis.reflectors, top, bottom if reduced else top), basis.overlaps)


@routine
def _fill_covariances(problem: Problem) -> None:
    columns, size = problem.columns, problem.columns.rows
    for k in range(problem.covariances.rows // size):
        first = problem.users + k * problem.deviations
        for i in range(size):
            for j in range(i + 1):
                total = columns[i, k] * conjugate(columns[j, k])
                for r in range(first, first + problem.deviations):
                    total = add_product(total, columns[i, r], conjugate(columns[j, r]))
                problem.covariances[k * size + i, j] = total


@routine
def load_problem(problem: Problem, antennas: Antennas, batch: Batch, task: Task, group: Group) -> None:
    unreduced, stage, columns, _, basis = antennas
    users, deviations, vectors = problem.users, problem.deviations, task.vectors.shape[2]
    for k in range(users):
        problem.white[k] = sphere.load_channel(stage, batch, group, k)
    row_products(unreduced.channel_products, adjoint(sphere.channels_of(unreduced)))
    if task.metric == CRLB:
        sphere.load_targets(unreduced, stage, batch, group)
    sphere.load_weights_and_bounds(unreduced, batch, group)
    problem.bounds[users] = gather(task.ceiling, group, 0)
    for i in range(columns.rows):
        antenna = task.order[i]
        for r in range(vectors):
            stage.columns[antenna, users + r] = gather(task.vectors, group, antenna * vectors + r)
        for k in range(users):
            columns[i, k] = stage.columns[antenna, k]
        for j in range(users * (1 + deviations), columns.columns):
            columns[i, j] = stage.columns[antenna, j - users * deviations]
    for k in range(users):
        factor = sqrt(gather(batch.power, group, 0) / gather(batch.comm_noise, group, k))
        for r in range(deviations):
            for i in range(columns.rows):
                entry = gather(
                    batch.channel_deviations, group, (r * columns.rows + task.order[i]) * users + k
                )
                columns[i, users + k * deviations + r] = factor * entry
    for station in range(len(task.shares)):
        own = rows_of(columns, task.antenna_edges[station], task.antenna_edges[station + 1])
        factorise(own, _station_basis(basis, task, station))
        copy(rows_of(problem.columns, task.edges[station], task.edges[station + 1]), own)
    _fill_covariances(problem)


@routine
def reduce_beams(beams: Matrix, antennas: Antennas, task: Task) -> None:
    """The coordinates of the beams in `antennas.stage`. What lies outside the span only wastes power."""
    for i in range(antennas.beams.rows):
        for j in range(beams.columns):
            antennas.beams[i, j] = antennas.stage.beams[task.order[i], j]
    for station in range(len(task.shares)):
        own = rows_of(antennas.beams, task.antenna_edges[station], task.antenna_edges[station + 1])
        into_basis(own, _station_basis(antennas.basis, task, station))
        copy(rows_of(beams, task.edges[station], task.edges[station + 1]), own)


@routine
def store_beams(
    out: np.ndarray, beams: Matrix, antennas: Antennas, power: np.ndarray, task: Task, group: Group
) -> None:
    """out: the batch's beamformers in √watts."""
    fill(antennas.beams, 0.0)
    for station in range(len(task.shares)):
        own = rows_of(antennas.beams, task.antenna_edges[station], task.antenna_edges[station + 1])
        reduced = rows_of(beams, task.edges[station], task.edges[station + 1])
        copy(rows_of(own, 0, reduced.rows), reduced)
        out_of_basis(own, _station_basis(antennas.basis, task, station))
    factor = sqrt(gather(power, group, 0))
    for i in range(antennas.beams.rows):
        for j in range(beams.columns):
            scatter(out, group, task.order[i] * beams.columns + j, factor * antennas.beams[i, j])
