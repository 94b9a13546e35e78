"""The least CRLB under SINR floors: the network and L-BFGS against the semidefinite relaxation."""

import functools
import importlib.util

import numpy as np

from unfold.methods.baselines.sdr import relax
from unfold.methods.solving import solve
from unfold.studies.benchmark.setting import FLOORS, Scorer, Section, Sizes, gap_cells, micro, sector_scenes
from unfold.studies.benchmark.timing import seconds, side_by_side


def floor_section(sizes: Sizes) -> Section:
    batch, scorer = sector_scenes(sizes.batch, **FLOORS), Scorer(sector_scenes(sizes.scored // 4, **FLOORS))
    problems = [(batch, "unfolded"), (scorer.scenes, "lbfgs"), (sector_scenes(sizes.batch), "unfolded")]
    calls = [functools.partial(solve, *problem, threads=1) for problem in problems]
    network, exact, free = side_by_side(calls, sizes.repeats) / [len(scenes) for scenes, _ in problems]
    rows = [
        ("the network without floors", free, None),
        ("the network", network, scorer.gaps(solve(scorer.scenes))),
        ("lbfgs", exact, scorer.gaps(calls[1]())),
    ]
    title = "Floors of 10 dB and the least CRLB, by solve on a batch"
    if sizes.relaxations and importlib.util.find_spec("cvxpy"):
        few = batch[: sizes.relaxations]
        gaps = scorer.gaps(solve(few, "sdr", threads=1))
        rows.append(
            ("sdr, reduced", seconds(functools.partial(solve, few, "sdr", threads=1)) / len(few), gaps)
        )
        full = [seconds(functools.partial(relax, scene, reduce=False)) for scene in few]
        rows.append(("the relaxation as published", np.mean(full), None))
    else:
        title += "; the relaxation is left out, since it needs CVXPY and a full run"
    lines = [["", "µs per scene", "faster than the last", "median gap", "mean gap"]]
    for name, time, found in rows:
        lines.append(
            [
                name,
                micro(time),
                f"{rows[-1][1] / time:,.0f}×",
                *(["", ""] if found is None else gap_cells(found)),
            ]
        )
    return Section(title, lines)
