"""The three plots of a comparison."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.scene import Scene
from unfold.scene.solution import Solution
from unfold.studies.beams import draw_beam_pattern
from unfold.studies.style import COLUMN, LOOKS, PAGE, SMALLEST_GAP, add_legend, line_style, visible_gaps
from unfold.studies.tables import Row

PANELS_ACROSS = 3


def draw_gap_against_time(figure: Figure, summary: Sequence[Row]) -> None:
    """A point for each method, with its 95% interval. The legend says why a point is missing."""
    figure.set_size_inches(COLUMN, 3.2)
    axes = figure.subplots()
    axes.set(
        xscale="log", yscale="log", xlabel="CPU time per scene (s)", ylabel="Mean gap to the best method"
    )
    for row in summary:
        style, gap, seconds = line_style(row["method"]), row["mean_gap"], row["seconds_per_scene"]
        style.update(linestyle="none", markersize=6)
        if gap is None or math.isinf(gap):
            style["label"] += " (no finite gap)"
            axes.plot([], [], **style)
            continue
        axes.plot(seconds, visible_gaps(gap), **style)
        if row["mean_gap_low"] is not None:
            ends = visible_gaps(np.array([row["mean_gap_low"], row["mean_gap_high"]]))
            axes.plot([seconds, seconds], ends, color=style["color"], marker="_")
    axes.set_title(f"{summary[0]['scenes']} scenes; 95% intervals; gaps drawn from {SMALLEST_GAP:g} up")
    add_legend(figure, columns=2)


def draw_gap_distribution(figure: Figure, gaps: Mapping[str, np.ndarray]) -> None:
    """For each method, the share of the scenes within a given gap."""
    figure.set_size_inches(COLUMN, 3.2)
    axes = figure.subplots()
    largest = max(np.max(values, where=np.isfinite(values), initial=1) for values in gaps.values())
    levels = np.geomspace(SMALLEST_GAP, 2 * largest, 400)
    for index, (method, values) in enumerate(gaps.items()):
        known = np.sort(values[~np.isnan(values)])
        share = 100 * np.searchsorted(known, levels, side="right") / max(len(known), 1)
        axes.semilogx(levels, share, markevery=(5 * index, 50), **line_style(method))
    axes.set(xlabel="Gap to the best method", ylabel="Scenes within that gap (%)", ylim=(-3, 103))
    add_legend(figure, columns=2)


def draw_beam_patterns(figure: Figure, scenes: Scene, solutions: Mapping[str, Solution]) -> None:
    """Each method's pattern in the first scene."""
    across = min(len(solutions), PANELS_ACROSS)
    down = math.ceil(len(solutions) / across)
    figure.set_size_inches(PAGE if across > 1 else COLUMN, 1.9 * down + 0.5)
    for place, (method, solution) in enumerate(solutions.items(), start=1):
        axes = figure.add_subplot(down, across, place, title=LOOKS[method].label)
        draw_beam_pattern(axes, scenes[0], solution.beamformer[0])
    figure.suptitle("Beam patterns in the first scene")
    add_legend(figure, columns=1)
