"""How the batched network uses the processor, and how its time and memory grow."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels.simd.compiling import vector_width
from unfold.kernels.simd.peak import peak_work
from unfold.kernels.sources import cache_variant
from unfold.methods.blocks import available_threads
from unfold.methods.solver import Solver
from unfold.methods.solving import solve
from unfold.model.architecture import LayerOptions
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.scene.draw import draw_scenes
from unfold.studies.benchmark.cells import CELL
from unfold.studies.benchmark.operations import count_operations
from unfold.studies.benchmark.setting import FLOORS, Section, Sizes, micro, sector_scenes
from unfold.studies.benchmark.timing import extra_bytes, side_by_side

_ANTENNAS = (16, 64, 256, 1024, 4096)


def arithmetic_section(sizes: Sizes) -> Section:
    batch, weights = sector_scenes(sizes.batch), read_weights(SHIPPED_WEIGHTS)
    operations = count_operations(batch, weights.layers, LayerOptions.checked(weights.options))
    work, peak_operations = peak_work(vector_width(), cache_variant(vector_width()))
    times = side_by_side([Solver(batch, threads=1), *[work] * 20], sizes.repeats)
    rate, peak = operations * len(batch) / times[0], peak_operations / times[1:].min()
    cells = [f"{operations:,}", f"{rate / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{rate / peak:.0%}"]
    header = ["operations per scene", "GFLOP/s", "the core's measured peak", "share"]
    return Section("Arithmetic of a Solver on the batch", [header, cells])


def _growth(
    name: str, cases: dict[int, Scene], sizes: Sizes, threads: Callable[[int], int] = lambda _: 1
) -> Section:
    calls = [functools.partial(solve, scenes, threads=threads(value)) for value, scenes in cases.items()]
    times = side_by_side(calls, min(sizes.repeats, 3)) / [len(scenes) for scenes in cases.values()]
    lines = [[name, "µs per scene", "against the first", "MB beyond input and result"]]
    for value, time, call in zip(cases, times, calls, strict=True):
        lines.append([f"{value:,}", micro(time), f"{time / times[0]:.2f}", f"{extra_bytes(call) / 1e6:.1f}"])
    return Section(f"Growth of solve with the {name}", lines)


def _square(antennas: int, near: bool) -> dict[str, Any]:
    side = round(antennas**0.5)
    if not near:
        return {"tx_array": (side, side), "rx_array": (side, side)}
    panel = planar_array(side, side, 0.5)
    return {"tx_positions": panel, "rx_positions": panel, "wavelength": 1, "distance_range": (side, 3 * side)}


def _cell_groups(sizes: Sizes, deviations: int) -> Scene:
    """With that many random deviations, 30 dB below the channels in all."""
    scenes = draw_scenes(sizes.groups, seed=0, **CELL)
    shape = sizes.groups, deviations, scenes.antennas, 2 * scenes.users
    sizes_of_users = np.linalg.norm(scenes.channels, axis=1)[:, None, None] / math.sqrt(
        2e3 * deviations * scenes.antennas
    )
    return scenes.replace(
        channel_deviations=np.random.default_rng(0).standard_normal(shape).view(complex) * sizes_of_users
    )


def growth_sections(sizes: Sizes) -> Iterator[Section]:
    for name, near in (("antennas", False), ("antennas in the near field", True)):
        cases = {
            count: sector_scenes(max(8 * sizes.batch // count, 4), **_square(count, near))
            for count in _ANTENNAS
        }
        yield _growth(name, cases, sizes)
    yield _growth(
        "users", {count: sector_scenes(sizes.batch // 8, users=count) for count in (2, 4, 8, 12, 16)}, sizes
    )
    sides = (4, 8, 16) if sizes.relaxations else (2, 4)
    cases = {
        side**2: sector_scenes(
            max(sizes.batch // side**3, 4), stations="each", **_square(side**2, False), **FLOORS
        )
        for side in sides
    }
    yield _growth("amplifiers, under floors", cases, sizes)
    yield _growth(
        "deviations, in a cell", {count: _cell_groups(sizes, count) for count in (1, 2, 4, 12, 32)}, sizes
    )
    scenes = sector_scenes(10 * sizes.batch)
    yield _growth("batch size", {count: scenes[:count] for count in (4, 16, sizes.batch, len(scenes))}, sizes)
    yield _growth("threads", dict.fromkeys(sorted({1, 2, available_threads()}), scenes), sizes, int)
