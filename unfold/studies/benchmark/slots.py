"""The time from a new channel to its beamformer, one scene at a time."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from unfold.methods.solver import Solver
from unfold.methods.solving import evaluate, solve
from unfold.nn import Network, make_problem
from unfold.scene import Scene
from unfold.studies.benchmark.algorithm1 import algorithm1
from unfold.studies.benchmark.setting import FLOORS, Scorer, Section, Sizes, gap_cells, micro, sector_scenes

SLOTS = 20
"""In a row with the same targets."""

Prepare = Callable[[Scene], Callable[[np.ndarray], np.ndarray]]
"""From a scene to what turns its new channels into a beamformer."""


class Slots(NamedTuple):
    seconds: np.ndarray
    gaps: np.ndarray


def slot_scenes(count: int, **settings: Any) -> Scene:
    """Scenes whose targets stay for `SLOTS` slots."""
    scenes, first = sector_scenes(count, **settings), np.arange(count) // SLOTS * SLOTS
    return scenes[first].replace(channels=scenes.channels)


def run_slots(scorer: Scorer, prepare: Prepare, count: int) -> Slots:
    """Each call is timed once, as in a real loop."""
    scenes, seconds, beamformers = scorer.scenes[:count], [], []
    for first in range(0, count, SLOTS):
        respond = prepare(scenes[first])
        for channels in scenes.channels[first : first + SLOTS]:
            began = time.perf_counter()
            beamformer = respond(channels)
            seconds.append(time.perf_counter() - began)
            beamformers.append(beamformer)
    return Slots(np.array(seconds), scorer.gaps(evaluate(scenes, beamformers)))


def with_solver(method: str = "unfolded", **options: Any) -> Prepare:
    def prepare(scene: Scene) -> Callable[[np.ndarray], np.ndarray]:
        solver = Solver(scene, method, **options)
        return lambda channels: solver(channels=channels).beamformer

    return prepare


def _with_replace(function: Callable[[Scene], np.ndarray]) -> Prepare:
    def prepare(scene: Scene) -> Callable[[np.ndarray], np.ndarray]:
        return lambda channels: function(scene.replace(channels=channels))

    return prepare


def _through_torch(network: Network, scene: Scene) -> np.ndarray:
    with torch.inference_mode():
        problem = make_problem(scene)
        return problem.to_beamformer(network(problem).beams)[0].numpy()


def slot_section(sizes: Sizes) -> Section:
    free, floored = Scorer(slot_scenes(sizes.scored)), Scorer(slot_scenes(sizes.scored, **FLOORS))
    network = Network.load()
    solve(free.scenes[0])
    rows = [
        ("Solver", free, with_solver(), sizes.scored),
        ("Solver, early_stop", free, with_solver(early_stop=True), sizes.scored),
        ("Solver, floors", floored, with_solver(), sizes.scored),
        ("Solver, floors, early_stop", floored, with_solver(early_stop=True), sizes.scored),
        ("solve(scene.replace(…))", free, _with_replace(lambda scene: solve(scene).beamformer), sizes.scored),
        (
            "the network in PyTorch",
            free,
            _with_replace(lambda scene: _through_torch(network, scene)),
            sizes.slow,
        ),
        ("Algorithm 1 in NumPy", free, _with_replace(algorithm1), sizes.slow),
    ]
    lines = [["", "slots", "median µs", "99th percentile", "median gap", "mean gap"]]
    for name, scorer, prepare, count in rows:
        seconds, gaps = run_slots(scorer, prepare, count)
        lines.append([name, f"{count:,}", *map(micro, np.quantile(seconds, [0.5, 0.99])), *gap_cells(gaps)])
    return Section("From a new channel to its beamformer, one scene per call", lines)
