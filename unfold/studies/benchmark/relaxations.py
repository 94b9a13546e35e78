"""Stations and other metrics: the network and L-BFGS against the semidefinite relaxation in CVXPY."""

import functools
import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

from unfold.methods.baselines.sdr import relax
from unfold.methods.solver import Solver
from unfold.methods.solving import evaluate, solve
from unfold.metrics import Linear
from unfold.model.metrics import floors_reached
from unfold.model.power import in_watts
from unfold.model.sensing_cost import with_metric
from unfold.model.steering import steering_vectors
from unfold.scene import Scene
from unfold.scene.solution import Status
from unfold.studies.benchmark.setting import FLOORS, Section, Sizes, micro, sector_scenes
from unfold.studies.benchmark.timing import seconds, side_by_side
from unfold.studies.experiments.pattern import TARGETS_DEG, pattern_metric
from unfold.studies.scoring import gaps_to_best

_SOLVERS = {"CLARABEL": 200, "SCS": 100_000}
"""With the most iterations of each."""
_NEARLY_MET = 0.99
"""A solver meets the floors if every SINR reaches this share of its floor, before any restoration."""


def _problems(count: int) -> Iterator[tuple[str, Scene, Any]]:
    """Each with its metric."""
    yield "A limit on each of 16 amplifiers", sector_scenes(count, stations="each", **FLOORS), None

    line = {
        "tx_array": (10, 1),
        "users": 2,
        "targets": 3,
        "known_zenith": True,
        "power": 1,
        "comm_noise": 0.01,
    }
    scenes = sector_scenes(min(count, 32), stations="each", **FLOORS | line | {"min_sinr": "20dB"})
    scenes = scenes.replace(azimuth=np.radians(TARGETS_DEG), zenith=[np.pi / 2] * 3)
    yield "A pattern match on a line of 10", scenes, pattern_metric()

    scenes = sector_scenes(
        count, tx_array=(16, 2), users=5, targets=1, stations="2x16", power=0.002, **FLOORS | {"min_sinr": 4}
    )
    toward, same = steering_vectors(scenes), np.kron(np.eye(2), np.ones((16, 16)))
    yield "A linear gain from 2 stations of 16", scenes, Linear(toward @ toward.conj().mT * same)


def _relaxation(scenes: Scene, metric: Any, chosen: np.ndarray) -> tuple[str, float]:
    """The name and the mean time of the fastest solver that meets the floors, at full size as published."""
    bound, times = with_metric(scenes, metric), {}
    for solver, iterations in _SOLVERS.items():
        spent, met = 0.0, True
        for index in chosen.tolist():
            found: list[Any] = []
            spent += seconds(lambda: found.append(relax(bound[index], iterations, False, solver)))  # noqa: B023
            one = scenes[index : index + 1]
            reached = floors_reached(one, evaluate(one, in_watts(one, found[0].beams[None])))
            met &= bool(np.isfinite(found[0].optimum) and reached[0] > _NEARLY_MET)
        if met:
            times[solver] = spent / len(chosen)
    return min(times.items(), key=lambda item: item[1], default=("no solver met the floors", np.nan))


def relaxation_sections(sizes: Sizes) -> Iterator[Section]:
    for title, scenes, metric in _problems(max(sizes.scored // 10, 4)):
        best = solve(scenes, "lbfgs", metric=metric, tolerance=1e-7)
        met = best.status != Status.INFEASIBLE
        calls = [
            functools.partial(solve, scenes, method, metric=metric, threads=1)
            for method in ("unfolded", "lbfgs")
        ]
        times = side_by_side(calls, min(sizes.repeats, 3)) / len(scenes)
        rows = [
            (name, time, f"{gaps_to_best(scenes, [call(), best])[0, met].mean():.1e}")
            for name, time, call in zip(("the network", "lbfgs"), times, calls, strict=True)
        ]
        if metric is None:
            solver = Solver(scenes[0])
            slots = [seconds(functools.partial(solver, channels=channels)) for channels in scenes.channels]
            rows.append(("the network, one scene per call", np.median(slots), ""))
        if sizes.relaxations and importlib.util.find_spec("cvxpy"):
            solver_name, time = _relaxation(scenes, metric, np.flatnonzero(met)[: min(sizes.relaxations, 3)])
            rows.append((f"the relaxation, {solver_name}", time, ""))
        lines = [[name, micro(time), f"{rows[-1][1] / time:,.0f}×", gap] for name, time, gap in rows]
        yield Section(title, [["", "µs per scene", "faster than the last", "mean gap"], *lines])
