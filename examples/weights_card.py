"""The gap of a network on each kind of scene, as a table.

python examples/weights_card.py [--checkpoint FILE] [--count N] [--parts | --general | --pattern]

--parts shows what each part of the layer earns. --general compares the general layers with untrained ones,
and --pattern does so for a network of `python train.py experiment=pattern`.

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
from unfold.methods.pipeline import needs_stations
from unfold.methods.unfolded import load_network
from unfold.model.options import Options
from unfold.model.power import station_loads
from unfold.model.sensing_cost import with_metric
from unfold.studies.benchmark.cells import CELL
from unfold.studies.experiments.pattern import pattern_metric, pattern_scenes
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
MACRO_CELL = CELL | {"cell": "macro", "path_loss_db": (96, 104), "user_distance_range": (70, 310)}
GROUPS = CELL | {"subcarriers": (12, 88e3), "group": 12}
CELL_FREE = {
    **{"access_points": 8, "square_side": 300, "tx_array": (4, 1), "users": 8, "targets": 1, "power": 1.6},
    **{"comm_noise": 4e-13, "path_loss_db": (115, 115), "min_sinr": 10, "comm_weight": 0},
}
GENERAL_KINDS: dict[str, dict[str, Any]] = {
    "a micro cell, exact channels": CELL | {"stations": "1x32"},
    "a macro cell, exact channels": MACRO_CELL | {"stations": "1x32"},
    "the micro cell, floors 3 dB below the most": CELL | {"stations": "1x32", "headroom": 2},
    "the micro cell, groups of subcarriers": GROUPS,
    "those groups, an NMSE of −20 dB, a limit on each antenna": GROUPS
    | {"channel_nmse": 0.01, "stations": "each"},
    "floors, a limit on each antenna": FLOORS | {"stations": "each"},
    "floors, four panels with uneven shares": FLOORS | {"stations": "4x4", "station_shares": [2, 1, 1, 0.5]},
    "floors, `Gain()`": FLOORS | {"metric": unfold.metrics.Gain()},
    "cell-free, 8 stations of 4 antennas, `Gain()`": CELL_FREE | {"metric": unfold.metrics.Gain()},
    "floors with the sum rate, a limit on each antenna": SECTOR | {"min_sinr": 3, "stations": "each"},
    "floors, line arrays at 40 dBm": FLOORS
    | LINES
    | {"power": 10, "reflection_weight": 0, "stations": "1x16"},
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
    settings = dict((KINDS | GENERAL_KINDS)[name])
    metric = settings.pop("metric", None)
    limit, headroom, ceiling = (settings.pop(key, None) for key in ("power_limit", "headroom", "ceiling"))
    scenes = unfold.draw_scenes(count, seed=2024, **settings)
    if headroom:
        scenes = scenes.replace(min_sinr=scenes.min_sinr * unfold.sinr_headroom(scenes)[:, None] / headroom)
    if ceiling:
        least = unfold.solve(scenes.replace(comm_weight=0, sensing_weight=1), "lbfgs").crlb
        scenes = scenes.replace(max_crlb=ceiling * least)
    return with_metric(scenes, metric), limit or "total"


def scorer(
    scenes: unfold.Scene, limit: str, checkpoint: str | None
) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """From options of `solve` to the gaps and the iterations of the scenes that have a gap."""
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
    runner = load_network(checkpoint=checkpoint)
    for name in KINDS:
        scenes, limit = draw(name, count)
        score = scorer(scenes, limit, checkpoint)
        (gaps, iterations), (searched, _) = (score(checkpoint=checkpoint, search_rounds=n) for n in (0, 2))
        layers = runner.layers
        # At high SNR the general layers take over, and each scene's end when it has converged.
        if needs_stations(scenes, runner, Options(0)) is not None and runner.general:
            layers = score(checkpoint=checkpoint, max_iterations=runner.general.layers)[1]
        refined = f"{np.mean(iterations > layers):.0%}"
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
    scorers = [scorer(*draw(name, count), checkpoint) for name in FOR_PARTS]
    print_header("mean gap", *FOR_PARTS)
    with tempfile.TemporaryDirectory() as folder:
        for index, (name, network) in enumerate(networks.items()):
            network.save(path := Path(folder, f"{index}.safetensors"))
            print_row(name, *(score(checkpoint=path, max_iterations=layers)[0].mean() for score in scorers))


def save_untrained(checkpoint: str | None, path: Path) -> int:
    """A network like the checkpoint's, as it is before training. Returns its number of general layers."""
    from unfold.nn import Network

    trained = Network.load(checkpoint)
    Network(len(trained.layers), **trained.options).save(path)
    return trained.options["general_layers"] or len(trained.layers)


def print_general(count: int, checkpoint: str | None) -> None:
    """Each cell but the last two has the untrained layers' figure, and then the trained ones'."""
    print_header(
        "mean gap", "12 layers", "24 layers", "all layers", "layers run", "default options", "refined"
    )
    with tempfile.TemporaryDirectory() as folder:
        depth = save_untrained(checkpoint, untrained := Path(folder, "untrained.safetensors"))
        for name in GENERAL_KINDS:
            score, cells = scorer(*draw(name, count), checkpoint), []
            for layers in (12, 24, depth):
                before, after = (
                    score(checkpoint=path, max_iterations=layers) for path in (untrained, checkpoint)
                )
                cells.append(f"{before[0].mean():.1e}, {after[0].mean():.1e}")
            gaps, iterations = score(checkpoint=checkpoint)
            cells.append(f"{before[1].mean():.1f}, {after[1].mean():.1f}")
            print_row(name, *cells, gaps.mean(), f"{np.mean(iterations > after[1]):.0%}")


def print_pattern(count: int, checkpoint: str | None) -> None:
    """The layers alone against L-BFGS, and the largest share of its power that any antenna leaves unused."""
    metric = pattern_metric()
    print_header("floors", "untrained", "trained", "unused power")
    with tempfile.TemporaryDirectory() as folder:
        depth = save_untrained(checkpoint, untrained := Path(folder, "untrained.safetensors"))
        for floors in ("12dB", "20dB"):
            scenes = pattern_scenes(count).replace(min_sinr=floors)
            scenes = scenes[unfold.sinr_headroom(scenes) > 1]
            best = unfold.solve(scenes, "lbfgs", metric=metric, tolerance=1e-4).sensing_cost
            runs = [
                unfold.solve(scenes, metric=metric, checkpoint=path, max_iterations=depth)
                for path in (untrained, checkpoint)
            ]
            unused = 1 - station_loads(scenes, runs[1].beamformer).min()
            print_row(floors, *(np.mean(run.sensing_cost / best - 1) for run in runs), unused)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint")
    parser.add_argument("--count", type=int, default=500)
    tables = parser.add_mutually_exclusive_group()
    for flag, table in {
        "--parts": print_parts,
        "--general": print_general,
        "--pattern": print_pattern,
    }.items():
        tables.add_argument(flag, dest="table", action="store_const", const=table, default=print_kinds)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", unfold.StatusWarning)
    arguments.table(arguments.count, arguments.checkpoint)


if __name__ == "__main__":
    main()
