"""A slot of a 3GPP-like cell: one beamformer for each group of subcarriers."""

from typing import Any

import numpy as np

from unfold.methods.blocks import available_threads
from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.scene.draw import draw_scenes
from unfold.scene.solution import Status
from unfold.studies.benchmark.setting import FLOORS, Section, Sizes
from unfold.studies.benchmark.timing import seconds
from unfold.studies.scoring import gaps_to_best

_WAVELENGTH = 0.0857
_PANEL = planar_array(8, 4, _WAVELENGTH / 2)
CELL: dict[str, Any] = FLOORS | {
    "cell": "micro",
    "users": 6,
    "tx_positions": _PANEL,
    "rx_positions": _PANEL,
    "wavelength": _WAVELENGTH,
    "power": "20dBm",
    "comm_noise": "-111.5dBm",
    "radar_noise": "-111.5dBm",
    "snapshots": 168,
    "path_loss_db": (100, 108),
    "user_distance_range": (25, 110),
    "azimuth_range": (-1, 1),
    "zenith_range": (1.4, 1.75),
    "reflection_scale": 3e-6,
    "reflection_weight": 0,
}
"""32 antennas at 3.5 GHz, with the power and the noise of one resource block."""
_GROUP_WIDTH, _SAMPLES = 1.44e6, 12
"""Four resource blocks in hertz, and how many of their subcarriers give the deviations."""


def cell_slot(groups: int, seed: int, grouped: bool = False, **fields: Any) -> Scene:
    """One drop. Each scene is a group of subcarriers, or without `grouped` the one at its centre."""
    if not grouped:
        return draw_scenes(1, seed=seed, subcarriers=(groups, _GROUP_WIDTH), **CELL | fields)
    band = groups * _SAMPLES, _GROUP_WIDTH / _SAMPLES
    return draw_scenes(1, seed=seed, subcarriers=band, group=_SAMPLES, **CELL | fields)


def cell_section(sizes: Sizes) -> Section:
    kinds: dict[str, dict[str, Any]] = {
        "exact channels": {},
        "groups": {"grouped": True},
        "groups, estimated, each amplifier": {"grouped": True, "channel_nmse": "-20dB", "stations": "each"},
    }
    settings: dict[str, dict[str, Any]] = {
        "": {"threads": 1},
        ", max_iterations=24": {"threads": 1, "max_iterations": 24},
        f", early_stop, {available_threads()} threads": {"max_iterations": 24, "early_stop": True},
    }
    lines = [["", "slots", "median ms", "99th percentile", "mean layers", "mean gap"]]
    for kind, fields in kinds.items():
        slots = [cell_slot(sizes.groups, seed, **fields) for seed in range(sizes.drops)]
        best = [solve(slot, tolerance=1e-5) for slot in slots[: max(sizes.drops // 10, 1)]]
        for name, options in settings.items():
            times = [seconds(lambda: solve(slot, **options)) for slot in slots]  # noqa: B023
            gaps, layers = [], []
            for slot, optimum in zip(slots, best, strict=False):
                found, met = solve(slot, **options), optimum.status != Status.INFEASIBLE
                gaps.extend(gaps_to_best(slot, [found, optimum])[0, met])
                layers.extend(found.iterations[met])
            milliseconds = (f"{1e3 * time:,.2f}" for time in np.quantile(times, [0.5, 0.99]))
            lines.append(
                [
                    kind + name,
                    str(len(slots)),
                    *milliseconds,
                    f"{np.mean(layers):.1f}",
                    f"{np.mean(gaps):.1e}",
                ]
            )
    return Section(f"A slot of {sizes.groups} groups in a micro cell, with floors of 10 dB", lines)
