"""The gap of a network on each kind of scene, or with --parts what each of its parts earns, as a table.

python examples/weights_card.py [--checkpoint FILE] [--count N] [--parts]

The gap is taken against the best of L-BFGS and the network, each with a search of three rounds and run
to a residual of 1e-6. The scenes' seed is one that training never uses.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import unfold
from unfold.studies.scoring import gaps_to_best

SECTOR = {"azimuth_range": (-np.pi / 3, np.pi / 3), "zenith_range": (np.pi / 3, 2 * np.pi / 3)}
NARROW = {"azimuth_range": (-np.pi / 3, np.pi / 3), "zenith_range": (-np.pi / 3, np.pi / 3), "snapshots": 30}
WATTS = SECTOR | {"power": 20, "comm_noise": 4e-13, "radar_noise": 4e-13, "reflection_scale": 5e-8}
FLOORS = SECTOR | {"min_sinr": 10, "comm_weight": 0}
LINES = {"tx_array": (16, 1), "rx_array": (20, 1), "known_zenith": True}
TURNS = np.arange(24) * np.pi / 12
RING = np.stack([2 * np.cos(TURNS), 2 * np.sin(TURNS), np.arange(24) % 2 / 2], axis=-1)
NEAR_FIELD = {
    **dict.fromkeys(["tx_positions", "rx_positions"], unfold.planar_array(65, 1, 0.5 / 64)),
    **dict.fromkeys(["zenith_range", "user_zenith_range"], (np.pi / 2, np.pi / 2)),
    **{"wavelength": "28GHz", "azimuth_range": (-1, 1), "distance_range": (3, 15), "known_zenith": True},
    **{"power": 0.1, "reflection_scale": 1, "angle_weight": 1e4, "reflection_weight": 0, "rician_factor": 30},
}
KINDS: dict[str, dict[str, Any]] = {
    "the paper's defaults": {},
    "targets in a 120° sector": SECTOR,
    "angles within ±60°, L = 30": NARROW,
    "the same at −5 dBm": NARROW | {"power": 10**-3.5},
    "the same at 20 dBm": NARROW | {"power": 0.1},
    "the same with 256 antennas": NARROW | {"tx_array": (4, 64), "rx_array": (5, 64)},
    "line arrays": SECTOR | LINES,
    "1 user, 3 targets": SECTOR | {"users": 1, "targets": 3},
    "1 target, 8 antennas": SECTOR | {"users": 3, "targets": 1, "tx_array": (4, 2)},
    "6 targets": SECTOR | {"targets": 6},
    "sensing only": SECTOR | {"users": 0, "targets": 3},
    "communications only": {"sensing_weight": 0},
    "δc = 1e-7": SECTOR | {"comm_weight": 1e-7},
    "δc = 1e-3": SECTOR | {"comm_weight": 1e-3},
    "δc = 1e5": SECTOR | {"comm_weight": 1e5},
    "8 users": SECTOR | {"users": 8},
    "12 users": SECTOR | {"users": 12},
    "16 users": SECTOR | {"users": 16},
    "80 dB between users, SNR to 90 dB": WATTS | {"users": 6, "path_loss_db": (60, 140)},
    "line of sight, users close together": WATTS
    | {"users": 6, "path_loss_db": (85, 145), "rician_factor": 30, "user_zenith_range": (1.6, 1.8)},
    "users beside the targets": SECTOR
    | {"rician_factor": 10, "users_near_targets": True}
    | dict.fromkeys(["user_azimuth_range", "user_zenith_range"], (-0.1, 0.1)),
    "per-antenna power": SECTOR | {"power_limit": "per_antenna"},
    "per-antenna power, 8 users on 8 antennas at 40 dBm": SECTOR
    | {"power_limit": "per_antenna", "users": 8, "tx_array": (4, 2), "power": 10},
    "weights for users and unknowns": SECTOR
    | {"user_weights": [[4, 1, 1, 0.25]], "angle_weight": [10, 1], "reflection_weight": 0},
    "a ring of 24 antennas": SECTOR | {"tx_positions": RING, "wavelength": 1},
    "near field": NEAR_FIELD,
    "floors of 10 dB": FLOORS,
    "floors of 0 dB": FLOORS | {"min_sinr": 1},
    "floors 0.2 dB below the most, 8 users": FLOORS | {"users": 8, "headroom": 1.05},
    "floors, 2 users, 3 targets": FLOORS | {"users": 2, "targets": 3},
    "floors, line arrays at 30 dBm": FLOORS | LINES | {"targets": 1, "power": 1, "reflection_weight": 0},
    "floors, near field": NEAR_FIELD | {"min_sinr": 10, "comm_weight": 0},
    "floors, near field, half the receive aperture": NEAR_FIELD
    | {"min_sinr": 10, "comm_weight": 0, "rx_positions": unfold.planar_array(33, 1, 0.5 / 64)},
    "floors of 0 dB with the sum rate, 12 users": SECTOR | {"users": 12, "min_sinr": 1},
    "a ceiling 20% above the least CRLB": SECTOR | {"sensing_weight": 0, "ceiling": 1.2},
    "that ceiling and floors of 5 dB": SECTOR | {"sensing_weight": 0, "ceiling": 1.2, "min_sinr": "5dB"},
}
FOR_PARTS = (
    "the paper's defaults",
    "users beside the targets",
    "16 users",
    "1 user, 3 targets",
    "per-antenna power, 8 users on 8 antennas at 40 dBm",
    "floors of 10 dB",
)
WITHOUT: dict[str, dict[str, int]] = {
    "the choice of users": {"choice_width": 0},
    "the gate": {"gate_width": 0},
    "the controller's perceptron": {"controller_width": 0},
    "momentum": {"momentum": 0},
    "the rotation": {"rotation": 0},
    "own-channel damping": {"relief": 0},
    "the structure": {"structure": 0},
    "the row corrections": {"row_corrections": 0},
    "the constraints' controller": {"constraint_width": 0},
}


def draw(name: str, count: int) -> tuple[unfold.Scene, str]:
    """The scenes of a kind, and their power limit."""
    settings = dict(KINDS[name])
    limit, headroom, ceiling = (settings.pop(key, None) for key in ("power_limit", "headroom", "ceiling"))
    scenes = unfold.draw_scenes(count, seed=2024, **settings)
    if headroom:
        scenes = scenes.replace(min_sinr=scenes.min_sinr * unfold.sinr_headroom(scenes)[:, None] / headroom)
    if ceiling:
        least = unfold.solve(scenes.replace(comm_weight=0, sensing_weight=1), "lbfgs").crlb
        scenes = scenes.replace(max_crlb=ceiling * least)
    return scenes, limit or "total"


def scorer(name: str, count: int, checkpoint: str | None) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """From options of `solve` to the gaps and the iterations of the scenes that have a gap."""
    scenes, limit = draw(name, count)
    tight = {"search_rounds": 3, "tolerance": 1e-6, "power_limit": limit}
    best = [unfold.solve(scenes, "lbfgs", **tight), unfold.solve(scenes, checkpoint=checkpoint, **tight)]

    def score(**options: Any) -> tuple[np.ndarray, np.ndarray]:
        solution = unfold.solve(scenes, power_limit=limit, **options)
        gaps = gaps_to_best(scenes, [solution, *best])[0]
        return gaps[~np.isnan(gaps)], solution.iterations[~np.isnan(gaps)]

    return score


def print_row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.1e}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def print_header(*cells: str) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_kinds(count: int, checkpoint: str | None) -> None:
    print_header("scenes", "median", "mean", "99th percentile", "mean with `search_rounds=2`", "refined")
    for name in KINDS:
        score = scorer(name, count, checkpoint)
        (gaps, iterations), (searched, _) = (score(checkpoint=checkpoint, search_rounds=n) for n in (0, 2))
        refined = f"{np.mean(iterations > iterations.min()):.0%}"
        print_row(name, np.median(gaps), gaps.mean(), np.quantile(gaps, 0.99), searched.mean(), refined)


def print_parts(count: int, checkpoint: str | None) -> None:
    """A part is taken out of the trained network, which is not trained again. No scene is refined."""
    from unfold.nn import Network

    trained = Network.load(checkpoint)
    layers, state = len(trained.layers), trained.state_dict()
    networks = {"untrained": Network(layers, **trained.options), "trained": trained}
    for part, options in WITHOUT.items():
        network = networks[f"without {part}"] = Network(layers, **trained.options | options)
        network.load_state_dict({name: state[name] for name in network.state_dict()})
    scorers = [scorer(name, count, checkpoint) for name in FOR_PARTS]
    print_header("mean gap", *FOR_PARTS)
    with tempfile.TemporaryDirectory() as folder:
        for index, (name, network) in enumerate(networks.items()):
            network.save(path := Path(folder, f"{index}.safetensors"))
            print_row(name, *(score(checkpoint=path, max_iterations=layers)[0].mean() for score in scorers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--parts", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", unfold.StatusWarning)
    (print_parts if arguments.parts else print_kinds)(arguments.count, arguments.checkpoint)


if __name__ == "__main__":
    main()
