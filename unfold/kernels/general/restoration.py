"""What makes the floors and the limits a guarantee, and the first point that meets them.

The limits are convex, and so is each floor once every balanced beam is turned to the phase of its user's
gain. So a point within the limits can move toward the balanced beams until all floors hold.
"""

import math

from unfold.kernels.arguments import Batch, Job
from unfold.kernels.general.balance import NOISE, Balance
from unfold.kernels.general.constraints import Rows
from unfold.kernels.general.links import project_beams, unwanted_product
from unfold.kernels.general.objective import Point
from unfold.kernels.general.power import fill_powers, keep_limits
from unfold.kernels.general.problem import MEASURE, Antennas, Problem, Task, reduce_beams
from unfold.kernels.physics.constraints import first_crossing
from unfold.kernels.physics.links import INTERFERENCE
from unfold.kernels.physics.problem import load_beams
from unfold.kernels.physics.start import Start, fill_start, load_left_out
from unfold.kernels.simd.algebra import add_scaled, column_of, inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, smaller
from unfold.kernels.simd.lanes import Mask, dot, sqrt, squared, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group
from unfold.model.constants import (
    FIRST_CEILING_MULTIPLIER,
    FLOOR_MARGIN,
    FLOOR_ROUNDING,
    FULL_POWER_PASSES,
    TINY,
)


@routine
def _restore_floors(point: Point, change: Point, balance: Balance, problem: Problem) -> None:
    """`change` is overwritten with the way from the point to the balanced beams."""
    beams, gains, none = point.beams, point.projections, zero(point.links)
    project_beams(gains, problem, beams)
    for j in range(problem.streams):
        for i in range(beams.rows):
            change.beams[i, j] = -beams[i, j]
        if j < problem.users:
            power = squared(gains[j, j])
            phase = where(power > TINY, gains[j, j] / sqrt(power), 1.0)
            for i in range(beams.rows):
                change.beams[i, j] += phase * balance.beams[i, j]
    project_beams(change.projections, problem, change.beams)
    moves, share = change.projections, where(balance.headroom[0] < 1.0, 1.0, none)
    square, across, power = inner(change.beams, change.beams), inner(beams, change.beams), inner(beams, beams)
    for k in range(problem.users):
        channel, white = column_of(problem.columns, k), problem.white[k]
        floor = problem.bounds[k] * (1.0 + FLOOR_MARGIN + FLOOR_ROUNDING * sqrt(inner(channel, channel)))
        a = squared(moves[k, k]) - floor * (unwanted_product(moves, moves, problem, k) + white * square)
        b = dot(gains[k, k], moves[k, k]) - floor * (
            unwanted_product(gains, moves, problem, k) + white * across
        )
        c = squared(gains[k, k]) - floor * (unwanted_product(gains, gains, problem, k) + white * power + 1.0)
        share = larger(first_crossing(a, b, c), share)
    add_scaled(beams, beams, share, change.beams)


@routine
def restore(point: Point, spare: Point, balance: Balance, problem: Problem, scale_up: Mask) -> None:
    """Bring the beams within the limits and up to the floors. Where those cannot be met, they are balanced.

    scale_up: where to go on until the fullest station is full, which only raises the SINRs.
    """
    for _ in range(FULL_POWER_PASSES if problem.full_power else 1):
        keep_limits(point.beams, problem)
        _restore_floors(point, spare, balance, problem)
    _, fullest = fill_powers(point.powers, point.beams, problem)
    scale(point.beams, where(scale_up, 1.0 / sqrt(fullest), 1.0))


@routine
def load_start(
    beams: Matrix, start: Start, antennas: Antennas, batch: Batch, job: Job, task: Task, group: Group
) -> None:
    """The job's start at the power that it has, or else regularised zero forcing at unit power."""
    stage, size = antennas.stage, zero(start.numbers) + 1.0
    if len(job.start):
        load_beams(antennas.beams, stage, batch, job, group)
        size = sqrt(inner(stage.beams, stage.beams))
    if task.purpose != MEASURE and (job.reseed or not len(job.start)):
        load_left_out(start, antennas.problem, job, group)
        fill_start(
            antennas.beams, start, antennas.problem, stage, batch, job, group, 1.0, 1.0, job.skip_absent
        )
        for i in range(stage.beams.rows):
            for j in range(stage.beams.columns):
                stage.beams[i, j] = size * antennas.beams[i, j]
    reduce_beams(beams, antennas, task)


@routine
def begin_balanced(beams: Matrix, powers: Matrix, balance: Balance, problem: Problem) -> None:
    """Give the users with a floor their balanced beams, and the other streams their share of the power."""
    floored = zero(powers)
    for k in range(problem.users):
        floored += where(problem.bounds[k] > 0.0, 1.0 / problem.streams, 0.0)
    _, fullest = fill_powers(powers, beams, problem)
    for j in range(problem.streams):
        for i in range(beams.rows):
            beams[i, j] *= 1.0 / sqrt(fullest)
        if j < problem.users:
            for i in range(beams.rows):
                beams[i, j] = where(problem.bounds[j] > 0.0, balance.beams[i, j] * sqrt(floored), beams[i, j])


@routine
def first_multipliers(rows: Rows, balance: Balance, links: Matrix, problem: Problem) -> None:
    """x_k = q_k·I_k/√headroom, and x_s = P_s·√d_s within limits, from the balancing's uplink."""
    one, users = zero(links) + 1.0, problem.users
    factor = 1.0 / sqrt(larger(balance.headroom[0], one))
    for k in range(users):
        rows.multipliers[k] = smaller(balance.uplink[k] * links[INTERFERENCE, k] * factor, 10.0 * one)
    rows.multipliers[users] = where(problem.bounds[users] < math.inf, FIRST_CEILING_MULTIPLIER, 0.0)
    for station in range(len(problem.shares)):
        noise = smaller(larger(sqrt(balance.stations[NOISE, station]), 0.3 * one), 3.0 * one)
        rows.multipliers[users + 1 + station] = problem.shares[station] * noise
