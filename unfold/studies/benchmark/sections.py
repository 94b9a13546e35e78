"""The benchmark's measurements. Each section is a title and lines of cells."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels.launch import cache_variant
from unfold.kernels.simd.compiling import vector_width
from unfold.kernels.simd.peak import peak_work
from unfold.methods.blocks import available_threads
from unfold.methods.solving import evaluate, solve
from unfold.model.architecture import LayerOptions
from unfold.nn import Network, make_problem
from unfold.scene import Scene
from unfold.scene.solution import Score
from unfold.studies.benchmark.algorithm1 import algorithm1
from unfold.studies.benchmark.operations import count_operations
from unfold.studies.benchmark.timing import extra_bytes, hardware, seconds, side_by_side
from unfold.studies.experiments.plan import paper_scenes
from unfold.studies.scoring import gaps_to_best, without_status_warnings

Section = tuple[str, list[list[str]]]
_TOLERANCES = np.geomspace(1e-1, 1e-5, 33)


class Sizes(NamedTuple):
    scenes: int  # on which every method is scored
    batch: int
    repeats: int


FULL, QUICK = Sizes(100, 20_000, 5), Sizes(8, 200, 1)


def run_benchmark(sizes: Sizes = FULL) -> Iterator[Section]:
    """The sections, each as soon as it is measured."""
    yield f"{hardware()}; {vector_width()} lanes of float64", []
    torch.set_num_threads(1)
    with without_status_warnings():
        for section in (_methods, _arithmetic, _antennas, _users, _batch_sizes, _threads):
            yield section(sizes)


def _solver(scenes: Scene, method: str = "unfolded", threads: int = 1, **options: Any) -> Callable[[], Any]:
    return functools.partial(solve, scenes, method, threads=threads, **options)


def _micro(time: float) -> str:
    return f"{time * 1e6:,.1f}"


def _through_torch(network: Network, scenes: Scene) -> np.ndarray:
    with torch.inference_mode():
        problem = make_problem(scenes)
        return problem.to_beamformer(network(problem).beams).numpy()


def _stop_at(gap: float, gap_at: Callable[[float], float]) -> tuple[float, str]:
    """The loosest tolerance whose mean gap is `gap` or less, or else within a tenth of the lowest."""
    gaps = np.array([gap_at(tolerance) for tolerance in _TOLERANCES])
    reached = gaps.min() <= gap
    tolerance = float(_TOLERANCES[np.argmax(gaps <= (gap if reached else 1.1 * gaps.min()))])
    return tolerance, f"tolerance {tolerance:.1e}" + ("" if reached else ", never as good")


def _methods(sizes: Sizes) -> Section:
    batch, network = paper_scenes(sizes.batch), Network.load()
    scenes, wide = batch[: sizes.scenes], batch[: 5 * sizes.scenes]
    singles, count = list(scenes), len(scenes)
    best = [solve(scenes, method, search_rounds=2, tolerance=1e-6) for method in ("unfolded", "lbfgs")]

    def gap(score: Score) -> float:
        return float(gaps_to_best(scenes, [score, *best])[0].mean())

    ours, in_torch = gap(solve(scenes)), gap(evaluate(scenes, _through_torch(network, scenes)))
    printed = gap(evaluate(scenes, [algorithm1(scene) for scene in singles]))
    rows: list[tuple[str, float, int, Callable[[], Any]]] = [
        ("Algorithm 1 in NumPy", printed, count, lambda: [algorithm1(scene) for scene in singles]),
        (f"network, batch of {len(batch):,}", ours, len(batch), _solver(batch)),
        ("network in PyTorch, one scene a call", in_torch, 1, lambda: _through_torch(network, singles[0])),
        (
            f"network in PyTorch, batch of {len(wide)}",
            in_torch,
            len(wide),
            lambda: _through_torch(network, wide),
        ),
    ]
    for method in ("sca", "lbfgs"):
        tolerance, note = _stop_at(ours, lambda bound: gap(solve(scenes, method, tolerance=bound)))  # noqa: B023
        call = _solver(scenes, method, tolerance=tolerance)
        rows.append((f"{method}, {note}", gap(call()), count, call))
    times = side_by_side([row[3] for row in rows], sizes.repeats) / [row[2] for row in rows]
    calls = [seconds(functools.partial(solve, scene)) for scene in singles * (20 * sizes.repeats)]
    measured = [(row[0], row[1], time) for row, time in zip(rows, times, strict=True)]
    measured[1:1] = [
        ("network, one scene a call, median", ours, np.median(calls)),
        ("network, one scene a call, 99th percentile", ours, np.quantile(calls, 0.99)),
    ]
    lines = [["", "mean gap", "µs a scene", "faster than Algorithm 1", "slower than the batch"]]
    for name, mean_gap, time in measured:
        lines.append(
            [name, f"{mean_gap:.1e}", _micro(time), f"{times[0] / time:,.1f}×", f"{time / times[1]:,.1f}×"]
        )
    return f"One thread, the setting of the paper's Table I with 16 antennas; gaps on {count} scenes", lines


def _arithmetic(sizes: Sizes) -> Section:
    batch, weights = paper_scenes(sizes.batch), read_weights(SHIPPED_WEIGHTS)
    operations = count_operations(batch, weights.layers, LayerOptions.checked(weights.options))
    work, peak_operations = peak_work(vector_width(), cache_variant(vector_width()))
    times = side_by_side([_solver(batch), *[work] * 20], sizes.repeats)
    rate, peak = operations * len(batch) / times[0], peak_operations / times[1:].min()
    cells = [f"{operations:,}", f"{rate / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{rate / peak:.0%}"]
    return "Arithmetic of the batch", [
        ["operations a scene", "GFLOP/s", "the core's measured peak", "share"],
        cells,
    ]


def _growth(
    name: str, values: list[int], calls: list[Callable[[], Any]], counts: Any, sizes: Sizes, base: int
) -> Section:
    times = side_by_side(calls, sizes.repeats) / counts
    lines = [[name, "µs a scene", f"against {base:,}", "MB beyond input and result"]]
    for value, time, call in zip(values, times, calls, strict=True):
        lines.append(
            [
                f"{value:,}",
                _micro(time),
                f"{time / times[values.index(base)]:.2f}",
                f"{extra_bytes(call) / 1e6:.1f}",
            ]
        )
    return f"Growth with {name}", lines


def _antennas(sizes: Sizes) -> Section:
    values, count = [16, 32, 64, 128, 256], sizes.batch // 5
    calls = [
        _solver(paper_scenes(count, tx_array=(4, antennas // 4), rx_array=(5, antennas // 4)))
        for antennas in values
    ]
    return _growth("antennas", values, calls, count, sizes, 16)


def _users(sizes: Sizes) -> Section:
    values, count = [2, 4, 8, 12, 16], sizes.batch // 10
    calls = [_solver(paper_scenes(count, users=users)) for users in values]
    return _growth("users", values, calls, count, sizes, 4)


def _batch_sizes(sizes: Sizes) -> Section:
    values = sorted({1, 4, 16, 200, sizes.batch, 10 * sizes.batch})
    scenes = paper_scenes(values[-1])
    return _growth(
        "batch size", values, [_solver(scenes[:count]) for count in values], values, sizes, sizes.batch
    )


def _threads(sizes: Sizes) -> Section:
    values, batch = sorted({1, 2, available_threads()}), paper_scenes(sizes.batch)
    return _growth(
        "threads", values, [_solver(batch, threads=count) for count in values], len(batch), sizes, 1
    )
