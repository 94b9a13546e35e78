"""Store a small weights file of format 2 and what it gives, for every later release to open.

PYTHONPATH=.:tests python tests/releases/pin_format_2.py tests/releases/0.2
"""

import sys
from pathlib import Path

import numpy as np
from expected import store_expected
from networks import shaken

import unfold

CASES = {
    "plain": ("plain", "total"),
    "per_antenna": ("plain", "per_antenna"),
    "constrained": ("constrained", "total"),
}
"""The scene file and the power limit of each."""


def solve_case(folder, case):
    """The cap keeps L-BFGS from refining, so that the result is that of the weights."""
    name, limit = CASES[case]
    scenes = unfold.read_scenes(folder / f"{name}.npz")
    return unfold.solve(
        scenes, checkpoint=folder / "network.safetensors", power_limit=limit, max_iterations=3
    )


def pin(folder):
    shaken(
        folder / "network.safetensors",
        3,
        controller_width=4,
        gate_width=4,
        choice_width=4,
        constraint_width=4,
    )
    sector = {"azimuth_range": (-1, 1), "zenith_range": (1.1, 2)}
    plain = unfold.draw_scenes(
        4, seed=12, users=5, tx_array=(3, 2), power=0.1, path_loss_db=(0, 15), **sector
    )
    constrained = unfold.draw_scenes(
        4,
        seed=13,
        users=3,
        tx_positions=unfold.planar_array(4, 2, 0.06),
        rx_positions=unfold.planar_array(4, 3, 0.05),
        wavelength=0.1,
        distance_range=(0.3, 0.6),
        power=0.1,
        min_sinr=[[3, 0, 10]],
        user_weights=[[1, 2, 0.5]],
        angle_weight=[2, 1],
        distance_weight=3,
        reflection_weight=0.5,
        **sector,
    )
    ceiling = 1.2 * unfold.solve(constrained, "lbfgs").crlb * [1, 1, 1, np.inf]
    unfold.write_scenes(folder / "plain.npz", plain)
    unfold.write_scenes(folder / "constrained.npz", constrained.replace(max_crlb=ceiling))
    store_expected(folder, {case: solve_case(folder, case) for case in CASES}, 3)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    pin(target)
