"""Store a small weights file of format 3, scenes with errors and stations, and what the weights give.

PYTHONPATH=.:tests python tests/releases/pin_format_3.py tests/releases/0.3
"""

import sys
from pathlib import Path

from expected import store_expected
from networks import shaken
from truth import deviations_for, drawn

import unfold

LAYERS = 3
CASES = {
    "white_error": ("estimated", None),
    "on_air": ("on_air", None),
    "gain": ("on_air", unfold.metrics.Gain()),
}
"""The scene file and the metric of each."""


def solve_case(folder, case):
    """The cap keeps L-BFGS from refining, so that the result is that of the weights."""
    name, metric = CASES[case]
    scenes = unfold.read_scenes(folder / f"{name}.npz")
    return unfold.solve(
        scenes, checkpoint=folder / "network.safetensors", metric=metric, max_iterations=LAYERS
    )


def pin(folder):
    widths = {f"{part}_width": 4 for part in ("controller", "gate", "choice", "constraint", "general")}
    shaken(folder / "network.safetensors", LAYERS, general_layers=LAYERS, **widths)
    estimated = drawn(4, seed=14, users=3, tx_array=(4, 2), min_sinr=2, comm_weight=0, channel_nmse=0.01)
    on_air = estimated.replace(
        channel_deviations=deviations_for(estimated), stations="2x4", station_shares=[1, 2]
    )
    unfold.write_scenes(folder / "estimated.npz", estimated)
    unfold.write_scenes(folder / "on_air.npz", on_air)
    unfold.write_scenes(folder / "limits.npz", on_air.replace(max_outage=0.05, max_sensing_cost=-1e-3))
    store_expected(folder, {case: solve_case(folder, case) for case in CASES}, LAYERS)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    pin(target)
