"""`unfold solve`."""

import argparse
import time

import numpy as np
from tqdm import tqdm

from unfold.cli.scene_file import add_scene_arguments, chosen_scenes
from unfold.cli.solve_report import proof_lines, sensing_lines, user_lines
from unfold.files.output import require_not_an_input, require_writable
from unfold.files.results import read_beamformer, require_result_fits, write_solution
from unfold.methods.bounds import ErrorBounds, error_bounds
from unfold.methods.certificate import certify
from unfold.methods.solving import solve
from unfold.methods.table import METHODS
from unfold.model.options import POWER_LIMITS, checked_streams
from unfold.scene import Scene
from unfold.scene.solution import count_statuses

_BLOCK = 2048
"""Scenes to a step of the bounds' progress bar."""
_TIGHT_TOLERANCE = 1e-6
"""With it a proven gap that stays open is no longer a matter of convergence."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="RESULT", required=True, help="an .npz, or a .mat if named so")
    add("--method", default="unfolded", choices=METHODS, help="default: unfolded, the trained network")
    add("--checkpoint", metavar="FILE", help="a network.safetensors in place of the shipped weights")
    add("--layer", metavar="MODULE.CLASS", help="the checkpoint's layer, if it is one of your own")
    add("--sensing-streams", type=int, metavar="N", help="default: targets minus users, at least 0")
    add("--tolerance", type=float, metavar="T", help="bound on the residual; L-BFGS refines the network")
    add("--max-iterations", type=int, metavar="N", help="cap on the layers and iterations of a run")
    add("--search-rounds", type=int, default=0, metavar="N", help="also try leaving up to N users out")
    add("--start", metavar="RESULT", help="a warm start: the beamformers of this result file")
    add("--power-limit", default="total", choices=POWER_LIMITS, help="default: total")
    add("--early-stop", action="store_true", help="end each scene's layers once it has converged")
    add("--threads", type=int, metavar="N", help="default: all available processors")


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.output)
    require_not_an_input(arguments.output, arguments.scenes, arguments.checkpoint)
    scenes = chosen_scenes(arguments)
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
    bounds, lower_bound = _bounds(scenes, solution.beamformer)
    proof = {} if np.isnan(lower_bound).all() else {"crlb_lower": lower_bound}
    write_solution(arguments.output, solution, bounds.present() | proof)
    lines = [
        ("scenes", f"{len(scenes)}, by {arguments.method}"),
        *user_lines(solution),
        *sensing_lines(scenes, solution, bounds),
        *proof_lines(solution, lower_bound, _remedies(arguments, streams - scenes.users)),
        ("statuses", count_statuses(solution.status)),
        ("time", f"{seconds:.3f} s, with loading or compiling the kernel"),
        ("written to", arguments.output),
    ]
    print("\n".join(f"{label:<18}{text}" for label, text in lines))


def _bounds(scenes: Scene, beamformer: np.ndarray) -> tuple[ErrorBounds, np.ndarray]:
    """The error bounds, and the proven lower bound on the CRLB, which is NaN where a rate has weight."""
    beamformer = beamformer.reshape(len(scenes), *beamformer.shape[-2:])
    parts, lower_bound = [], np.full(len(scenes), np.nan)
    for first in tqdm(range(0, len(scenes), _BLOCK), "bounds", delay=1, leave=False):
        part, beams = scenes[first : first + _BLOCK], beamformer[first : first + _BLOCK]
        parts.append(error_bounds(part, beams).present())
        if len(sensing := np.flatnonzero((part.comm_weight == 0) | (part.users == 0))):
            lower_bound[first + sensing] = certify(part[sensing], beams[sensing])
    kept = 0 if scenes.is_single else slice(None)
    joined = {name: np.concatenate([part[name] for part in parts])[kept] for name in parts[0]}
    return ErrorBounds(**joined), lower_bound[kept]


def _remedies(arguments: argparse.Namespace, sensing_streams: int) -> list[str]:
    """The flags that may close a proven gap. The bound ignores a per-antenna limit, so there none can."""
    options = METHODS[arguments.method].options
    if arguments.power_limit != "total" or not options >= {"tolerance", "sensing_streams"}:
        return []
    loose = arguments.tolerance is None or arguments.tolerance > _TIGHT_TOLERANCE
    more = f"one more sensing stream, --sensing-streams {sensing_streams + 1}"
    return ["--tolerance 1e-6", more] if loose else [more]
