"""What `unfold solve` prints about a solution, as pairs of a label and a text."""

import math
from collections.abc import Iterator

import numpy as np

from unfold.methods.bounds import ErrorBounds
from unfold.scene import Scene
from unfold.scene.solution import Solution, Status
from unfold.studies.readable import readings, with_unit

Line = tuple[str, str]

STARVED_RATE = 0.01
"""Nats, which is an SINR of −20 dB."""
OPEN_GAP = 1e-3
"""A larger proven gap gets a hint."""


def user_lines(solution: Solution) -> Iterator[Line]:
    """The SINRs leave out the infeasible scenes, unless there are no others."""
    rate = np.mean(solution.sum_rate)
    yield "mean sum rate", f"{rate:.4f} nats, {rate / math.log(2):.4f} bit/s/Hz"
    if not solution.rates.size:
        return
    feasible = np.atleast_1d(solution.status != Status.INFEASIBLE)
    kept = feasible if feasible.any() else ~feasible
    lowest = np.atleast_2d(solution.sinr)[kept].min(axis=1)
    median = f"; {_decibels(np.median(lowest))} in the median scene" * (len(lowest) > 1)
    yield "lowest SINR", _decibels(lowest.min()) + median + ", without the infeasible" * (not kept.all())
    starved = np.atleast_2d(solution.rates)[kept] < STARVED_RATE
    count = f"{starved.sum()} of {starved.size} get less than {STARVED_RATE} nats"
    yield "starved users", count + "; to serve them all, try --set min_sinr=0dB" * bool(starved.any())


def sensing_lines(scenes: Scene, solution: Solution, bounds: ErrorBounds) -> Iterator[Line]:
    """The CRLB, and the median and the worst of each root CRLB over all targets."""
    yield "median CRLB", f"{np.median(solution.crlb):.5g}"
    for name, unit, values in readings(scenes, bounds):
        yield (
            f"{name} bound",
            f"median {with_unit(np.median(values), unit)}, worst {with_unit(values.max(), unit)}",
        )


def proof_lines(solution: Solution, lower_bound: np.ndarray, remedies: list[str]) -> Iterator[Line]:
    """crlb/bound − 1, over the scenes that have a bound and meet their constraints."""
    crlb, bound, status = np.atleast_1d(solution.crlb, lower_bound, solution.status)
    proven = (status != Status.INFEASIBLE) & (bound > 0)
    if not proven.any():
        return
    gaps = np.maximum(crlb[proven] / bound[proven] - 1, 0)
    among = f", in {len(gaps)} of the scenes" * (not proven.all())
    yield "proven gap", f"median {np.median(gaps):.1e}, worst {gaps.max():.1e} above the least CRLB{among}"
    if (count := np.count_nonzero(gaps > OPEN_GAP)) and remedies:
        yield "", f"above {OPEN_GAP:g} in {count} scene(s); try {', then '.join(remedies)}"


def _decibels(ratio: float) -> str:
    return f"{round(10 * math.log10(ratio), 2) + 0:.2f} dB" if ratio > 0 else "-inf dB"
