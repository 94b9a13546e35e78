"""Gap against time: the network stopped at each depth, and the solvers at each tolerance."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from unfold.methods.solver import Solver
from unfold.studies.benchmark.setting import Scorer, Section, Sizes, gap_cells, micro, sector_scenes
from unfold.studies.benchmark.slots import run_slots, slot_scenes, with_solver
from unfold.studies.benchmark.timing import side_by_side
from unfold.studies.style import add_legend, line_style, saved_figure, visible_gaps

_STOPS: list[tuple[str, dict[str, Any]]] = [
    *(("unfolded", {"max_iterations": depth}) for depth in (2, 3, 4, 6, 8, 12)),
    ("unfolded", {"early_stop": True}),
    *(("lbfgs", {"tolerance": tolerance}) for tolerance in (1e-1, 3e-2, 1e-2, 1e-3, 1e-4, 1e-5)),
    *(("sca", {"tolerance": tolerance}) for tolerance in (1e-1, 1e-2, 1e-3)),
]
_SUMMARIES: dict[str, Any] = {"Median gap": np.median, "Mean gap": np.mean}


class Stop(NamedTuple):
    method: str
    options: dict[str, Any]
    gaps: np.ndarray
    alone: float  # mean seconds per call with one scene
    batched: float  # seconds per scene


def measure_curves(sizes: Sizes) -> list[Stop]:
    """Every method runs in a `Solver`. The gaps are the batch's, where each scene has its own targets."""
    scorer, slots = Scorer(sector_scenes(sizes.scored)), Scorer(slot_scenes(sizes.scored // 4))
    solvers = [Solver(scorer.scenes, method, threads=1, **options) for method, options in _STOPS]
    calls = [functools.partial(solver, channels=scorer.scenes.channels) for solver in solvers]
    batched = side_by_side(calls, min(sizes.repeats, 3)) / sizes.scored
    alone = [
        [
            run_slots(slots, with_solver(method, **options), len(slots.scenes)).seconds
            for method, options in _STOPS
        ]
        for _ in range(min(sizes.repeats, 3))
    ]
    return [
        Stop(*stop, scorer.gaps(call()), float(one), float(many))
        for stop, call, one, many in zip(
            _STOPS, calls, np.min(alone, axis=0).mean(axis=1), batched, strict=True
        )
    ]


def curve_section(stops: list[Stop]) -> Section:
    lines = [["", "median gap", "mean gap", "µs, one scene per call", "µs per scene in a batch"]]
    for method, options, gaps, alone, batched in stops:
        name = ", ".join([method, *(f"{option}={value}" for option, value in options.items())])
        lines.append([name, *gap_cells(gaps), micro(alone), micro(batched)])
    return Section(f"Gap against time, on {len(stops[0].gaps):,} scenes", lines)


def plot_curves(stops: list[Stop], stem: Path) -> None:
    with saved_figure(stem) as figure:
        figure.set_size_inches(6.4, 4.6)
        panels = figure.subplots(2, 2, sharex="col", sharey="row")
        for row, (label, summary) in enumerate(_SUMMARIES.items()):
            for axes, field in zip(panels[row], ("alone", "batched"), strict=True):
                for method, early in dict.fromkeys(
                    (stop.method, "early_stop" in stop.options) for stop in stops
                ):
                    own = [
                        stop
                        for stop in stops
                        if (stop.method, "early_stop" in stop.options) == (method, early)
                    ]
                    style = line_style(method)
                    if early:
                        style |= {"label": "Unfolded, early_stop", "marker": "D", "linestyle": "none"}
                    gaps = visible_gaps(np.array([summary(stop.gaps) for stop in own]))
                    axes.loglog([getattr(stop, field) * 1e6 for stop in own], gaps, **style)
            panels[row, 0].set_ylabel(label)
        for axes, title in zip(panels[0], ("One scene per call", "In a batch"), strict=True):
            axes.set_title(title)
        for axes in panels[1]:
            axes.set_xlabel("Time per scene (µs)")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        add_legend(figure, 4)
