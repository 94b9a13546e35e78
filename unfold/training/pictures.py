"""The figures in TensorBoard."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from unfold.scene import Scene
from unfold.studies.beams import draw_beam_pattern
from unfold.studies.style import add_legend, visible_gaps


def _panel(height: float = 3.6, width: float = 5.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    return figure, axes


def step_size_figure(step_sizes: np.ndarray) -> Figure:
    """step_sizes: λ, [scenes, layers]."""
    figure, axes = _panel()
    used = np.flatnonzero(~np.isnan(step_sizes).all(axis=0))
    layers, (low, median, high) = 1 + used, np.nanquantile(step_sizes[:, used], [0.1, 0.5, 0.9], 0)
    axes.plot(layers, median, "o-", label="Median")
    axes.fill_between(layers, low, high, alpha=0.2, label="80% of the scenes")
    axes.set(
        xlabel="Layer",
        ylabel="λ, the inverse of the step length",
        yscale="log" if np.nanmin(low) > 0 else "linear",
    )
    axes.locator_params(axis="x", integer=True)
    add_legend(figure, columns=2)
    return figure


def layer_figure(free: np.ndarray, constrained: np.ndarray, sca_gaps: np.ndarray | None) -> Figure:
    """`free` and `constrained` are the gaps where SCA applies and elsewhere: [scenes, 1 + layers]."""
    figure, axes = _panel()
    for gaps, style, label in [
        (free, "C0o-", "Network"),
        (np.empty(0) if sca_gaps is None else sca_gaps[None], "C1s--", "SCA"),
        (constrained, "C2^-", "Network, beyond the paper's problem"),
    ]:
        if len(gaps):
            axes.semilogy(visible_gaps(np.median(gaps, axis=0)), style, label=label)
    axes.set(xlabel="Layers or iterations", ylabel="Median gap to the teacher")
    axes.locator_params(axis="x", integer=True)
    add_legend(figure, columns=2)
    return figure


def kind_figure(gaps_by_step: Mapping[int, Mapping[str, np.ndarray]]) -> Figure:
    """A row for each kind, with hollow marks for the first step and filled ones for the last."""
    last = max(gaps_by_step)
    kinds = list(gaps_by_step[last])
    figure, axes = _panel(1.4 + 0.2 * len(kinds), 6.0)
    for step, gaps in gaps_by_step.items():
        for name, style in [("Median", "C0o"), ("Mean", "C3D")]:
            values = visible_gaps(np.array([getattr(np, name.lower())(gaps[kind]) for kind in kinds]))
            fill = "full" if step == last else "none"
            axes.semilogx(values, range(len(kinds)), style, fillstyle=fill, label=f"{name} at step {step}")
    axes.set_yticks(range(len(kinds)), kinds, parse_math=False)
    axes.set(xlabel="Gap to the teacher", ylim=(len(kinds) - 0.5, -0.5))
    add_legend(figure, columns=2)
    return figure


def beam_figure(scene: Scene, beamformers: Mapping[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for axes, (title, beamformer) in zip(figure.subplots(1, 2), beamformers.items(), strict=True):
        draw_beam_pattern(axes, scene, beamformer)
        axes.set_title(title)
    add_legend(figure, columns=3)
    return figure
