"""`unfold solve`."""

import argparse
import time

import numpy as np

from unfold.files.output import require_not_an_input, require_writable
from unfold.files.results import read_beamformer, require_result_fits, write_solution
from unfold.files.scenes import read_scenes
from unfold.methods.solving import solve
from unfold.methods.table import METHODS
from unfold.model.request import POWER_LIMITS, checked_streams
from unfold.scene.solution import count_statuses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenes", metavar="SCENES", help="a scene file (.npz)")
    add("-o", "--output", metavar="RESULT", required=True, help="an .npz, or a .mat if named so")
    add("--method", default="unfolded", choices=METHODS, help="default: unfolded, the trained network")
    add("--checkpoint", metavar="FILE", help="a network.safetensors in place of the shipped weights")
    add("--layer", metavar="MODULE.CLASS", help="the checkpoint's layer, if it is one of your own")
    add("--sensing-streams", type=int, metavar="N", help="default: targets minus users, at least 0")
    add("--tolerance", type=float, metavar="T", help="bound on the residual; L-BFGS finishes the network")
    add("--max-iterations", type=int, metavar="N", help="cap on the layers and iterations of a run")
    add("--search-rounds", type=int, default=0, metavar="N", help="also try leaving up to N users out")
    add("--start", metavar="RESULT", help="go on from the beamformers of this result file")
    add("--power-limit", default="total", choices=POWER_LIMITS, help="default: total")
    add("--threads", type=int, metavar="N", help="default: all available processors")


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.output)
    require_not_an_input(arguments.output, arguments.scenes, arguments.checkpoint)
    scenes = read_scenes(arguments.scenes)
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
    )
    seconds = time.perf_counter() - began
    write_solution(arguments.output, solution)
    print(f"scenes         {len(scenes)}, by {arguments.method}")
    print(f"mean sum rate  {np.mean(solution.sum_rate):.4f} nats")
    print(f"median CRLB    {np.median(solution.crlb):.5g}")
    print(f"statuses       {count_statuses(solution.status)}")
    print(f"time           {seconds:.3f} s, with loading or compiling the kernel")
    print(f"written to     {arguments.output}")
