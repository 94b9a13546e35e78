"""One look for every figure: each method keeps its colour, marker and dashes, so grey print loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure, SubFigure

from unfold.files.output import whole_file

COLUMN, PAGE = 3.5, 7.16
"""The widths of a two-column paper, in inches."""

FORMATS = ("png", "pdf")

SMALLEST_GAP = 1e-8
"""A logarithmic axis shows smaller gaps at this value."""

FLOOR_DB, DARKEST_DB = -20, -10
"""The least gain that a curve shows, and that a map shows."""

GAIN_LABEL = "Gain (dBi)"
_MARKS: dict[str, Any] = {"s": 50, "edgecolors": "black", "linewidths": 0.7, "clip_on": False, "zorder": 3}
TARGET_MARKS: dict[str, Any] = _MARKS | {"marker": "X", "facecolors": "white", "label": "Targets"}
USER_MARKS: dict[str, Any] = _MARKS | {"marker": "o", "facecolors": "#56B4E9", "label": "Users", "s": 25}

SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "lines.linewidth": 1,
    "lines.markersize": 4.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}


class Look(NamedTuple):
    """How a method is drawn. The fields are keywords of `Axes.plot`."""

    label: str
    color: str
    marker: str
    linestyle: Any


LOOKS = {
    "unfolded": Look("Unfolded", "#D55E00", "o", "-"),
    "untrained": Look("Unfolded, untrained", "#E69F00", "p", (0, (4, 1, 1, 1))),
    "sca": Look("SCA", "#0072B2", "s", "--"),
    "sca_full": Look("SCA, full size", "#56B4E9", "D", (0, (6, 2))),
    "lbfgs": Look("L-BFGS", "#882255", "*", (0, (3, 1, 1, 1, 1, 1))),
    "wmmse_sdr": Look("WMMSE-SDR", "#000000", "^", "-."),
    "sdr": Look("SDR", "#332288", "X", (0, (8, 2, 1, 2))),
    "fp_sgda": Look("FP-SGDA", "#009E73", "v", ":"),
    "mrt": Look("MRT", "#999933", "<", (0, (1, 3))),
    "zf": Look("ZF", "#CC79A7", ">", (0, (2, 3))),
    "rzf": Look("RZF", "#666666", "P", (0, (5, 4))),
}


def line_style(method: str) -> dict[str, Any]:
    """The keywords of `Axes.plot` for a method. Markers are hollow, since good methods coincide."""
    return {**LOOKS[method]._asdict(), "markerfacecolor": "none"}


def visible_gaps(gaps: np.ndarray) -> np.ndarray:
    """Gaps as a logarithmic axis can show them."""
    return np.maximum(gaps, SMALLEST_GAP)


def decibels(gain: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(gain, 10 ** (FLOOR_DB / 10)))


def top_gain_db(antennas: int) -> float:
    """Just above the most that the array can give."""
    return 10 * np.log10(antennas) + 1


def add_legend(figure: Figure | SubFigure, columns: int) -> None:
    """One legend below all panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


@contextmanager
def saved_figure(stem: Path) -> Iterator[Figure]:
    """An empty figure, which is saved as PNG and PDF once the block has drawn on it."""
    with matplotlib.rc_context(SETTINGS):  # type: ignore[arg-type]
        figure = Figure(layout="constrained")
        yield figure
        for kind in FORMATS:
            with whole_file(stem.with_suffix(f".{kind}")) as file:
                figure.savefig(file, format=kind)
