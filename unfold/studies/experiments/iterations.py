"""Progress from one iteration or layer to the next: convergence, and what learning buys."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.draw import draw_scenes
from unfold.scene.solution import Solution
from unfold.studies.experiments.panels import scenes_in_words
from unfold.studies.experiments.plan import SEED, Plan, paper_scenes, reference_solution
from unfold.studies.scoring import gaps_to_best
from unfold.studies.style import PAGE, add_legend, line_style, visible_gaps
from unfold.studies.tables import Row, column, grouped

COMM_WEIGHTS = (0.05, 0.25, 1)
CAPS = (*range(1, 13), 16, 24, 32, 50, 75, 100, 150, 200, 300, 500, 1000)
DEPTH_SCENES = 10
"""Times the count. A few hard scenes set the mean gap, and these methods are fast."""

DEPTH_LABEL = "Iterations or layers"


def _at_each_cap(scenes: Scene, method: str, **options: Any) -> Iterator[tuple[int, Solution]]:
    """What the method returns when it is stopped after 1, 2, … iterations, until every scene has finished."""
    for cap in CAPS:
        solution = solve(scenes, method, max_iterations=cap, **options)
        reached = int(solution.iterations.max())
        if reached < cap and reached in CAPS:
            return
        yield reached, solution
        if reached < cap:
            return


def measure_convergence(plan: Plan) -> list[Row]:
    return [
        {
            "comm_weight": weight,
            "method": method,
            "scenes": plan.count,
            "iterations": cap,
            "objective": float(solution.objective.mean()),
        }
        for weight in plan.steps(COMM_WEIGHTS)
        for method in ("sca", "unfolded")
        for cap, solution in _at_each_cap(paper_scenes(plan.count, comm_weight=weight), method)
    ]


def draw_convergence(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.6)
    panels = grouped(rows, "comm_weight")
    for axes, (weight, panel) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for method, line in grouped(panel, "method").items():
            axes.semilogx(column(line, "iterations"), column(line, "objective"), **line_style(method))
        axes.set(title=rf"$\delta_\mathrm{{c}}$ = {weight}", xlabel=DEPTH_LABEL, ylabel="Objective")
    figure.suptitle(f"{scenes_in_words(rows[0]['scenes'])} per point")
    add_legend(figure, columns=2)


def measure_depth(plan: Plan) -> list[Row]:
    """On the generator's default scenes, whose targets are random."""
    from unfold.nn import Network  # PyTorch takes seconds to load, and only this experiment needs it.

    scenes = draw_scenes(DEPTH_SCENES * plan.count, seed=SEED)
    with tempfile.TemporaryDirectory() as folder:
        untrained = Path(folder) / "untrained.safetensors"
        Network().save(untrained)
        curves = [("sca", "sca", None), ("untrained", "unfolded", untrained), ("unfolded", "unfolded", None)]
        runs = [
            (name, cap, solution)
            for name, method, checkpoint in plan.steps(curves)
            for cap, solution in _at_each_cap(scenes, method, checkpoint=checkpoint)
        ]
    gaps = gaps_to_best(scenes, [*(solution for *_, solution in runs), reference_solution(scenes)])[:-1]
    gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
    return [
        {
            "method": name,
            "scenes": len(gap),
            "depth": cap,
            "mean_gap": gap.mean(),
            "median_gap": np.median(gap),
        }
        for (name, cap, _), gap in zip(runs, gaps, strict=True)
    ]


def draw_depth(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.9)
    for axes, average in zip(figure.subplots(1, 2), ("mean", "median"), strict=True):
        for method, line in grouped(rows, "method").items():
            gaps = visible_gaps(column(line, f"{average}_gap"))
            axes.loglog(column(line, "depth"), gaps, **line_style(method))
        axes.set(xlabel=DEPTH_LABEL, ylabel=f"{average.capitalize()} gap to the best known")
    figure.suptitle(f"{rows[0]['scenes']} scenes with random targets")
    add_legend(figure, columns=3)
