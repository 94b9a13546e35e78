"""A group of scenes as matrices with unit power and unit noise, and beamformers into and out of them."""

from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.physics.reduction import Basis, factorise, into_basis, out_of_basis
from unfold.kernels.physics.steering import (
    DIRECTION_ROWS,
    describe_directions,
    fill_receive_products,
    fill_steering,
)
from unfold.kernels.simd.algebra import copy, fill, row_products
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import sqrt, squared
from unfold.kernels.simd.matrix import DENSE, Matrix, adjoint, part, with_band
from unfold.kernels.simd.memory import (
    Group,
    Scratch,
    complex_matrix,
    gather,
    real_matrix,
    release_all,
    scatter,
)

COMM, SENSING = 0, 1


class Problem(NamedTuple):
    """What the objective needs. A "direction" is a column of [A, Ȧθ, Ȧφ]."""

    columns: Matrix  # N = [H, A, Ȧθ, Ȧφ]: [dimensions, users + directions], triangular if reduced
    channel_products: Matrix  # HᴴH
    receive_products: Matrix  # [directions, directions]
    crlb_weights: Matrix  # [1, directions + targets]: see `fisher.py`
    weights: Matrix  # δc at COMM and δs at SENSING
    users: int
    targets: int
    streams: int
    per_antenna: bool


class Stage(NamedTuple):
    """What is needed only on the way in and out, at the antennas' dimension."""

    columns: Matrix
    beams: Matrix
    basis: Basis
    directions: Matrix
    reflections: Matrix


@routine
def new_problem(scratch: Scratch, batch: Batch, job: Job, output: Output) -> tuple[Problem, Stage]:
    """The first matrices that a kernel takes from its scratch array."""
    release_all(scratch)
    _, antennas, users = batch.channels.shape
    targets, streams = batch.azimuth.shape[1], output.beamformer.shape[2]
    directions = (3 - int(batch.known_zenith)) * targets
    count = users + directions
    dimensions = min(antennas, count) if job.reduce else antennas
    stage = Stage(
        complex_matrix(scratch, antennas, count),
        complex_matrix(scratch, antennas, streams),
        Basis(
            complex_matrix(scratch, dimensions if job.reduce else 0, antennas),
            complex_matrix(scratch, 1, max(count, streams)),
        ),
        complex_matrix(scratch, DIRECTION_ROWS, directions),
        complex_matrix(scratch, 1, targets),
    )
    problem = Problem(
        with_band(part(stage.columns, 0, dimensions, 0, count), 0 if job.reduce else DENSE),
        complex_matrix(scratch, users, users),
        complex_matrix(scratch, directions, directions),
        real_matrix(scratch, 1, directions + targets),
        real_matrix(scratch, 1, 2),
        users,
        targets,
        streams,
        job.per_antenna,
    )
    return problem, stage


@routine
def new_beams(scratch: Scratch, problem: Problem) -> Matrix:
    return complex_matrix(scratch, problem.columns.rows, problem.streams)


@routine
def channels_of(problem: Problem) -> Matrix:
    return part(problem.columns, 0, problem.columns.rows, 0, problem.users)


@routine
def steering_of(problem: Problem) -> Matrix:
    return part(problem.columns, 0, problem.columns.rows, problem.users, problem.columns.columns)


@routine
def load_problem(problem: Problem, stage: Stage, batch: Batch, job: Job, group: Group) -> None:
    users, antennas, directions = problem.users, stage.columns.rows, stage.directions.columns
    (tx_horizontal, tx_vertical), (rx_horizontal, rx_vertical) = batch.tx_array, batch.rx_array
    power = gather(batch.power, group, 0)
    problem.weights[COMM] = gather(batch.comm_weight, group, 0)
    problem.weights[SENSING] = gather(batch.sensing_weight, group, 0)
    for user in range(users):
        factor = sqrt(power / gather(batch.comm_noise, group, user))
        for antenna in range(antennas):
            stage.columns[antenna, user] = factor * gather(batch.channels, group, antenna * users + user)

    fill(problem.crlb_weights, 1.0)
    for target in range(problem.targets):
        stage.reflections[target] = gather(batch.reflection, group, target)
        weight = 4.0 * squared(stage.reflections[target])
        problem.crlb_weights[target] = problem.crlb_weights[directions + target] = weight
    gain = 2.0 * gather(batch.snapshots, group, 0) * power / gather(batch.radar_noise, group, 0)
    describe_directions(stage.directions, batch, group)
    fill_receive_products(
        problem.receive_products, stage.directions, stage.reflections, gain, rx_horizontal, rx_vertical
    )
    steering = part(stage.columns, 0, antennas, users, users + directions)
    fill_steering(steering, stage.directions, tx_horizontal, tx_vertical)
    factorise(stage.columns, stage.basis)
    row_products(problem.channel_products, adjoint(channels_of(problem)))


@routine
def load_beams(beams: Matrix, stage: Stage, batch: Batch, job: Job, group: Group) -> None:
    """The coordinates of the job's start. What lies outside the span only wastes power."""
    factor = 1.0 / sqrt(gather(batch.power, group, 0))
    for i in range(stage.beams.rows):
        for j in range(beams.columns):
            stage.beams[i, j] = factor * gather(job.start, group, i * beams.columns + j)
    into_basis(stage.beams, stage.basis)
    copy(beams, stage.beams)


@routine
def store_beams(output: Output, beams: Matrix, stage: Stage, batch: Batch, group: Group) -> None:
    fill(stage.beams, 0.0)
    copy(part(stage.beams, 0, beams.rows, 0, beams.columns), beams)
    out_of_basis(stage.beams, stage.basis)
    factor = sqrt(gather(batch.power, group, 0))
    for i in range(stage.beams.rows):
        for j in range(beams.columns):
            scatter(output.beamformer, group, i * beams.columns + j, factor * stage.beams[i, j])
