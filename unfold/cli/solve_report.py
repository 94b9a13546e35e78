"""What `unfold solve` prints about a solution, as pairs of a label and a text."""

import math
from collections.abc import Iterator

import numpy as np

from unfold.methods.bounds import ErrorBounds
from unfold.model.metrics import relative_gap
from unfold.model.outage import outage_probability
from unfold.model.power import station_loads
from unfold.model.sensing_cost import cost_of
from unfold.scene.scene import Scene, batch_values
from unfold.scene.solution import Solution, Status
from unfold.studies.readable import readings, with_unit
from unfold.studies.scoring import MOST_OF_A_MEAN, scenes_behind_mean

Line = tuple[str, str]

STARVED_RATE = 0.01
"""Nats, which is an SINR of −20 dB."""
OPEN_GAP = 1e-3
"""A larger proven gap gets a hint."""


def channel_lines(scenes: Scene) -> Iterator[Line]:
    """What the design assumed of the channels of a batch."""
    if not scenes.users:
        return
    errors, nmse, deviations = [], batch_values(scenes, "channel_nmse"), scenes.channel_deviations
    if nmse.any():
        errors.append(f"an NMSE of {'up to ' * bool(np.ptp(nmse))}{_decibels(nmse.max())}")
    if deviations is not None and deviations.any():
        errors.append(f"{deviations.shape[1]} deviation(s) for each user")
    if errors:
        yield "channels", f"assumed to have {' and '.join(errors)}, which the SINRs count as interference"
    else:
        yield "channels", "assumed exact; for estimates, try --set channel_nmse=-20dB"


def user_lines(solution: Solution) -> Iterator[Line]:
    """The SINRs leave out the infeasible scenes, unless there are no others."""
    rate = np.mean(solution.sum_rate)
    median = f"; median {np.median(solution.sum_rate):.4f} nats" * (np.size(solution.sum_rate) > 1)
    yield "mean sum rate", f"{rate:.4f} nats, {rate / math.log(2):.4f} bit/s/Hz{median}"
    if not solution.rates.size:
        return
    kept = _feasible_or_all(solution)
    lowest = np.atleast_2d(solution.sinr)[kept].min(axis=1)
    median = f"; {_decibels(np.median(lowest))} in the median scene" * (len(lowest) > 1)
    yield "lowest SINR", _decibels(lowest.min()) + median + ", without the infeasible" * (not kept.all())
    starved = np.atleast_2d(solution.rates)[kept] < STARVED_RATE
    count = f"{starved.sum()} of {starved.size} get less than {STARVED_RATE} nats"
    yield "starved users", count + "; to serve them all, try --set min_sinr=0dB" * bool(starved.any())


def outage_lines(scenes: Scene, beamformer: np.ndarray, solution: Solution) -> Iterator[Line]:
    """The user of a batch who comes nearest to its `max_outage`, or goes furthest beyond it."""
    if scenes.max_outage is None:
        return
    kept = _feasible_or_all(solution)
    found, allowed = outage_probability(scenes[kept], beamformer[kept]), scenes.max_outage[kept]
    worst = np.argmax(found / allowed)
    text = f"{found.flat[worst]:.3%}, where max_outage is {100 * allowed.flat[worst]:.4g}%"
    yield "worst outage", text + ", without the infeasible" * (not kept.all())


def station_lines(scenes: Scene, beamformer: np.ndarray) -> Iterator[Line]:
    """The highest and the lowest load of any station in a batch."""
    if scenes.stations is None:
        return
    loads = station_loads(scenes, beamformer)
    scene, station = np.unravel_index(np.argmax(loads), loads.shape)
    where = f"station {station}" + f" in scene {scene}" * (len(scenes) > 1)
    yield "fullest station", f"{loads.max():.2%} of its limit, {where}; the emptiest {loads.min():.2%}"


def sensing_lines(scenes: Scene, solution: Solution, bounds: ErrorBounds) -> Iterator[Line]:
    """Another metric's cost, the CRLB, and the median and the worst of each root CRLB over all targets."""
    if cost := cost_of(scenes):
        yield "sensing cost", f"{cost.name}: {_median_and_mean(np.atleast_1d(solution.sensing_cost))}"
    yield "median CRLB", f"{np.median(solution.crlb):.5g}"
    for name, unit, values in readings(scenes, bounds):
        yield (
            f"{name} bound",
            f"median {with_unit(np.median(values), unit)}, worst {with_unit(values.max(), unit)}",
        )


def proof_lines(
    scenes: Scene, solution: Solution, lower_bound: np.ndarray, remedies: list[str]
) -> Iterator[Line]:
    """The gap of the scenes that have a bound and meet their constraints.

    It is crlb/bound − 1, and (cost − bound)/|cost| for another metric, whose cost may have any sign.
    """
    cost, bound, status = np.atleast_1d(solution.sensing_cost, lower_bound, solution.status)
    is_crlb = cost_of(scenes) is None
    proven = (status != Status.INFEASIBLE) & (bound > (0 if is_crlb else -np.inf))
    if not proven.any():
        return
    cost, bound = cost[proven], bound[proven]
    gaps = np.maximum(relative_gap(bound, cost, bound if is_crlb else np.abs(cost)), 0)
    least = f"above the least {'CRLB' if is_crlb else 'cost'}"
    among = f", in {len(gaps)} of the scenes" * (not proven.all())
    yield "proven gap", f"median {np.median(gaps):.1e}, worst {gaps.max():.1e} {least}{among}"
    if (count := np.count_nonzero(gaps > OPEN_GAP)) and remedies:
        yield "", f"above {OPEN_GAP:g} in {count} scene(s); try {', then '.join(remedies)}"


def _median_and_mean(values: np.ndarray) -> str:
    """It says so if a tenth of the scenes or less make the mean."""
    if len(values) == 1:
        return f"{values[0]:.5g}"
    text, behind = f"median {np.median(values):.5g}, mean {np.mean(values):.5g}", scenes_behind_mean(values)
    few = f"; {MOST_OF_A_MEAN:.0%} of the mean comes from {behind} of {len(values)} scenes"
    return text + few * (0 < 10 * behind <= len(values))


def _feasible_or_all(solution: Solution) -> np.ndarray:
    """A mask of the scenes that meet their constraints, or of all if none does."""
    feasible = np.atleast_1d(solution.status != Status.INFEASIBLE)
    return feasible if feasible.any() else ~feasible


def _decibels(ratio: float) -> str:
    return f"{round(10 * math.log10(ratio), 2) + 0:.2f} dB" if ratio > 0 else "-inf dB"
