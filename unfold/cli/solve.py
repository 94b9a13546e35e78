"""`unfold solve`."""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from unfold.cli.metric_flags import add_metric_arguments, chosen_metric
from unfold.cli.scene_file import add_scene_arguments, chosen_scenes
from unfold.cli.solve_report import (
    channel_lines,
    outage_lines,
    proof_lines,
    sensing_lines,
    station_lines,
    user_lines,
)
from unfold.errors import InputError
from unfold.files.output import require_not_an_input, require_writable
from unfold.files.results import is_table, read_beamformer, require_result_fits, write_solution
from unfold.methods.bounds import ErrorBounds, error_bounds
from unfold.methods.certificate import certify, require_provable
from unfold.methods.solving import solve
from unfold.methods.table import METHODS
from unfold.model.feasible_set import has_error_or_stations
from unfold.model.options import POWER_LIMITS, checked_streams
from unfold.model.sensing_cost import cost_of, with_metric
from unfold.scene.scene import Scene, is_constrained, with_unchecked
from unfold.scene.solution import count_statuses

_BLOCK = 2048
"""Scenes to a step of a progress bar,"""
_DUAL_BLOCK = 128
"""and where each proof takes milliseconds."""
_TIGHT_TOLERANCE = 1e-6
"""With it a proven gap that stays open is no longer a matter of convergence."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="RESULT", required=True, help="an .npz; a .mat or a .csv table if named so")
    add_metric_arguments(parser)
    add("--method", default="unfolded", choices=METHODS, help="default: unfolded, the trained network")
    add("--checkpoint", metavar="FILE", help="a network.safetensors in place of the shipped weights")
    add("--layer", metavar="MODULE.CLASS", help="the checkpoint's layer, if it is one of your own")
    add("--sensing-streams", type=int, metavar="N", help="default for the CRLB: targets minus users, or 0")
    add("--tolerance", type=float, metavar="T", help="bound on the residual; L-BFGS refines the network")
    add("--max-iterations", type=int, metavar="N", help="cap on the layers and iterations of a run")
    add("--search-rounds", type=int, default=0, metavar="N", help="also try leaving up to N users out")
    add("--start", metavar="RESULT", help="a warm start: the beamformers of this result file")
    add("--power-limit", default="total", choices=POWER_LIMITS, help="default: total")
    add("--early-stop", action="store_true", help="end each scene's layers once it has converged")
    add("--threads", type=int, metavar="N", help="default: all available processors")


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.output)
    arrays = [option.partition("=")[2] for option in arguments.metric_option if option.endswith(".npy")]
    require_not_an_input(arguments.output, arguments.scenes, arguments.checkpoint, *arrays)
    scenes = with_metric(chosen_scenes(arguments), chosen_metric(arguments))
    streams = scenes.users + checked_streams(scenes, arguments.sensing_streams)
    require_result_fits(arguments.output, (len(scenes), scenes.antennas, streams))
    start = None if arguments.start is None else read_beamformer(arguments.start)
    began = time.perf_counter()
    solution = solve(
        scenes,
        arguments.method,
        checkpoint=arguments.checkpoint,
        layer=arguments.layer,
        sensing_streams=arguments.sensing_streams,
        tolerance=arguments.tolerance,
        max_iterations=arguments.max_iterations,
        search_rounds=arguments.search_rounds,
        start=start,
        power_limit=arguments.power_limit,
        threads=arguments.threads,
        progress=True,
        early_stop=arguments.early_stop,
    )
    seconds = time.perf_counter() - began
    if arguments.power_limit == "per_antenna" and (cost_of(scenes) or is_constrained(scenes).any()):
        scenes = with_unchecked(scenes, stations=np.arange(scenes.antennas))
    batch, beamformer = scenes[:], solution.beamformer.reshape(len(scenes), scenes.antennas, -1)
    kept = 0 if scenes.is_single else slice(None)
    bounds = ErrorBounds(**{name: values[kept] for name, values in _error_bounds(batch, beamformer).items()})
    lower_bound = _lower_bound(batch, beamformer)[kept]
    name = "sensing_cost_lower" if cost_of(scenes) else "crlb_lower"
    proof = {} if np.isnan(lower_bound).all() else {name: lower_bound}
    write_solution(arguments.output, solution, bounds.present() | proof)
    lines = [
        ("scenes", f"{len(scenes)}, by {arguments.method}"),
        *channel_lines(batch),
        *user_lines(solution),
        *outage_lines(batch, beamformer, solution),
        *station_lines(batch, beamformer),
        *sensing_lines(scenes, solution, bounds),
        *proof_lines(scenes, solution, lower_bound, _remedies(arguments, scenes, streams - scenes.users)),
        ("statuses", count_statuses(solution.status)),
        ("time", f"{seconds:.3f} s, with loading or compiling the kernel"),
        ("written to", arguments.output + ", a table without the beamformers" * is_table(arguments.output)),
    ]
    print("\n".join(f"{label:<18}{text}" for label, text in lines))


def _blocks(count: int, size: int, label: str) -> Iterator[slice]:
    """With a progress bar, if they take long."""
    return (slice(first, first + size) for first in tqdm(range(0, count, size), label, delay=1, leave=False))


def _error_bounds(scenes: Scene, beamformer: np.ndarray) -> dict[str, np.ndarray]:
    parts = [
        error_bounds(scenes[at], beamformer[at]).present() for at in _blocks(len(scenes), _BLOCK, "bounds")
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _lower_bound(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    """That of `certify` on the sensing cost. It is NaN where a rate has weight, or there is no proof."""
    bound = np.full(len(scenes), np.nan)
    try:
        require_provable(scenes)
    except InputError:
        return bound
    sensing = np.flatnonzero((scenes.comm_weight == 0) | (scenes.users == 0))
    size = _DUAL_BLOCK if cost_of(scenes) or has_error_or_stations(scenes) else _BLOCK
    for at in _blocks(len(sensing), size, "proofs"):
        bound[sensing[at]] = certify(scenes[sensing[at]], beamformer[sensing[at]])
    return bound


def _remedies(arguments: argparse.Namespace, scenes: Scene, sensing_streams: int) -> list[str]:
    """The flags that may close a proven gap. None can where the bound ignores a limit on each antenna."""
    ignores_limit = arguments.power_limit != "total" and scenes.stations is None
    if ignores_limit or not METHODS[arguments.method].options >= {"tolerance", "sensing_streams"}:
        return []
    loose = arguments.tolerance is None or arguments.tolerance > _TIGHT_TOLERANCE
    more = f"one more sensing stream, --sensing-streams {sensing_streams + 1}"
    return ["--tolerance 1e-6", more] if loose else [more]
