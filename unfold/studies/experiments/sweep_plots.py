"""The figures of the sweeps."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullLocator

from unfold.studies.experiments.panels import LABELS, sample_count, sample_parts
from unfold.studies.style import PAGE, add_legend, line_style, visible_gaps
from unfold.studies.tables import Row, column, grouped

METRICS = ("sum_rate", "crlb", "objective", "gap")


def draw_tradeoff(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.3 * sample_count(rows) + 0.3)
    for part, sample in sample_parts(figure, rows):
        region, gaps = part.subplots(1, 2)
        _draw_lines(region, sample, "sum_rate", "crlb")
        _draw_lines(gaps, sample, "comm_weight", "gap")
        gaps.set_xscale("log")
    add_legend(figure, columns=4)


def draw_users(figure: Figure, rows: Sequence[Row]) -> None:
    _draw_metrics(figure, rows, "users")
    add_legend(figure, columns=4)


def draw_power(figure: Figure, rows: Sequence[Row]) -> None:
    for panels in _draw_metrics(figure, rows, "power_dbm"):
        panels["crlb"].set_yscale("log")
        panels["crlb"].yaxis.set_major_formatter(LogFormatter())
    add_legend(figure, columns=4)


def draw_table1(figure: Figure, rows: Sequence[Row]) -> None:
    panels = _draw_metrics(figure, rows, "antennas")[0]
    printed = [row for row in rows if row["method"] == "sca_full" and row["sensing_streams"] is None]
    for name in ("sum_rate", "crlb"):
        points = column(printed, "antennas"), column(printed, f"paper_{name}")
        panels[name].plot(*points, "k+", markersize=9, label="The paper's SCA, full size")
    add_legend(figure, columns=4)


def draw_time(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 3.2)
    for part, sample in sample_parts(figure, rows, side_by_side=True):
        axes = part.subplots(subplot_kw={"sharey": figure.axes[0] if figure.axes else None})
        _draw_lines(axes, sample, "antennas", "seconds_per_scene")
    add_legend(figure, columns=4)


def _draw_metrics(figure: Figure, rows: Sequence[Row], setting: str) -> list[dict[str, Axes]]:
    """A row of panels for each sample."""
    figure.set_size_inches(PAGE, 2.1 * sample_count(rows) + 0.4)
    drawn = []
    for part, sample in sample_parts(figure, rows):
        panels = dict(zip(METRICS, part.subplots(1, len(METRICS)), strict=True))
        for name, axes in panels.items():
            _draw_lines(axes, sample, setting, name)
            axes.set_xticks(list(grouped(sample, setting)))
            axes.tick_params(labelsize=7)
        drawn.append(panels)
    return drawn


def _draw_lines(axes: Axes, rows: Sequence[Row], across: str, up: str) -> None:
    """A line for each method. One that is given sensing streams has filled markers."""
    for method, of_method in grouped(rows, "method").items():
        for streams, line in grouped(of_method, "sensing_streams").items():
            style = line_style(method)
            if streams is not None:
                label = rf"{style['label']}, $N_\mathrm{{s}}$ = {streams}"
                style.update(label=label, markerfacecolor=style["color"], markersize=3)
            values = column(line, up)
            axes.plot(column(line, across), visible_gaps(values) if up == "gap" else values, **style)
    axes.set(xlabel=LABELS[across], ylabel=LABELS[up])
    if up in ("gap", "seconds_per_scene"):
        axes.set_yscale("log")
    if across == "antennas":
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks(list(grouped(rows, across)))
