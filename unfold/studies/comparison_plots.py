"""The plots of a comparison."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from unfold.scene import Scene
from unfold.scene.solution import Solution
from unfold.studies.beams import draw_beam_pattern
from unfold.studies.contenders import PYTORCH
from unfold.studies.style import COLUMN, LOOKS, PAGE, SMALLEST_GAP, add_legend, line_style, visible_gaps
from unfold.studies.tables import Row, column, grouped

PANELS_ACROSS = 3
_NETWORK_COLOURS = ("#117733", "#AA4499", "#E69F00", "#44AAEE", "#332288", "#8C510A", "#000000")
_NETWORK_MARKERS = "^Dhpd8"
_LABEL_WIDTH = 24

Styles = Mapping[str, dict[str, Any]]


def line_styles(names: Sequence[str]) -> Styles:
    """The keywords of `Axes.plot` for each method, and for each labelled network a solid line of its own."""
    looks = zip(itertools.cycle(_NETWORK_COLOURS), itertools.cycle(_NETWORK_MARKERS))
    styles = {name: line_style(name) for name in names if name in LOOKS}
    for name, (colour, marker) in zip((name for name in names if name not in LOOKS), looks, strict=False):
        styles[name] = line_style("unfolded") | {"label": _as_text(name), "color": colour, "marker": marker}
    return styles


def _as_text(label: str) -> str:
    """Matplotlib would read $…$ as a formula, and leave a label that begins with _ out of the legend."""
    text = textwrap.fill(label, _LABEL_WIDTH).replace("$", r"\$")
    return " " * text.startswith("_") + text


def _gap_panels(figure: Figure, scenes: int, xlabel: str) -> dict[str, Axes]:
    """One for the median gap and one for the mean."""
    figure.set_size_inches(PAGE, 3.2)
    figure.suptitle(
        f"{scenes} scenes, with 95% intervals. Gaps below {SMALLEST_GAP:g} are drawn at that value."
    )
    panels = dict(zip(("median_gap", "mean_gap"), figure.subplots(1, 2), strict=True))
    for name, axes in panels.items():
        axes.set(
            yscale="log", xlabel=xlabel, ylabel=f"{name.replace('_', ' ').capitalize()} to the best method"
        )
    return panels


def _add_legend(figure: Figure, columns: int) -> None:
    """The figure grows with the legend, so that many networks do not squeeze the panels."""
    add_legend(figure, columns)
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, height - 0.45 + figure.legends[0].get_window_extent().height / figure.dpi)


def draw_gap_against_layers(figure: Figure, rows: Sequence[Row], styles: Styles, scenes: int) -> None:
    """A curve for each network and for SCA. It has no point where its gap is infinite."""
    for name, axes in _gap_panels(figure, scenes, "Layers, or iterations of SCA").items():
        for method, curve in grouped(rows, "method").items():
            gap, low, high = (visible_gaps(column(curve, name + end)) for end in ("", "_low", "_high"))
            axes.plot(column(curve, "layers"), gap, **styles[method])
            axes.fill_between(
                column(curve, "layers"), low, high, color=styles[method]["color"], alpha=0.15, lw=0
            )
        axes.locator_params(axis="x", integer=True)
        _fill_if_empty(axes)
    _add_legend(figure, columns=3)


def draw_gap_against_time(figure: Figure, summary: Sequence[Row], styles: Styles) -> None:
    """A point for each method. The legend says which ran in PyTorch, and why a point is missing."""
    for name, axes in _gap_panels(figure, summary[0]["scenes"], "CPU time per scene (s)").items():
        for row in summary:
            style: dict[str, Any] = dict(styles[row["method"]], linestyle="none", markersize=6)
            style["label"] += " (PyTorch)" * (row["runs_in"] == PYTORCH)
            style["label"] += "\n(no finite mean)" * (row["mean_gap"] is None or math.isinf(row["mean_gap"]))
            gap, *ends = visible_gaps(
                np.array([row[name + end] for end in ("", "_low", "_high")], dtype=float)
            )
            axes.plot(row["seconds_per_scene"], gap, **style)
            axes.plot([row["seconds_per_scene"]] * 2, ends, color=style["color"], marker="_")
        times = column(summary, "seconds_per_scene")
        axes.set(xscale="log", xlim=(times.min() / 4, times.max() * 4))
        _fill_if_empty(axes)
    _add_legend(figure, columns=3)


def _fill_if_empty(axes: Axes) -> None:
    """A logarithmic axis cannot find its own limits without a point."""
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_ylim(SMALLEST_GAP, 1)
        axes.text(0.5, 0.5, "No finite gap", transform=axes.transAxes, ha="center")


def draw_gap_distribution(figure: Figure, gaps: Mapping[str, np.ndarray], styles: Styles) -> None:
    """For each method, the share of the scenes within a given gap."""
    figure.set_size_inches(COLUMN, 3.2)
    axes = figure.subplots()
    largest = max(np.max(values, where=np.isfinite(values), initial=1) for values in gaps.values())
    levels = np.geomspace(SMALLEST_GAP, 2 * largest, 400)
    for index, (method, values) in enumerate(gaps.items()):
        known = np.sort(values[~np.isnan(values)])
        share = 100 * np.searchsorted(known, levels, side="right") / max(len(known), 1)
        axes.semilogx(levels, share, markevery=(5 * index, 50), **styles[method])
    axes.set(xlabel="Gap to the best method", ylabel="Scenes within that gap (%)", ylim=(-3, 103))
    _add_legend(figure, columns=2)


def draw_beam_patterns(
    figure: Figure, scenes: Scene, solutions: Mapping[str, Solution], styles: Styles
) -> None:
    """Each method's pattern in the first scene."""
    across = min(len(solutions), PANELS_ACROSS)
    down = math.ceil(len(solutions) / across)
    figure.set_size_inches(PAGE if across > 1 else COLUMN, 1.9 * down + 0.5)
    for place, (method, solution) in enumerate(solutions.items(), start=1):
        axes = figure.add_subplot(down, across, place, title=styles[method]["label"])
        draw_beam_pattern(axes, scenes[0], solution.beamformer[0])
    figure.suptitle("Beam patterns in the first scene")
    add_legend(figure, columns=1)
