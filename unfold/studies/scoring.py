"""How methods are measured against each other: the gap, its uncertainty, and the time."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.special import bdtr

from unfold.errors import StatusWarning
from unfold.methods.solving import solve
from unfold.methods.table import METHODS
from unfold.model.metrics import ALLOWED_MISS, objective_size, relative_gap, worst_miss
from unfold.model.outage import outage_probability
from unfold.scene.scene import Scene, batch_values, with_unchecked
from unfold.scene.solution import Score, Solution

RESAMPLES = 2000
MOST_OF_A_MEAN = 0.9
SHORTEST_TIMING = 0.05
"""Seconds. A faster call is repeated, since some systems count CPU time in steps of 16 ms."""


@contextmanager
def without_status_warnings() -> Iterator[None]:
    """For calls whose statuses go into a table, or do not matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatusWarning)
        yield


def misses(scenes: Scene, score: Score) -> np.ndarray:
    """`worst_miss`, but under `max_outage` a floor is missed by P/p − 1, which takes a `Solution`."""
    if scenes.max_outage is None:
        return worst_miss(scenes, score)
    assert isinstance(score, Solution)
    excess = outage_probability(scenes, score.beamformer) / batch_values(scenes, "max_outage") - 1
    of_ceiling = worst_miss(with_unchecked(scenes, min_sinr=None, max_outage=None), score)
    return np.maximum(excess.max(axis=1, initial=0), of_ceiling)


def feasible_objective(scenes: Scene, score: Score) -> np.ndarray:
    """The objective, or −∞ where a floor or the ceiling is missed. Returns [scenes]."""
    return np.where(misses(scenes, score) > ALLOWED_MISS, -np.inf, score.objective)


def best_objective(scenes: Scene, scores: Sequence[Score]) -> tuple[np.ndarray, np.ndarray]:
    """Each scene's best feasible objective, and the size against which a gap to it is measured."""
    objectives = np.array([feasible_objective(scenes, score) for score in scores])
    best = objectives.argmax(axis=0), np.arange(len(scenes))
    return objectives[best], np.array([objective_size(scenes, score) for score in scores])[best]


def gaps_to_best(scenes: Scene, scores: Sequence[Score]) -> np.ndarray:
    """(f* − f) / (δc·Σu·R* + δs·|cost*|), where * marks each scene's best score. Returns [scores, scenes].

    A score fails where it misses a floor or the ceiling, or where sensing has weight and its Fisher matrix
    is singular. The gap is infinite where only this score fails, and NaN where every one does.
    """
    objectives = np.array([feasible_objective(scenes, score) for score in scores])
    return relative_gap(objectives, *best_objective(scenes, scores))


def interval_of_mean(values: np.ndarray) -> tuple[float, float] | tuple[None, None]:
    """The 95% percentile bootstrap interval. One value, or an infinite one, gives none.

    A few scenes set the mean gap, so the normal approximation would often reach below zero.
    """
    if len(values) < 2 or not np.isfinite(values).all():
        return None, None
    generator = np.random.default_rng(0)
    means = [generator.choice(values, len(values)).mean() for _ in range(RESAMPLES)]
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


def interval_of_median(values: np.ndarray) -> tuple[float, float] | tuple[None, None]:
    """Two of the sorted values that hold the median with at least 95%, for any distribution. It takes six."""
    rank = np.count_nonzero(bdtr(np.arange(len(values)), len(values), 0.5) <= 0.025)
    ordered = np.sort(values)
    return (float(ordered[rank - 1]), float(ordered[-rank])) if rank else (None, None)


def scenes_behind_mean(values: np.ndarray) -> int:
    """The fewest values whose sizes make `MOST_OF_A_MEAN` of their sum, or the infinite ones. 0 for zeros."""
    sums = np.cumsum(np.sort(np.abs(values))[::-1])
    if not sums.any() or np.isinf(sums[-1]):
        return int(np.isinf(values).sum())
    return int(np.searchsorted(sums, MOST_OF_A_MEAN * sums[-1])) + 1


def standard_error(values: np.ndarray) -> float | None:
    """Of the mean. One value gives none."""
    return float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None


def warm_up(scenes: Scene, method: str, **options: Any) -> None:
    """Load and compile all that a method needs, and have it refuse now what it would refuse later."""
    if "max_iterations" in METHODS[method].options:
        options["max_iterations"] = 0
    with without_status_warnings():
        solve(scenes[:2], method, threads=1, **options)


def timed_solve(scenes: Scene, method: str, progress: bool = False, **options: Any) -> tuple[Solution, float]:
    """The solution of a method that is warmed up, and the CPU seconds per scene on one thread."""
    return timed(functools.partial(solve, method=method, **options), scenes, progress)


def timed(run: Callable[..., Solution], scenes: Scene, progress: bool) -> tuple[Solution, float]:
    """The same for a function that takes the scenes, `threads` and `progress` as `solve` does."""
    began, calls = time.process_time(), 1
    solution = run(scenes, threads=1, progress=progress)
    with without_status_warnings():
        while (seconds := time.process_time() - began) < SHORTEST_TIMING:
            run(scenes, threads=1)
            calls += 1
    return solution, seconds / (calls * len(scenes))
