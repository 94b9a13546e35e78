"""A group of scenes as matrices with unit power and unit noise, and beamformers into and out of them."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.arguments import Batch, Job, Output, Sizes
from unfold.kernels.physics.reduction import Basis, factorise, into_basis, out_of_basis
from unfold.kernels.physics.steering import (
    DIRECTION_ROWS,
    describe_directions,
    fill_receive_products,
    fill_steering,
    fill_wave_products,
    fill_wavefronts,
)
from unfold.kernels.simd.algebra import column_of, copy, fill, inner, row_products, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, sqrt, squared
from unfold.kernels.simd.matrix import DENSE, Matrix, adjoint, part, with_band, zero
from unfold.kernels.simd.memory import (
    Group,
    Scratch,
    complex_matrix,
    gather,
    real_matrix,
    release_all,
    scatter,
)


class Problem(NamedTuple):
    """What the objective needs. A "direction" is a column of A or of one of its derivatives Ȧ."""

    columns: Matrix  # N = [H, A, Ȧ]: [dimensions, users + directions], triangular if reduced
    channel_products: Matrix  # HᴴH
    receive_products: Matrix  # [directions, directions]
    crlb_weights: Matrix  # [1, directions + targets]: see `metric.py`
    weights: Matrix  # [1, users + 1]: δc·u_k, and last δs
    bounds: Matrix  # [1, users + 1]: the floors γ_k, and last 1/C; zero where there is none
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
    received: Matrix  # [B, Ḃ], where the receive antennas have positions
    sizes: Sizes


@routine
def sizes_of(batch: Batch, job: Job, output: Output) -> Sizes:
    _, antennas, users = batch.channels.shape
    targets, streams = batch.azimuth.shape[1], output.beamformer.shape[2]
    blocks = 3 - int(batch.known_zenith) + int(len(batch.target_distance) > 0)
    return Sizes(
        antennas,
        users,
        targets,
        blocks * targets,
        streams,
        batch.tx_array,
        batch.rx_array,
        len(batch.rx_positions),
        job.reduce,
        job.per_antenna,
    )


@routine
def new_problem(scratch: Scratch, sizes: Sizes) -> tuple[Problem, Stage]:
    """The first matrices that a kernel takes from its scratch array."""
    release_all(scratch)
    antennas, users, targets, directions = sizes.antennas, sizes.users, sizes.targets, sizes.directions
    count = users + directions
    dimensions = min(antennas, count) if sizes.reduce else antennas
    stage = Stage(
        complex_matrix(scratch, antennas, count),
        complex_matrix(scratch, antennas, sizes.streams),
        Basis(
            complex_matrix(scratch, dimensions if sizes.reduce else 0, antennas),
            complex_matrix(scratch, 1, max(count, sizes.streams)),
        ),
        complex_matrix(scratch, DIRECTION_ROWS, directions),
        complex_matrix(scratch, 1, targets),
        complex_matrix(scratch, sizes.receivers, directions),
        sizes,
    )
    problem = Problem(
        with_band(part(stage.columns, 0, dimensions, 0, count), 0 if sizes.reduce else DENSE),
        complex_matrix(scratch, users, users),
        complex_matrix(scratch, directions, directions),
        real_matrix(scratch, 1, directions + targets),
        real_matrix(scratch, 1, users + 1),
        real_matrix(scratch, 1, users + 1),
        users,
        targets,
        sizes.streams,
        sizes.per_antenna,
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
def optional(field: np.ndarray, group: Group, offset: int, neutral: Real) -> Real:
    return gather(field, group, offset) if len(field) else neutral


@routine
def load_weights_and_bounds(problem: Problem, batch: Batch, group: Group) -> None:
    users, comm_weight = problem.users, gather(batch.comm_weight, group, 0)
    none, one = 0.0 * comm_weight, 0.0 * comm_weight + 1.0
    for user in range(users):
        problem.weights[user] = comm_weight * optional(batch.user_weights, group, user, one)
        problem.bounds[user] = optional(batch.min_sinr, group, user, none)
    problem.weights[users] = gather(batch.sensing_weight, group, 0)
    problem.bounds[users] = 1.0 / gather(batch.max_crlb, group, 0) if len(batch.max_crlb) else none


@routine
def _load_variance_weights(problem: Problem, stage: Stage, batch: Batch, group: Group) -> None:
    targets, directions, one = problem.targets, stage.directions.columns, zero(problem.weights) + 1.0
    for m in range(targets):
        weight = 4.0 * squared(stage.reflections[m]) * optional(batch.reflection_weight, group, m, one)
        problem.crlb_weights[m] = problem.crlb_weights[directions + m] = weight
        for direction in range(targets + m, directions, targets):
            problem.crlb_weights[direction] = optional(batch.angle_weight, group, m, one)
        if len(batch.target_distance):  # The unknown is ln d.
            weight = squared(gather(batch.target_distance, group, m))
            problem.crlb_weights[directions - targets + m] = weight * optional(
                batch.distance_weight, group, m, one
            )


@routine
def load_targets(problem: Problem, stage: Stage, batch: Batch, group: Group) -> None:
    """All that the CRLB needs."""
    gain = (
        2.0
        * gather(batch.snapshots, group, 0)
        * gather(batch.power, group, 0)
        / gather(batch.radar_noise, group, 0)
    )
    sizes, products = stage.sizes, problem.receive_products
    steering = part(stage.columns, 0, sizes.antennas, sizes.users, stage.columns.columns)
    for target in range(problem.targets):
        stage.reflections[target] = gather(batch.reflection, group, target)
    if sizes.tx_array[0] or sizes.rx_array[0]:
        describe_directions(stage.directions, problem.targets, batch, group)
    if sizes.tx_array[0]:
        fill_steering(steering, stage.directions, *sizes.tx_array)
    else:
        fill_wavefronts(steering, batch.tx_positions, 1.0, batch, group)
    if sizes.rx_array[0]:
        fill_receive_products(products, stage.directions, stage.reflections, gain, *sizes.rx_array)
    else:
        fill_wavefronts(stage.received, batch.rx_positions, -1.0, batch, group)
        fill_wave_products(products, stage.received, stage.reflections, gain)
    _load_variance_weights(problem, stage, batch, group)


@routine
def load_channel(stage: Stage, batch: Batch, group: Group, user: int) -> Real:
    """h_k at unit power and unit noise. Returns the white error's power per antenna, nmse_k·‖h_k‖²/Nt."""
    factor = sqrt(gather(batch.power, group, 0) / gather(batch.comm_noise, group, user))
    channel = column_of(stage.columns, user)
    for antenna in range(channel.rows):
        channel[antenna, 0] = factor * gather(batch.channels, group, antenna * stage.sizes.users + user)
    if not len(batch.channel_nmse):
        return zero(channel).real
    return gather(batch.channel_nmse, group, user) * inner(channel, channel) / channel.rows


@routine
def load_problem(problem: Problem, stage: Stage, batch: Batch, group: Group) -> None:
    for user in range(problem.users):
        white = load_channel(stage, batch, group, user)
        if len(batch.channel_nmse):  # At full power a white error is only more noise.
            scale(column_of(stage.columns, user), 1.0 / sqrt(1.0 + white))
    load_targets(problem, stage, batch, group)
    load_weights_and_bounds(problem, batch, group)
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
