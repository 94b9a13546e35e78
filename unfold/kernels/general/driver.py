"""The loop that both general kernels share: load, start, then evaluate and advance until the method is done.

A metric that is a FUNCTION is computed by the caller, for the whole batch at once. So a kernel must be able
to stop before any evaluation, and go on at its next call. Everything that it knows therefore lives in its
scratch array, where each group of scenes then has a place of its own.
"""

import math
from typing import Any, NamedTuple

from unfold.kernels.arguments import Batch, Job, Output, Sizes
from unfold.kernels.general.balance import Balance, balance_users, new_balance
from unfold.kernels.general.constraints import Rows, meets_constraints, new_rows
from unfold.kernels.general.metric import gains_from_power, new_metric
from unfold.kernels.general.objective import Metrics, Point, evaluate, is_identifiable, new_point
from unfold.kernels.general.problem import (
    CRLB,
    FUNCTION,
    HEADROOM,
    MEASURE,
    SOLVE,
    Problem,
    Task,
    load_problem,
    new_beams,
    new_problem,
    store_beams,
)
from unfold.kernels.general.restoration import begin_balanced, load_start, restore
from unfold.kernels.general.structure import Structure, new_structure
from unfold.kernels.physics.links import RATE
from unfold.kernels.physics.problem import sizes_of
from unfold.kernels.physics.start import new_start
from unfold.kernels.physics.status import STRONGEST, status_of
from unfold.kernels.simd.algebra import column_of, copy_where, fill, inner
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group, Scratch, group_at, real_matrix, scatter, taken
from unfold.model.constants import ENOUGH_HEADROOM, NEARLY_FULL

VALUE, COST, USABLE, RANK, RESIDUAL, UNFINISHED, ITERATIONS, SCALE_UP, EVALUATIONS = range(9)
"""The places in a result. RANK is 0 for a point that misses a constraint, and else 2 or more."""


class Work(NamedTuple):
    """What both methods use. They evaluate `point`, and keep their best restored one."""

    point: Point
    spare: Point
    rows: Rows
    structure: Structure
    balance: Balance
    best: Matrix  # its beams,
    rates: Matrix  # rates
    result: Matrix  # and numbers


@routine
def restore_point(work: Work, problem: Problem) -> None:
    restore(work.point, work.spare, work.balance, problem, work.result[SCALE_UP] > 0.5)


@routine
def _falls_short(point: Point, problem: Problem) -> Mask:
    """Of the full power that the metric asks for."""
    short = zero(point.powers) > 0.0
    for station in range(len(problem.shares) if problem.full_power else 0):
        short |= point.powers[station] < (1.0 - NEARLY_FULL) * problem.shares[station]
    return short


@routine
def keep_if_better(
    work: Work, metrics: Metrics, problem: Problem, residual: Real, far: Mask, exact: bool
) -> None:
    """Let the evaluated point replace the best.

    For the `exact` solver a loss that is only rounding is none. Under `full_power` it keeps its latest point
    that is full, since an earlier one may owe its lower cost to a little missing power.
    """
    result, links, short = work.result, work.point.links, _falls_short(work.point, problem)
    rank = where(is_identifiable(metrics, problem), 3.0, 2.0)
    rank = where(
        meets_constraints(links, metrics, problem), rank + where(short, 0.0, 0.5 if exact else 0.0), 0.0
    )
    gain = metrics.value - result[VALUE] + (1e-13 if exact else 0.0) * (abs(metrics.value) + metrics.size)
    later_counts = (rank < 1.0) | (zero(result) + (1.0 if exact and problem.full_power else 0.0) > 0.5)
    better = (rank > result[RANK]) | (~(rank < result[RANK]) & ((gain > 0.0) | later_counts))
    better &= (metrics.unit > 0.0) | (result[RANK] < -0.5)  # False for NaN.
    copy_where(work.best, better, work.point.beams)
    for k in range(problem.users):
        work.rates[k] = where(better, links[RATE, k], work.rates[k])
    usable, unfinished = where(metrics.usable, 1.0, 0.0), where(far | short, 1.0, 0.0)
    for place, value in enumerate((metrics.value, metrics.cost, usable, rank, residual, unfinished)):
        result[place] = where(better, value, result[place])


@routine
def _store_result(output: Output, work: Work, problem: Problem, job: Job, group: Group) -> None:
    """The cost goes in place of the CRLB."""
    result, sum_rate = work.result, zero(work.result)
    finished = (result[UNFINISHED] < 0.5) & ~(result[RESIDUAL] > job.tolerance)
    for k in range(problem.users):
        scatter(output.rates, group, k, work.rates[k])
        sum_rate += work.rates[k]
        finished &= inner(column_of(problem.columns, k), column_of(problem.columns, k)) < STRONGEST
    usable = result[USABLE] > 0.5
    identifiable = usable | ~(problem.weights[problem.users] > 0.0)
    scatter(output.sum_rate, group, 0, sum_rate)
    scatter(output.crlb, group, 0, where(usable, result[COST], math.inf))
    scatter(output.objective, group, 0, where(identifiable, result[VALUE], -math.inf))
    scatter(output.iterations, group, 0, result[ITERATIONS])
    scatter(output.residual, group, 0, result[RESIDUAL])
    scatter(output.status, group, 0, status_of(result[RANK] > 1.0, identifiable, finished))


@routine
def _sizes(batch: Batch, job: Job, output: Output, task: Task) -> Sizes:
    """Another metric's vectors take the place of the targets' steering vectors."""
    sizes, vectors = sizes_of(batch, job, output), task.vectors.shape[2]
    if task.metric == CRLB:
        return sizes
    return Sizes(
        sizes.antennas,
        sizes.users,
        vectors,
        vectors,
        sizes.streams,
        sizes.tx_array,
        sizes.rx_array,
        0,
        sizes.reduce,
        sizes.per_antenna,
    )


def driver_for(new_state: Any, advance: Any) -> Any:
    """`advance(state, work, metrics, problem, job, task, extra)` gets the metrics of `work.point`.

    It either puts the next beams there and returns true, or returns false at its end.
    """

    @routine
    def run_group(
        scratch: Scratch, batch: Batch, job: Job, output: Output, task: Task, extra: Any, first: int
    ) -> int:
        """Returns how much scratch it needs, and does no more if `first` is negative."""
        problem, antennas = new_problem(scratch, _sizes(batch, job, output, task), batch, task)
        start, metric = new_start(scratch, antennas.problem), new_metric(scratch, antennas.problem)
        work = Work(
            new_point(scratch, problem),
            new_point(scratch, problem),
            new_rows(scratch, problem),
            new_structure(scratch, problem),
            new_balance(scratch, problem),
            new_beams(scratch, problem),
            real_matrix(scratch, 1, problem.users),
            real_matrix(scratch, 1, EVALUATIONS + 1),
        )
        state = new_state(scratch, problem, extra)
        if first < 0:
            return taken(scratch)
        group, beams = group_at(scratch, first, len(batch.power)), work.point.beams
        answered = task.waiting[first] > 0
        if not answered:
            load_problem(problem, antennas, batch, task, group)
            load_start(beams, start, antennas, batch, job, task, group)
            fill(work.result, 0.0)
            work.result[RANK], work.result[SCALE_UP] = -1.0, where(gains_from_power(task, group), 1.0, 0.0)
            if task.purpose != MEASURE:
                balance_users(
                    work.balance, work.structure.inverse, problem, ENOUGH_HEADROOM * (task.purpose == SOLVE)
                )
                scatter(output.objective, group, 0, work.balance.headroom[0])
                if task.purpose == HEADROOM:
                    return taken(scratch)
                if not len(job.start):
                    begin_balanced(beams, work.point.powers, work.balance, problem)
                restore_point(work, problem)
        running = True
        while running and (answered or task.metric != FUNCTION):
            metrics = evaluate(work.point, metric, problem, task, group, batch.power)
            running, answered = advance(state, work, metrics, problem, job, task, extra), False
            work.result[EVALUATIONS] += 1.0
        if not running:
            _store_result(output, work, problem, job, group)
            for row in range(task.prices.shape[1]):
                scatter(task.prices, group, row, work.rows.shares[row])
        store_beams(output.beamformer, beams if running else work.best, antennas, batch.power, task, group)
        scatter(task.waiting, group, 0, zero(work.result) + (1.0 if running else -1.0))
        return taken(scratch)

    @routine
    def drive(scratch: Scratch, batch: Batch, job: Job, output: Output, task: Task, extra: Any) -> int:
        lanes = len(group_at(scratch, 0, 1))
        each = run_group(scratch[0:], batch, job, output, task, extra, -1)
        apart = each if task.metric == FUNCTION else 0
        needed = each + apart * ((len(batch.power) - 1) // lanes)
        if needed <= len(scratch):
            for first in range(0, len(batch.power), lanes):
                if task.waiting[first] >= 0:
                    run_group(scratch[first // lanes * apart :], batch, job, output, task, extra, first)
        return needed

    return drive
