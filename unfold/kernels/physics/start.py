"""The first beamformer: regularised zero forcing with sensing columns, or the user's own."""

import math
from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, Stage, channels_of, load_beams, new_beams, steering_of
from unfold.kernels.simd.algebra import add_scaled, column_of, fill, inner, invert, multiply, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import (
    Mask,
    Real,
    add_product,
    any_lane,
    conjugate,
    phasor,
    sqrt,
    squared,
    where,
)
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.kernels.simd.memory import Group, Scratch, complex_matrix, gather, real_matrix
from unfold.model.constants import (
    BLOCKED_GAIN,
    DARK_LEAN,
    DARK_POWER,
    FAINT_POWER,
    LEFT_OUT_NORM,
    NULLING_ROUNDS,
    PARALLEL,
    RIDGE,
    TINY,
)


class Start(NamedTuple):
    left_out: Matrix  # [1, users]: 0 for a user in the start, or n for the n-th one left out of it
    numbers: Matrix  # [1, streams]: which sensing column each stream starts as; −1 for a served user
    mix: Matrix  # T: [directions, streams]
    inverse: Matrix  # [users, users]
    unwanted: Matrix  # [users, streams]
    solved: Matrix  # [users, streams]
    gains: Matrix  # [users, streams]
    spare: Matrix  # like W


@routine
def new_start(scratch: Scratch, problem: Problem) -> Start:
    users, streams = problem.users, problem.streams
    return Start(
        real_matrix(scratch, 1, users),
        real_matrix(scratch, 1, streams),
        complex_matrix(scratch, problem.receive_products.rows, streams),
        complex_matrix(scratch, users, users),
        complex_matrix(scratch, users, streams),
        complex_matrix(scratch, users, streams),
        complex_matrix(scratch, users, streams),
        new_beams(scratch, problem),
    )


@routine
def _is_blocked(products: Matrix, numbers: Matrix, user: int) -> Mask:
    """Whether the user has no channel, or only that of a better user who is served."""
    gain = products[user, user].real
    blocked = gain < BLOCKED_GAIN
    for other in range(products.rows):
        rival = products[other, other].real
        better = rival > gain * (PARALLEL if other < user else 1.0 / PARALLEL)
        blocked |= (
            (numbers[other] < 0.0) & better & (squared(products[user, other]) > PARALLEL * gain * rival)
        )
    return blocked


@routine
def load_left_out(start: Start, problem: Problem, job: Job, group: Group) -> None:
    """Those whom the job leaves out, unless they have a floor."""
    for k in range(problem.users):
        order = gather(job.left_out, group, k) if len(job.left_out) else zero(start.left_out)
        start.left_out[k] = where(problem.bounds[k] > 0.0, 0.0, order)


@routine
def _number_columns(numbers: Matrix, left_out: Matrix, problem: Problem) -> None:
    """The sensing streams come first, then the left-out users in their order, then the blocked ones."""
    users = problem.users
    for j in range(users, problem.streams):
        numbers[j] = j - users
    last = count = zero(numbers) + (problem.streams - users - 1)
    for k in range(users):
        order = left_out[k]
        numbers[k] = where(order > 0.0, last + order, -1.0)
        count += where(order > 0.0, 1.0, 0.0)
    for k in range(users):
        blocked = (numbers[k] < 0.0) & ~(problem.bounds[k] > 0.0)
        blocked &= _is_blocked(problem.channel_products, numbers, k)
        count += where(blocked, 1.0, 0.0)
        numbers[k] = where(blocked, count, numbers[k])


@routine
def _fill_mix(mix: Matrix, numbers: Matrix, steering: Matrix, targets: int) -> None:
    """Sensing column n mixes A by a column of the DFT matrix, and from n = M on the derivatives too."""
    fill(mix, 0.0)
    for j in range(mix.columns):
        number = numbers[j]
        if any_lane(number > -0.5):
            for p in range(targets):
                mix[p, j] = where(number > -0.5, phasor(number * (-2.0 * math.pi * p / targets)), 0.0)
        if any_lane(number > targets - 0.5):
            for p in range(targets, mix.rows):
                length = sqrt(1.0 + inner(column_of(steering, p), column_of(steering, p)))
                mix[p, j] = where(number > targets - 0.5, phasor(number * (p + 1.0)) / length, 0.0)


@routine
def _cancel(beams: Matrix, start: Start, problem: Problem) -> None:
    """beams ← beams − H·inverse·unwanted, over the served users."""
    for k in range(problem.users):
        for j in range(problem.streams):
            start.unwanted[k, j] = where(start.numbers[k] < 0.0, start.unwanted[k, j], 0.0)
    multiply(start.solved, start.inverse, start.unwanted)
    multiply(start.spare, channels_of(problem), start.solved)
    add_scaled(beams, beams, zero(start.numbers) - 1.0, start.spare)


@routine
def _zero_force(beams: Matrix, start: Start, problem: Problem, regulariser: Real) -> None:
    """beams ∝ (HHᴴ + ρ·max(K, 1)·I)⁻¹·[H, A·T] column by column, with the served users' H."""
    channels, numbers = channels_of(problem), start.numbers
    multiply(beams, steering_of(problem), start.mix)
    multiply(start.unwanted, adjoint(channels), beams)
    for k in range(problem.users):
        served = numbers[k] < 0.0
        for j in range(problem.users):
            start.inverse[k, j] = where(served, problem.channel_products[k, j], 0.0)
        start.inverse[k, k] = start.inverse[k, k] * (1.0 + RIDGE) + regulariser * problem.users
        start.unwanted[k, k] -= 1.0
    invert(start.inverse)
    _cancel(beams, start, problem)


@routine
def _keep_nulls(beams: Matrix, start: Start, problem: Problem) -> None:
    """Move toward equal rows, while the served users' interference stays what it is now."""
    project(beams, False)
    multiply(start.gains, adjoint(channels_of(problem)), beams)
    for _ in range(NULLING_ROUNDS):
        project(beams, problem.per_antenna)
        multiply(start.unwanted, adjoint(channels_of(problem)), beams)
        add_scaled(start.unwanted, start.unwanted, zero(start.numbers) - 1.0, start.gains)
        for k in range(problem.users):
            start.unwanted[k, k] = 0.0
        _cancel(beams, start, problem)


@routine
def _light_dark_targets(beams: Matrix, steering: Matrix, targets: int) -> None:
    for m in range(targets):
        power = zero(beams).real
        for j in range(beams.columns):
            projection = zero(beams)
            for i in range(beams.rows):
                projection = add_product(projection, conjugate(steering[i, m]), beams[i, j])
            power += squared(projection)
        if any_lane(power < DARK_POWER):
            for j in range(beams.columns):
                lean = where(power < DARK_POWER, DARK_LEAN, 0.0)
                add_scaled(column_of(beams, j), column_of(beams, j), lean, column_of(steering, m))


@routine
def _silence_absent_users(beams: Matrix, problem: Problem) -> None:
    """In a scene with floors, a user with neither a channel nor a floor gets a zero column."""
    has_floors = found = zero(problem.bounds) > 0.0
    for k in range(problem.users):
        has_floors |= problem.bounds[k] > 0.0
    for k in range(problem.users):
        absent = has_floors & ~(problem.bounds[k] > 0.0) & ~(problem.channel_products[k, k].real > 0.0)
        if any_lane(absent):
            scale(column_of(beams, k), where(absent, 0.0, 1.0))
            found |= absent
    if any_lane(found):
        scale(beams, where(found, 1.0 / sqrt(inner(beams, beams) + TINY), 1.0))


@routine
def fill_start(
    beams: Matrix,
    start: Start,
    problem: Problem,
    stage: Stage,
    batch: Batch,
    job: Job,
    group: Group,
    regulariser: float,
    sensing_norm: float,
    skip_absent: bool,
) -> None:
    """Fill `beams` with a start at full power, without the users of `start.left_out`."""
    _number_columns(start.numbers, start.left_out, problem)
    _fill_mix(start.mix, start.numbers, steering_of(problem), problem.targets)
    _zero_force(beams, start, problem, zero(start.numbers) + regulariser)
    if len(job.start):
        load_beams(start.spare, stage, batch, job, group)
    for j in range(problem.streams):
        column = column_of(beams, j)
        norm = where(start.numbers[j] < 0.0, 1.0, LEFT_OUT_NORM if j < problem.users else sensing_norm)
        if len(job.start):
            faint = inner(column_of(start.spare, j), column_of(start.spare, j)) < FAINT_POWER
            norm = where(faint, math.sqrt(FAINT_POWER) if job.reseed else 0.0, 0.0)
        scale(column, norm / sqrt(inner(column, column) + TINY))
    if len(job.start):
        add_scaled(beams, beams, zero(start.numbers) + 1.0, start.spare)
    elif problem.per_antenna:
        _keep_nulls(beams, start, problem)
    project(beams, problem.per_antenna)
    if job.reseed:
        _light_dark_targets(beams, steering_of(problem), problem.targets)
        project(beams, problem.per_antenna)
    if skip_absent:
        _silence_absent_users(beams, problem)
