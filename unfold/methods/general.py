"""Run the general kernels, which serve scenes with deviations, stations or another metric."""

from dataclasses import replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.kernels.general.lbfgs import general_lbfgs_kernel
from unfold.kernels.general.network import general_network_kernel
from unfold.kernels.general.problem import CRLB, FUNCTION, HEADROOM, LINEAR, MEASURE, SOLVE, Task
from unfold.kernels.launch import LIKELY_NEXT, batch_of, call, job_of, machine_code, new_output
from unfold.kernels.network.packing import Packed, pack_general
from unfold.kernels.simd.compiling import vector_width
from unfold.kernels.simd.memory import new_scratch
from unfold.model.metric_start import metric_start
from unfold.model.options import Options
from unfold.model.reduced import unknown_coordinates
from unfold.model.sensing_cost import FunctionCost, LinearCost, SensingCost, cost_of, with_cost
from unfold.scene.scene import Scene, batch_values, ceilings, power_limits, with_unchecked
from unfold.scene.solution import Solution, Status

_START_LAYERS = 24
"""Untrained ones, before L-BFGS where it has no start. At high SNR it would crawl without them."""
_UNTRAINED = pack_general(None, _START_LAYERS)
_LARGEST_SCRATCH = 2**32
"""In bytes, of a kernel's matrices for the fewest scenes that it takes at a time."""

LIKELY_NEXT[general_network_kernel] = [(general_lbfgs_kernel, 1)]


def _metric_kind(scenes: Scene) -> tuple[int, int]:
    """And how many vectors the reduced form must span for it."""
    if isinstance(cost := cost_of(scenes), LinearCost):
        return LINEAR, cost.values.shape[1]
    if cost is not None:
        return FUNCTION, scenes.antennas
    return CRLB, scenes.targets * (1 + len(unknown_coordinates(scenes)))


def _task(scenes: Scene, options: Options, purpose: int) -> Task:
    cost, count, antennas, users = cost_of(scenes), len(scenes), scenes.antennas, scenes.users
    if options.per_antenna:
        scenes = with_unchecked(scenes, stations=np.arange(antennas))
    (stations, shares), (kind, spanned) = power_limits(scenes), _metric_kind(scenes)
    streams, full_power = (
        users + options.sensing_streams,
        options.per_antenna or bool(cost and cost.full_power),
    )
    deviations = 0 if scenes.channel_deviations is None else scenes.channel_deviations.shape[-3]
    sizes = dimensions = np.bincount(stations)
    # Power outside the span helps to fill a limit, and a given beamformer is measured with all that it has.
    if not full_power and purpose != MEASURE:
        dimensions = np.minimum(sizes, spanned + users * (1 + deviations))
    if (needed := 64 * (2 + users * bool(deviations)) * int(dimensions.sum()) ** 2) > _LARGEST_SCRATCH:
        raise InputError(
            f"channel_deviations: with {users} users and {dimensions.sum()} dimensions their "
            f"covariances need {needed / 2**30:.0f} GiB, the limit is {_LARGEST_SCRATCH // 2**30} GiB"
        )
    vectors, values, least_slope = metric_start(scenes, cost, streams)
    return Task(
        purpose=purpose,
        metric=kind,
        full_power=full_power,
        order=np.argsort(stations, kind="stable"),
        antenna_edges=np.concatenate([[0], np.cumsum(sizes)]),
        edges=np.concatenate([[0], np.cumsum(dimensions)]),
        shares=shares,
        ceiling=np.array(ceilings(scenes)),
        least_slope=least_slope,
        vectors=vectors,
        values=values,
        cost=np.empty(count),
        gradient=np.empty((count * (kind == FUNCTION), antennas, streams), complex),
        waiting=np.zeros(count, np.int64),
        prices=np.empty((count, users + 1 + len(shares) if purpose == MEASURE else 0)),
    )


def _launch(kernel: Any, width: int, scenes: Scene, options: Options, task: Task, *extra: Any) -> Solution:
    """The result has the metric's cost in place of the CRLB too."""
    output = new_output(len(scenes), scenes.antennas, scenes.users, scenes.users + options.sensing_streams)
    arguments = (
        batch_of(scenes),
        job_of(replace(options, per_antenna=False), reduce=False),
        output,
        task,
        *extra,
    )
    entry = machine_code(kernel, width, None, *arguments)
    if not isinstance(cost := cost_of(scenes), FunctionCost):
        call(entry, width, *arguments)
        return Solution(*output)
    scratch, beamformer = new_scratch(entry(new_scratch(1, width), *arguments), width), output[4]
    entry(scratch, *arguments)
    index, selected, at_start = (
        np.arange(len(scenes)),
        cost,
        task.purpose == SOLVE and (kernel is general_network_kernel or options.reseed),
    )
    while len(waiting := np.flatnonzero(task.waiting > 0)):
        if len(waiting) < len(index):
            index, selected = waiting, cost.select(waiting)
        beams = beamformer[index]
        with np.errstate(invalid="ignore", over="ignore"):  # The kernel rejects such a point.
            task.cost[index], slope = selected.value_and_slope(beams @ beams.conj().mT)
            task.gradient[index] = slope @ beams
        if at_start:
            _require_usable_start(cost, task)
        at_start = False
        entry(scratch, *arguments)
    return Solution(*output)


def _require_usable_start(cost: SensingCost, task: Task) -> None:
    """An infinite cost is an answer, as the CRLB's at a singular point. NaN is a fault of the metric."""
    without_gradient = np.isfinite(task.cost) & ~np.isfinite(task.gradient).all(axis=(1, 2))
    for faulty, what in (
        (np.isnan(task.cost) | np.isneginf(task.cost), "cost"),
        (without_gradient, "gradient"),
    ):
        if faulty.any():
            raise InputError(
                f"metric {cost.name}: its {what} is NaN or infinite at the start of "
                f"{np.count_nonzero(faulty)} scene(s), expected finite numbers for any covariance"
            )


def _with_true_cost(scenes: Scene, cost: SensingCost, solution: Solution) -> Solution:
    """After a run on a smooth stand-in, which is never below the cost itself."""
    beams = solution.beamformer
    value = cost.value_and_slope(beams @ beams.conj().mT)[0]
    objective = solution.objective + batch_values(scenes, "sensing_weight") * (solution.sensing_cost - value)
    return replace(solution, crlb=value, sensing_cost=value, objective=objective)


def run_layers(scenes: Scene, options: Options, weights: Packed = _UNTRAINED) -> Solution:
    """A lone scene also takes the batch's kernel, which spares compiling a second."""
    cost = cost_of(scenes)
    smooth = scenes if cost is None else with_cost(scenes, cost.stages()[0])
    found = _launch(
        general_network_kernel, vector_width(), smooth, options, _task(smooth, options, SOLVE), weights
    )
    if cost is None or cost_of(smooth) is cost:
        return found
    found.status[found.status == Status.OK] = Status.NOT_CONVERGED
    return _with_true_cost(scenes, cost, found)


def run_lbfgs(scenes: Scene, options: Options) -> Solution:
    """One lane only, since every scene needs its own number of iterations."""
    cost, spent = cost_of(scenes), np.zeros(len(scenes), np.int64)
    if options.start is None:
        found = run_layers(scenes, replace(options, check_stationarity=False, early_stop=False))
        left, spent = max(options.max_iterations - _START_LAYERS, 0), found.iterations
        options = replace(options, start=found.beamformer, left_out=None, reseed=False, max_iterations=left)
    stages: list[Any] = [None] if cost is None else cost.stages()
    for stage in stages:
        smooth = with_cost(scenes, stage)
        share = replace(options, max_iterations=options.max_iterations // len(stages))
        found = _launch(general_lbfgs_kernel, 1, smooth, share, _task(smooth, options, SOLVE))
        options, spent = replace(options, start=found.beamformer, reseed=False), spent + found.iterations
    found.iterations = spent
    return found if cost is None or stages[-1] is cost else _with_true_cost(scenes, cost, found)


def measure(scenes: Scene, beamformer: np.ndarray, options: Options) -> tuple[Solution, np.ndarray]:
    """`beamformer` as a solution of no iterations, and the prices [scenes, rows] that fit it best.

    They are the objective's slopes by each ln SINR_k, by minus the cost, and by each −ln‖W_s‖², with the
    constraints' multipliers in them.
    """
    beamformer = np.ascontiguousarray(beamformer, complex)
    options = replace(
        options, sensing_streams=beamformer.shape[-1] - scenes.users, start=beamformer, left_out=None
    )
    task = _task(scenes, options, MEASURE)
    found = _launch(general_network_kernel, vector_width(), scenes, options, task, _UNTRAINED)
    return replace(found, beamformer=beamformer), task.prices


def find_headroom(scenes: Scene) -> np.ndarray:
    """Returns [scenes]."""
    scenes, options = with_cost(scenes, None), Options(1)
    task = _task(scenes, options, HEADROOM)
    return _launch(general_network_kernel, vector_width(), scenes, options, task, _UNTRAINED).objective
